"""Checks a request against the credentials that a fake vendor, such as `LocalVendor`, accepts."""

import re
from collections.abc import Callable, Sequence

from .._core.backends import SYNC, run_sync
from .._core.concurrency import fork_safe_lock
from .._core.errors import ConfigError, MissingSignature, ReplayedRequest, StaleTimestamp
from .._core.request import RequestView
from .._ledgers.base import Ledger
from .._receiving.keys import KeyIndex, Tenants, example_of, needs_an_event_loop
from .._receiving.received import target_over
from .._receiving.verifier import Verifier
from .._schemes.rising_nonce import rising_nonce_of
from .._schemes.scheme import Scheme

_nonce_lock = fork_safe_lock()


class _SilentVerifier(Verifier):
    """A stand-in's verifier. It plays the vendor's part, so it writes nothing to the caller's log."""

    def _warn_of_a_stale_request(self, scheme: Scheme, error: StaleTimestamp) -> None:
        pass


class Keys:
    """The signing keys that a fake vendor accepts, each as a scheme or through a `Tenants` look-up.

    `example` is the first scheme. It supplies the vendor's rules when a request names none of the keys.
    """

    def __init__(
        self,
        sources: Sequence[Scheme | Tenants],
        ledger: Ledger,
        last_nonces: dict[bytes, int],
        clock: Callable[[], float],
    ) -> None:
        self.sources, self._last_nonces = sources, last_nonces
        if not all(isinstance(source, Scheme | Tenants) for source in sources):
            raise ConfigError(
                "a stand-in takes a scheme, like Bloonio('tenant', 'secret'), several, or Tenants"
            )
        if any(map(needs_an_event_loop, sources)):
            raise ConfigError("a stand-in can't await the tenants' function; give Tenants a plain one")
        self._examples = [example_of(source) for source in sources]
        self.example = self._examples[0]
        self._index = KeyIndex(sources)
        is_single_use = any(example.single_use for example in self._examples)
        self._verifier = _SilentVerifier(*sources, ledger=ledger, clock=clock, replay=is_single_use)

    def ignoring_the_signature_of(self, request: RequestView) -> Scheme | None:
        """Return the scheme whose vendor serves `request` for another credential that it has, if any does."""
        return next((each for each in self._examples if each._vendor_ignores_signature(request)), None)

    def verify(self, request: RequestView) -> Scheme:
        """Return the scheme whose key signed `request`, or raise `VerificationError`.

        An unsigned request passes too if it is for an endpoint that the real vendor serves to anyone.
        """
        try:
            scheme = self._signer_of(request)
        except MissingSignature:
            schemes = [*self._candidates(request), *self._examples]
            serving_it_unsigned = [each for each in schemes if not each._vendor_wants_signed(request)]
            if not serving_it_unsigned:
                raise
            scheme = serving_it_unsigned[0]
        scheme._check_as_the_vendor(request)
        return scheme

    def _signer_of(self, request: RequestView) -> Scheme:
        fields = [(name, value) for name, values in request.headers.items() for value in values]
        target = target_over(request.origin.scheme, request.target)
        named = self.named_in(request)
        window = named._window_asked_for(request)
        try:
            verified = self._verifier.verify(request.method, target, fields, bytes(request.body))
        except StaleTimestamp as stale:
            if window is not None and 0 <= stale.age <= window:
                return named
            raise
        age = self._verifier.now() - (verified.timestamp or 0)
        if window is not None and age > window:
            raise StaleTimestamp(age, window)
        scheme = verified.scheme
        self._check_that_the_nonce_rises(scheme, request)
        return scheme

    def _check_that_the_nonce_rises(self, scheme: Scheme, request: RequestView) -> None:
        # A key that takes no turns has a nonce window, within which the vendor refuses only a repeat.
        rule = rising_nonce_of(scheme)
        if rule is None or not rule.turns:
            return
        nonce = scheme.read(request).nonce or ""
        with _nonce_lock:
            if not re.fullmatch("[0-9]{1,20}", nonce) or int(nonce) <= self._last_nonces.get(
                scheme.key_tag, -1
            ):
                raise ReplayedRequest("the nonce is not higher than the last one to arrive")
            self._last_nonces[scheme.key_tag] = int(nonce)

    def named_in(self, request: RequestView) -> Scheme:
        """Return the scheme that builds the error response to a request which has failed verification.

        It is the scheme whose key id is in `request`, or the first scheme if there is no such key id.
        """
        return next(iter(self._candidates(request)), self.example)

    def _candidates(self, request: RequestView) -> list[Scheme]:
        schemes, _ = run_sync(self._index.candidates(request, SYNC))
        return schemes
