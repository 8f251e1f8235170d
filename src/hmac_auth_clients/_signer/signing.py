"""Making one signature: choosing its timestamp and its nonce, and asking the scheme for the rest."""

import random
import time
from collections.abc import Callable, Sequence

from .._core.backends import Backend
from .._core.body import CHUNK
from .._core.clock import Clock
from .._core.request import RequestView, SignedParts
from .._core.settings import checked_id
from .._core.time_formats import milliseconds
from .._core.tracebacks import holds_secrets
from .._core.urls import Origin
from .._retry.clock_offset import ClockOffset
from .._schemes.rising_nonce import rising_nonce_of
from .._schemes.scheme import Scheme
from .._schemes.signature import Signature
from .reporter import Reporter
from .signed import Content, Rewrite, Signed
from .timestamps import SharedTimestamps, in_process

# A timestamp may be moved away from the present, so that two equal requests get different signatures. A
# reserved timestamp is kept within this many seconds of the vendor's time, even if the vendor accepts more.
_LONGEST_REACH = 15.0

_system_random = random.SystemRandom()


class Signer:
    """Signs requests with one scheme and one auth's settings. It keeps nothing about any call.

    Attributes:
        report: Sends the events of this signer's calls to the log and to `on_event`.
        rising_nonce: The scheme's `RisingNonce`, unless it has none or the user supplies the nonces.
    """

    def __init__(
        self,
        scheme: Scheme,
        clock: Clock,
        shared: SharedTimestamps | None,
        pinned_nonce: Callable[[], str] | None,
        report: Reporter,
    ) -> None:
        self.scheme, self.report = scheme, report
        self.clock, self._shared, self._pinned_nonce = clock, shared, pinned_nonce
        self._takes_nonce = scheme.takes_nonce
        self.rising_nonce = rising_nonce_of(scheme) if pinned_nonce is None else None
        # If the vendor accepts each signature only once and the scheme has no nonce, two equal requests need
        # different timestamps, so each reserves its own in a ledger. A user who passes `nonce=` wants
        # repeatable signatures, so then nothing is reserved.
        self._reserves = scheme.single_use and not scheme.has_nonce and pinned_nonce is None
        self._reserving_blocks = self._reserves and shared is not None and shared.ledger.blocks

    def may_keep(self, signed: Signed, request: RequestView, offset: ClockOffset, backend: Backend) -> bool:
        """Return whether an unsent signature for `request` is fresh enough to send."""
        now = self.clock() + offset.seconds
        is_slow = request.body.size > CHUNK or self._reserving_blocks
        if backend.may_wait or not is_slow:
            return signed.is_fresh(now)
        # Signing again would mean hashing a large body or waiting for a shared ledger, and the caller can't
        # wait now (httpx, just before an HTTP/2 send). So keep the signature while the vendor would still
        # accept its timestamp with time to spare. The ledger is the store in which workers reserve their
        # timestamps, so a new timestamp that was chosen without it might equal another worker's.
        earliest, latest = self._reach()
        return earliest < signed.timestamp - now <= latest

    @holds_secrets
    def signs(self, request: RequestView) -> bool:
        """Return whether the scheme signs `request`, or leaves it alone as it would a call for market data.

        This makes a trial signature, so a request that can't be signed also fails here, before it waits.
        """
        return _adds_anything(self.scheme.build(request, self.clock(), "1"))

    async def sign(
        self,
        request: RequestView,
        offset: ClockOffset,
        backend: Backend,
        unlike: Sequence[Signed],
        at_random: bool,
        chosen_nonce: str,
    ) -> Signed:
        """Sign `request` by the vendor's clock.

        Args:
            unlike: The signatures that this call has already sent. The new signature must differ from them.
            at_random: Whether to reserve a random timestamp well inside the window, and not the present time.
                Two workers whose timestamps have collided would otherwise be likely to collide again.
            chosen_nonce: The nonce that the caller has chosen or that the request's turn has, or an empty
                string.
        """
        scheme, is_large = self.scheme, request.body.size > CHUNK
        key = None
        # `key` is the ledger's lookup key for reserved timestamps. It is the same for all requests that would
        # get the same signature. Computing it hashes the body, which may take a long time, so the clock is
        # read afterwards. Otherwise the timestamp could already be old when it is signed.
        if self._reserves:
            key = await backend.run(scheme.twin_key, request) if is_large else scheme.twin_key(request)
        made_at, tick = self.clock(), time.monotonic()
        timestamp = made_at + offset.seconds
        if key is not None:
            timestamp = await self._reserve(key, timestamp, request.origin, backend, at_random)
        nonce = random_nonce = ""
        if chosen_nonce:
            nonce = chosen_nonce
        elif self._pinned_nonce is not None:
            nonce, unlike = self._checked_pinned_nonce(self._pinned_nonce), ()
        elif self._takes_nonce:
            nonce = random_nonce = scheme.draw_nonce()
        if is_large:
            signature, timestamp = await backend.run(_build, scheme, request, timestamp, nonce, unlike)
            # Count the signature's age from after the body was hashed. Signing again would take just as long,
            # and give a signature that is no fresher.
            made_at, tick = self.clock(), time.monotonic()
        else:
            signature, timestamp = _build(scheme, request, timestamp, nonce, unlike)
        # A call for market data has no message to sign, although it may still get a header with the key id.
        if signature.parts or (_adds_anything(signature) and scheme._vendor_wants_signed(request)):
            self.report.signed(request, timestamp)
        headers, rewrite = _headers_and_rewrite(signature, request)
        parts = SignedParts(request)
        return Signed(
            headers, signature.target, rewrite, parts, timestamp, offset, made_at, tick, random_nonce
        )

    async def _reserve(
        self, key: bytes, now: float, origin: Origin, backend: Backend, at_random: bool
    ) -> float:
        """Reserve and return a timestamp near `now` that no equal request has had.

        Equal requests with the same timestamp would get the same signature, and the vendor would refuse one
        as a replay. `key` is the lookup key under which such requests record the timestamps that they take.
        """
        shared, step, keep = self._shared, self.scheme.step_ms, 2 * self.scheme.window
        if self._reserving_blocks and not backend.may_wait:
            shared, at_random = None, True
        start = now + _system_random.uniform(*self._reach()) if at_random else now
        stamp = milliseconds(start) // step * step
        if shared:
            stamp, outage = await shared.reserve((key, stamp, step, keep), backend)
            if outage:
                self.report.ledger_unavailable(origin, outage)
        # Reserve the timestamp in this process's own ledger too. Other auths in the process then avoid it,
        # and so does this auth if the shared ledger goes down.
        timestamp = in_process.reserve(key, stamp, step, keep) / 1000
        if timestamp > now and (too_far_ahead := timestamp - now - self._reach()[1]) > 0:
            await backend.sleep(too_far_ahead)
        return timestamp

    def _reach(self) -> tuple[float, float]:
        """Return the range of timestamps that is well inside the vendor's window, in seconds from now.

        It is at most half the window each way, like `(-15, 15)`, to leave room for delay and clock error.
        """
        rules = self.scheme.answer_rules
        return -min(rules.window / 2, _LONGEST_REACH), min(rules.window_ahead / 2, _LONGEST_REACH)

    def _checked_pinned_nonce(self, give: Callable[[], str]) -> str:
        if not self._takes_nonce:
            return ""
        nonce = give()
        return checked_id("nonce", nonce, ",") if nonce or self.scheme.has_nonce else ""


@holds_secrets
def _build(
    scheme: Scheme, request: RequestView, timestamp: float, nonce: str, unlike: Sequence[Signed]
) -> tuple[Signature, float]:
    signature = scheme.build(request, timestamp, nonce)
    if not unlike:
        return signature, timestamp
    # If the timestamp is in whole seconds and there is no fresh nonce, a quick retry would get the same
    # signature as the first attempt, and the vendor might refuse it as a replay. Move the timestamp on a
    # second at a time until the signature differs.
    latest = timestamp + scheme.answer_rules.window_ahead / 2
    while timestamp + 1 <= latest and _was_sent(signature, request, unlike):
        timestamp += 1
        signature, before = scheme.build(request, timestamp, nonce), signature
        if signature == before:  # the scheme signs no timestamp, so moving it on can't help
            break
    return signature, timestamp


def _adds_anything(signature: Signature) -> bool:
    return bool(signature.headers or signature.target or signature._written_body)


def _was_sent(signature: Signature, request: RequestView, sent: Sequence[Signed]) -> bool:
    headers, _ = _headers_and_rewrite(signature, request)
    new = (headers, signature.target, signature._written_body)
    return any(new == (each.headers, each.target, each.body) for each in sent)


def _headers_and_rewrite(signature: Signature, request: RequestView) -> tuple[dict[str, str], Rewrite | None]:
    """Return the signature's headers, and its body if it has one. `Content-Type` then goes with that body."""
    body = signature._written_body
    if body is None:
        return signature.headers, None
    callers, headers = Content.of(request), {}
    ours = Content(body, callers.headers | {"Content-Length": str(len(body))})
    for name, value in signature.headers.items():
        if name.lower() != "content-type":
            headers[name] = value
        elif value != request.media_type:
            # If the caller has given the same type, that header stays as it is, with any charset.
            ours.headers["Content-Type"] = value
    return headers, Rewrite(ours, callers)
