"""The keys that a stand-in accepts."""

from collections.abc import Callable, Sequence

from .._core.backends import SYNC, run_sync
from .._core.errors import ConfigError
from .._core.request import RequestView
from .._ledgers.base import Ledger
from .._receiving.keys import KeyIndex, Tenants, example_of, needs_an_event_loop
from .._receiving.received import target_over
from .._receiving.verifier import Verifier
from .._schemes.scheme import Scheme


class Keys:
    """One set of them. `example` stands for the vendor where a request names none of its keys."""

    def __init__(
        self, sources: Sequence[Scheme | Tenants], ledger: Ledger, clock: Callable[[], float]
    ) -> None:
        if not all(isinstance(source, Scheme | Tenants) for source in sources):
            raise ConfigError(
                "a stand-in takes a scheme, like Bloonio('tenant', 'secret'), several, or Tenants"
            )
        if any(map(needs_an_event_loop, sources)):
            raise ConfigError("a stand-in can't await the tenants' function; give Tenants a plain one")
        self.example = example_of(sources[0])
        self._index = KeyIndex(sources)
        is_single_use = any(example_of(source).single_use for source in sources)
        self._verifier = Verifier(*sources, ledger=ledger, clock=clock, replay=is_single_use)

    def verify(self, request: RequestView) -> Scheme:
        """The scheme whose vendor would accept `request`. Raises `VerificationError` if there is none."""
        is_signed = self.example._vendor_wants_signed(request)
        scheme = self._signer_of(request) if is_signed else self.named_in(request)
        scheme._check_as_the_vendor(request)
        return scheme

    def _signer_of(self, request: RequestView) -> Scheme:
        fields = [(name, value) for name, values in request.headers.items() for value in values]
        target = target_over(request.origin.scheme, request.target)
        return self._verifier.verify(request.method, target, fields, bytes(request.body)).scheme

    def named_in(self, request: RequestView) -> Scheme:
        """The scheme that words the refusal of `request`."""
        schemes, _ = run_sync(self._index.candidates(request, SYNC))
        return schemes[0] if schemes else self.example
