"""What a `Rotating` holds: the last good scheme, and when to load the next."""

import enum
import inspect
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.backends import Backend
from .._core.concurrency import fork_safe_lock
from .._core.errors import ConfigError
from .._core.log import log
from .._schemes.credentials import have_same_credentials
from .._schemes.scheme import Scheme
from .load import NEEDS_A_LOOP, Load, Outcome

# In seconds.
_BETWEEN_REFUSAL_LOADS = 1.0
_AFTER_A_FAILURE = 10.0
_PATIENCE = 1.0  # how long a load may hold up the calls that can do without it
_PATIENCE_OF_A_READ = 5.0  # how long it may hold up a verifier, or a read whose refusal does not say why

_lock = fork_safe_lock()


class Need(enum.IntEnum):
    """How much a refused call needs a new key, from least to most."""

    NONE = enum.auto()  # the call will not be sent again, or it is a stranger's request to a verifier
    POSSIBLE = enum.auto()  # the call is a read, and its refusal does not say why
    LIKELY = enum.auto()


class _Refusal(NamedTuple):
    """The cause of a load: the scheme that was refused, and how much the refused call needs another."""

    scheme: Scheme
    need: Need

    def is_served_by(self, cause: "_Refusal | None") -> bool:
        """Whether a load that `cause` has started will do for this refusal too."""
        if cause is None or cause.need < self.need:
            return False
        # Some stores give new credentials at each load. A run of forbidden reads must not wait for a load
        # each.
        return self.need < Need.LIKELY or have_same_credentials(cause.scheme, self.scheme)


class SchemeCache:
    """Runs one load at a time, however many threads and tasks ask."""

    def __init__(self, function: Callable[[], Any], every: float) -> None:
        self.function, self.every = function, every
        self._scheme: Scheme | None = None
        self._load: Load | None = None  # the latest
        self._cause: _Refusal | None = None  # of that load, unless it is a routine one
        self._last_refusal: _Refusal | None = None  # that caused a load
        self._due_at = self._refusals_count_from = self._ended_at = -math.inf  # by `time.monotonic`
        self._is_failing = False

    @property
    def scheme(self) -> Scheme:
        """The latest, once `refresh` has returned."""
        assert self._scheme is not None
        return self._scheme

    async def refresh(self, backend: Backend) -> None:
        """Load, if that is due. Only a failure with no scheme to fall back on is raised."""
        if not backend.is_async and inspect.iscoroutinefunction(self.function):
            raise ConfigError(NEEDS_A_LOOP)
        if self._scheme is None:
            await self._load_the_first(backend)
        elif time.monotonic() >= self._due_at:
            load, is_ours = self._join_or_start(None, backend)
            # While the store is down, waiting for each new try would make a job miss its deadline.
            if load and not self._is_failing:
                await load.wait(backend, math.inf if is_ours else _PATIENCE)

    async def refresh_for_a_verifier(self, backend: Backend) -> None:
        """`refresh`, except that a first load which has just failed is not repeated for each request."""
        if self._scheme is None and self._load and time.monotonic() < self._ended_at + _BETWEEN_REFUSAL_LOADS:
            outcome = await self._load.wait(backend)
            if isinstance(outcome, Exception):
                raise outcome.with_traceback(None)  # or its traceback would grow with each request
        await self.refresh(backend)

    async def reload_for_later_calls(self, refused: Scheme, backend: Backend) -> None:
        if have_same_credentials(self.scheme, refused):
            load, _ = self._join_or_start(_Refusal(refused, Need.NONE), backend)
            if load:
                await load.wait(backend, _PATIENCE)

    async def find_a_new_key(self, refused: Scheme, need: Need, backend: Backend) -> None:
        """Wait for a load that can have seen the replacement for `refused`.

        That is a load which starts from now on, or one that a refusal like this has just caused. Any other
        load may have read the store before the secret changed.
        """
        refusal, earlier = _Refusal(refused, need), self._load
        patience = math.inf
        # A forbidden read and a bad signature are everyday events, so a silent store must not hold them up.
        if need < Need.LIKELY:
            patience = _PATIENCE if self._is_failing else _PATIENCE_OF_A_READ
        while have_same_credentials(self.scheme, refused) and not self._is_inside_the_load():
            load, _ = self._join_or_start(refusal, backend)
            is_new = (load or self._load) is not earlier
            is_enough = is_new or refusal.is_served_by(self._cause if load else self._last_refusal)
            if load:
                await load.wait(backend, patience)
            elif (
                not is_enough
            ):  # loads are limited to one a second, and another caller has just used this one
                await backend.sleep(max(self._refusals_count_from - time.monotonic(), 0))
            if is_enough or (load and load.is_running):
                return

    async def _load_the_first(self, backend: Backend) -> None:
        if self._is_inside_the_load():
            raise ConfigError("the load function makes a call that its Rotating signs; use another auth")
        while self._scheme is None:  # again only if a load was cancelled or left behind
            load, _ = self._join_or_start(None, backend)
            if load and isinstance(outcome := await load.wait(backend), Exception):
                raise outcome

    def _is_inside_the_load(self) -> bool:
        return self._load is not None and self._load.is_the_caller

    def _join_or_start(self, cause: _Refusal | None, backend: Backend) -> tuple[Load | None, bool]:
        """The load to wait for, if any, and whether this caller has started it."""
        if self._load:
            self._load.end_if_abandoned()
        with _lock:
            if self._load and self._load.is_running:
                return None if self._is_inside_the_load() else self._load, False
            if time.monotonic() < (self._refusals_count_from if cause else self._due_at):
                return None, False
            load = Load(self.function, self._note)
            self._load, self._cause = load, cause
        load.start(backend)
        return load, True

    def _note(self, load: Load, outcome: Outcome) -> None:
        if load is not self._load:  # it was left behind, and its event loop has run again
            return
        now = self._ended_at = time.monotonic()
        if self._cause:
            self._last_refusal, self._refusals_count_from = self._cause, now + _BETWEEN_REFUSAL_LOADS
        if isinstance(outcome, Scheme):
            self._due_at, self._scheme, self._is_failing = now + self.every, outcome, False
        elif self._scheme is not None:
            self._due_at = now + min(self.every, _AFTER_A_FAILURE)
            if not self._is_failing:
                # Only the error's type is logged, because its message may quote a secret.
                failure = "was cancelled" if outcome is None else f"raised {type(outcome).__name__}"
                log.warning("loading the scheme %s; the last good one stays in use", failure)
            self._is_failing = True
