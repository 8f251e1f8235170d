"""Checks a received request: first its signature, then its timestamp's age, then whether it is a replay."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from .._core.backends import ASYNC, SYNC, Backend, run_sync
from .._core.body import CHUNK, Chunk
from .._core.clock import Clock, system_time
from .._core.errors import ConfigError, InvalidSignature, LedgerError, StaleTimestamp, VerificationError
from .._core.log import log, naming_the_key
from .._core.request import Headers, RequestView, Text, UrlObject
from .._core.settings import checked_flag, has_own
from .._core.tracebacks import holds_secrets
from .._core.warning_limit import may_warn_of
from .._ledgers.base import Ledger, checked_ledger
from .._ledgers.memory import MemoryLedger
from .._schemes.scheme import Scheme
from .._signer.rotating import Rotating
from .claims import check_age, claims_of, is_genuine
from .keys import KeyIndex, Tenants
from .received import received
from .replay import use_up
from .rotation import RotatingKeys
from .verified import Verified

# The most sets of credentials that `averify` tries against a request on the event loop. Trying more takes
# longer than handing the work to a thread.
_MOST_ON_THE_LOOP = 8


class Verifier:
    """Checks signed requests, such as a vendor's callbacks.

    Args:
        schemes: Every key that may sign: an old and a new secret, one for each tenant, `Tenants`, or a
            `Rotating`, which is loaded again when a signature does not match.
        ledger: Records the requests that have passed, so that a replay is refused. Processes that serve the
            same endpoint must share a ledger.
        clock: Gives the time in Unix seconds.
        replay: Whether to refuse a signature or a nonce that has been seen.
    """

    @holds_secrets
    def __init__(
        self,
        *schemes: Scheme | Tenants | Rotating,
        ledger: Ledger | None = None,
        clock: Callable[[], float] = system_time,
        replay: bool = True,
    ) -> None:
        if not schemes or not all(isinstance(scheme, Scheme | Tenants | Rotating) for scheme in schemes):
            raise ConfigError(
                "Verifier takes one or more schemes, like Verifier(old, new) or Verifier(*tenants);"
                " to look them up, Verifier(Tenants(Bloonio, find)); for a secret that changes,"
                " Verifier(Rotating(load))"
            )
        self._schemes = schemes
        self._arrange_keys()
        self._ledger = MemoryLedger() if ledger is None else checked_ledger(ledger)
        self._clock = Clock(clock)
        self._replay = checked_flag("replay", replay)

    @holds_secrets
    def verify(self, method: str, url: Text | UrlObject, headers: Headers, body: Chunk | None) -> Verified:
        """Check a received request's signature and age, and that it is not a replay.

        Pass `url` and `body` exactly as they arrived. `url` is either the whole URL or only its path and
        query. In the second case https is assumed, which matters only if the vendor signs the protocol.

        Raises:
            VerificationError: The request is to be refused.
            LedgerError: Replay could not be checked, so the request can't be trusted either.
        """
        return run_sync(self._verify(received(method, url, headers, body), SYNC))

    @holds_secrets
    async def averify(
        self, method: str, url: Text | UrlObject, headers: Headers, body: Chunk | None
    ) -> Verified:
        """Do what `verify` does, on asyncio or trio.

        Slow work runs in a thread, so that a ledger, a large body or many keys do not block the event loop.
        """
        return await self._verify(received(method, url, headers, body), ASYNC)

    def release(self, verified: Verified) -> None:
        """Forget a verified request, so that the sender's next delivery of it is not refused as a replay.

        Call this when handling the request has failed.
        """
        self.check_releasable()
        failures: list[LedgerError] = []
        while verified._held:
            key, until = verified._held.popitem()
            # Once the ledger entry has expired, another request may have made an entry with the same key.
            # Removing that one would let the other request be replayed.
            if self._clock() < until:
                try:
                    self._ledger.release(key)
                except LedgerError as error:
                    failures.append(error)  # in a cluster, the other entries may be on nodes that are up
        if failures:
            raise failures[0]

    async def arelease(self, verified: Verified) -> None:
        """Do what `release` does, on asyncio or trio. It completes even if the task is being cancelled."""
        if self._ledger.blocks:
            await ASYNC.run_shielded(lambda: self.release(verified))
        else:
            self.release(verified)

    def check_releasable(self) -> None:
        """Raise `ConfigError` if the ledger can't forget a request that it has seen, as `release` needs.

        A middleware or decorator with `allow_redelivery=True` calls this when it is made, so that the mistake
        shows at start-up and not when a handler first fails.
        """
        if self._replay and not has_own(self._ledger, "release", to_go_with="claim"):
            raise ConfigError(
                f"a redelivery needs a ledger that can forget; give {type(self._ledger).__name__} a release()"
            )

    def now(self) -> float:
        """Return the time by this verifier's clock, in Unix seconds."""
        return self._clock()

    def _arrange_keys(self) -> None:
        self._index = KeyIndex(each for each in self._schemes if not isinstance(each, Rotating))
        self._rotating = RotatingKeys(self._schemes)

    async def _verify(self, request: RequestView, backend: Backend) -> Verified:
        schemes, errors = await self._index.candidates(request, backend)
        current = await self._rotating.current(backend)
        try:
            return await self._check_on(backend, request, schemes + current, errors)
        except InvalidSignature:
            reloaded = await self._rotating.after_a_mismatch(current, backend)
            if reloaded == current:
                raise
        return await self._check_on(backend, request, reloaded, errors)

    async def _check_on(
        self,
        backend: Backend,
        request: RequestView,
        schemes: Sequence[Scheme],
        errors: Sequence[VerificationError],
    ) -> Verified:
        """Run `_check`, in a thread if the caller is async and the check would hold up its event loop."""
        is_slow = self._ledger.blocks or request.body.size > CHUNK or len(schemes) > _MOST_ON_THE_LOOP
        if schemes and is_slow:
            return await backend.run(self._check, request, schemes, errors)
        return self._check(request, schemes, errors)

    def _check(
        self, request: RequestView, schemes: Sequence[Scheme], errors: Sequence[VerificationError]
    ) -> Verified:
        signed = [
            (scheme, claim) for scheme, claim in claims_of(schemes, request, errors) if is_genuine(claim)
        ]
        if not signed:
            raise InvalidSignature(
                "the signature does not match; check the secret, that body and target are as they arrived,"
                " and that no proxy has changed a scheme, host or prefix that is signed"
            )
        scheme, claim = min(signed, key=lambda pair: self._index.rank(pair[0]))
        now = self._clock()
        try:
            check_age(scheme, claim, now)
        except StaleTimestamp as error:
            self._warn_of_a_stale_request(scheme, error)
            raise
        verified = Verified(scheme, claim.timestamp)
        if not self._replay:
            return verified
        try:
            use_up(self._ledger, signed, now, verified._held)
        except LedgerError:
            # The sender will be told to try again, so the entries that were made must not refuse its copy.
            # A ledger that has no `release` raises `ConfigError`.
            with suppress(LedgerError, ConfigError):
                self.release(verified)
            raise
        # Check the age again, because the ledger may have been slow. If the timestamp became too old
        # meanwhile, the entry for an earlier copy of this request may have expired, and a replay would have
        # gone unnoticed.
        check_age(scheme, claim, self._clock())
        return verified

    def _warn_of_a_stale_request(self, scheme: Scheme, error: StaleTimestamp) -> None:
        """Tell the log, since a wrong clock loses every genuine request, and only their sender would know."""
        if may_warn_of("a stale request", scheme.key_id, scheme.key_tag):
            name, key = type(scheme).__name__, naming_the_key(scheme.key_id)
            log.warning("refused a rightly signed request from %s%s: %s", name, key, error)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_clock": self._clock.option, "_index": None, "_rotating": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).pop("_keyring", None)  # pickle format version 2's name for `_index`, rebuilt below
        clock = state["_clock"]
        if not isinstance(clock, Clock):
            self._clock = Clock(system_time if clock is None else clock)
        self._arrange_keys()

    def __repr__(self) -> str:
        return f"Verifier({', '.join(map(repr, self._schemes))})"
