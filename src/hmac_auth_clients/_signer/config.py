"""The settings of an auth, such as `HttpxAuth`. The state of a single call is kept in its `Call`."""

import inspect
from collections.abc import Awaitable, Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from .._core.backends import Backend
from .._core.clock import Clock, system_time
from .._core.concurrency import fork_safe_lock
from .._core.errors import ConfigError
from .._core.settings import checked_size
from .._core.tracebacks import holds_secrets
from .._core.urls import Origin, checked_origin
from .._ledgers.base import Ledger, checked_ledger
from .._retry.clock_offset import ClockOffset
from .._retry.rejections import RetryMode
from .._schemes.credentials import have_same_credentials
from .._schemes.rising_nonce import rising_nonce_of
from .._schemes.scheme import Scheme
from .events import Event
from .load import NEEDS_A_LOOP, checked_scheme
from .offsets import Offsets
from .reporter import Reporter
from .rotating import Rotating
from .scheme_cache import SchemeCache
from .shared_turns import SharedTurns
from .signing import Signer
from .timestamps import SharedTimestamps

SchemeSource = (
    Scheme | Rotating | Callable[[], Scheme | Rotating] | Callable[[], Awaitable[Scheme | Rotating]]
)

_lock = fork_safe_lock()


class AuthConfig:
    """The checked arguments of an auth, such as `HttpxAuth`, and the state that all its calls share.

    For example, once one call has learnt how far a vendor's clock is from ours, later calls allow for that.
    """

    def __init__(
        self,
        scheme: SchemeSource,
        retry: RetryMode,
        clock: Callable[[], float],
        origins: Iterable[str] | None,
        max_body: int,
        ledger: Ledger | None,
        on_event: Callable[[Event], object] | None,
        nonce: Callable[[], str] | None,
    ) -> None:
        if isinstance(scheme, type) or not (isinstance(scheme, Scheme | Rotating) or callable(scheme)):
            raise ConfigError(
                "an auth takes a scheme, like Bloonio.from_env(), a Rotating, or a function that returns one"
            )
        for name, function in (("on_event", on_event), ("nonce", nonce)):
            if function is not None and (not callable(function) or inspect.iscoroutinefunction(function)):
                raise ConfigError(f"{name} must be a plain function, and not an async one")
        if not isinstance(retry, bool) and retry != "safe":
            raise ConfigError("retry must be True or False, or 'safe' for calls that must never run twice")
        self.source = scheme
        self.retry = retry
        self.clock = Clock(clock)
        self.offsets = Offsets()
        self.max_body = checked_size("max_body", max_body)
        self.shared = None if ledger is None else SharedTimestamps(checked_ledger(ledger))
        self.shared_turns = None if ledger is None else SharedTurns(ledger)
        self.on_event = on_event
        self.nonce = nonce
        self._origins = None if origins is None else _checked_origins(origins)
        self._last_used: WeakKeyDictionary[SchemeCache, Scheme] = WeakKeyDictionary()
        self.fixed_signer = self._signer_for(scheme) if isinstance(scheme, Scheme) else None

    def signs_for(self, origin: Origin) -> bool:
        return self._origins is None or origin in self._origins

    @holds_secrets
    async def ask_for_signer(self, origin: Origin, backend: Backend) -> tuple[Signer, SchemeCache | None]:
        """Return the signer for a new call, where the auth was given a function or a `Rotating`.

        For a `Rotating`, also return its cache, so that the call can ask for a new key after a refusal.
        """
        source: object = self.source
        if callable(source):
            source = await backend.result_of(source(), NEEDS_A_LOOP)
        if not isinstance(source, Rotating):
            return self._signer_for(checked_scheme(source)), None
        cache = source._cache
        # A call that takes turns reloads only once it has a place in the queue (see `Turn._reload`).
        rule = rising_nonce_of(cache.scheme) if cache.has_a_scheme and self.nonce is None else None
        if not (rule and rule.turns):
            await cache.refresh(backend)
        return self.latest_signer(cache, origin), cache

    def latest_signer(self, cache: SchemeCache, origin: Origin) -> Signer:
        """Return a signer for the cache's latest scheme.

        If the credentials differ from those that this auth last used, report a `KeyChanged` event. Only the
        first call to get the new credentials reports it.
        """
        with _lock:
            scheme = cache.scheme
            previous, self._last_used[cache] = self._last_used.get(cache, scheme), scheme
        signer = self._signer_for(scheme)
        if not have_same_credentials(previous, scheme):
            signer.report.key_changed(origin, previous.key_id)
        return signer

    def _signer_for(self, scheme: Scheme) -> Signer:
        return Signer(scheme, self.clock, self.shared, self.nonce, Reporter(self.on_event, scheme))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the auth's arguments, and the clock offsets that it has learnt.

        The offsets are plain tuples, so that the pickle still loads if their private classes are moved.
        """
        arguments = {
            "scheme": self.source,
            "retry": self.retry,
            "clock": self.clock.option,
            "origins": None if self._origins is None else sorted(map(str, self._origins)),
            "max_body": self.max_body,
            "ledger": None if self.shared is None else self.shared.ledger,
            "on_event": self.on_event,
            "nonce": self.nonce,
        }
        offsets = {tuple(origin): tuple(offset) for origin, offset in self.offsets.by_origin.copy().items()}
        return _restore_auth, (arguments, offsets)


def _restore_auth(arguments: dict[str, Any], offsets: dict[Any, Any]) -> AuthConfig:
    if arguments["clock"] is None:
        arguments["clock"] = system_time
    config = AuthConfig(**arguments)
    config.offsets.by_origin = {Origin(*origin): ClockOffset(*offset) for origin, offset in offsets.items()}
    return config


# The package's `__init__.py` imports this function. Pickles name it there, so they still load if this private
# module is moved.
_restore_auth.__module__ = "hmac_auth_clients"


def _checked_origins(origins: Iterable[str]) -> frozenset[Origin]:
    if isinstance(origins, str) or not isinstance(origins, Iterable):
        raise ConfigError("origins takes a list, like ['https://api.example.com']")
    if checked := frozenset(map(checked_origin, origins)):
        return checked
    raise ConfigError("origins is empty, so nothing would be signed; name one, or leave it out")
