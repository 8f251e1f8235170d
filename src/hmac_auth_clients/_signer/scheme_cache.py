"""Holds a `Rotating`'s last good scheme, and decides when to load the next.

A *load* is one run of the user's function, which reads a secret store. A routine load is due every `every`
seconds, and a refused call can cause a load sooner. Only one load runs at a time, so that a burst of refusals
does not flood the store. But a refused call can't just take the result of whichever load is running, because
that load may have read the store before the secret changed.

For example, `every` is 300 s, a load takes 2 s, and a round trip to the vendor takes 0.2 s:

    12:00:00.0   The scheme is 300 s old, so a call starts a routine load, which reads the old secret.
    12:00:00.5   The secret is replaced, in the store and at the vendor.
    12:00:01.0   Twenty POSTs are signed with the old secret, and sent.
    12:00:01.2   All twenty get 401 "invalid signature", and wait for the load that is running.
    12:00:02.0   That load returns the old secret. If the POSTs took this as the last word, all would fail.
                 So one of them starts a second load, and the other nineteen wait for it too.
    12:00:04.0   The second load returns the new secret, and the twenty are signed with it and sent again.
    12:00:04.2   All twenty get 200. Their refusals have cost one extra load, and not twenty.

If the second load had also returned the old secret, each POST would have got its 401, because that load began
after the refusals. A key that is simply wrong is refused on every call, so after a load that a refusal
caused, no refusal can cause another for a second.
"""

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

# All four times are in seconds. A load is one run of the user's function that reads the secret store.
_BETWEEN_REFUSAL_LOADS = 1.0  # the least time between two loads that refused signatures cause
_AFTER_A_FAILURE = 10.0  # how soon a routine load is due after a load has failed
_PATIENCE = 1.0  # how long a load may hold up a call that can go on with the old scheme
# How long a load may hold up a verifier after a bad signature, or a GET, HEAD or OPTIONS after an unexplained
# 401 or 403. These seldom mean that the secret has changed, so they don't wait for ever on a slow store.
_LONGER_PATIENCE = 5.0

_lock = fork_safe_lock()


class Need(enum.IntEnum):
    """How much a refused call needs a new secret, which sets how long it waits for the secret store."""

    # The call will not be sent again, or a verifier got a bad signature, which anyone could have sent.
    NONE = enum.auto()
    # A GET, HEAD or OPTIONS got an unexplained 401 or 403. It is sent again if the secret has changed.
    POSSIBLE = enum.auto()
    # The vendor says that the credentials are wrong. Or a call that is about to be retried anyway got a vague
    # refusal, and its only retry would be wasted on an old secret. Either call waits with no time limit.
    LIKELY = enum.auto()


class _Refusal(NamedTuple):
    """A reason to read the secret store again: the refused scheme, and how much its call needs a new key."""

    scheme: Scheme
    need: Need

    def is_served_by(self, cause: "_Refusal | None") -> bool:
        """Return whether this refusal can share the read of the secret store that another, `cause`, started.

        Sharing lets many calls that are refused together cost only one read.
        """
        if cause is None or cause.need < self.need:
            return False
        # For `Need.LIKELY`, both calls must have used the same credentials, or the shared read may be too old
        # to have seen the change that this call needs. A lesser need skips that check, because some stores
        # give new credentials at every read. Each GET that is simply forbidden would then wait for a read of
        # its own.
        return self.need < Need.LIKELY or have_same_credentials(cause.scheme, self.scheme)


class SchemeCache:
    """Keeps the last scheme that the user's `function` loaded from a secret store, and loads the next.

    Only one load runs at a time, however many threads and tasks ask, so that they don't flood the store.
    """

    def __init__(self, function: Callable[[], Any], every: float) -> None:
        self.function, self.every = function, every
        self._scheme: Scheme | None = None
        self._load: Load | None = None  # the latest load, which may have ended
        self._cause: _Refusal | None = None  # the refusal that caused the latest load, unless it was routine
        # The latest refusal to cause a load that has ended. For a second afterwards, a similar refusal takes
        # that load's result, and does not wait for another.
        self._last_refusal: _Refusal | None = None
        # By `time.monotonic`: when the next routine load is due, when a refusal may next cause a load, and
        # when the last load ended.
        self._due_at = self._refusals_count_from = self._ended_at = -math.inf
        self._is_failing = False

    @property
    def has_a_scheme(self) -> bool:
        return self._scheme is not None

    @property
    def is_due(self) -> bool:
        """Whether the time for a routine load has come."""
        return time.monotonic() >= self._due_at

    @property
    def scheme(self) -> Scheme:
        """The last scheme that was loaded successfully. There is none until `refresh` has first returned."""
        assert self._scheme is not None
        return self._scheme

    async def refresh(self, backend: Backend) -> None:
        """Load the scheme if there is none yet, or if it is due to be read again, as after `every` seconds.

        A load's error is raised only if there is no earlier scheme to fall back on.
        """
        if not backend.is_async and inspect.iscoroutinefunction(self.function):
            raise ConfigError(NEEDS_A_LOOP)
        if self._scheme is None:
            await self._load_the_first(backend)
        elif self.is_due:
            is_failing = self._is_failing
            load, is_ours = self._join_or_start(None, backend)
            # While the secret store is down, go on with the last good scheme and don't wait for the load. A
            # wait for each new attempt could make the caller's job miss its deadline.
            if load and not is_failing:
                await load.wait(backend, math.inf if is_ours else _PATIENCE)

    async def refresh_for_a_verifier(self, backend: Backend) -> None:
        """Do as `refresh` does, but don't repeat a failed first load for every incoming request.

        For a second after the failure, that load's error is raised again instead.
        """
        if self._scheme is None and self._load and time.monotonic() < self._ended_at + _BETWEEN_REFUSAL_LOADS:
            outcome = self._load.outcome
            if isinstance(outcome, Exception):
                # The same error is raised for each request, so clear its traceback or it would keep growing.
                raise outcome.with_traceback(None)
        await self.refresh(backend)

    async def reload_for_later_calls(self, refused: Scheme, backend: Backend) -> None:
        if have_same_credentials(self.scheme, refused):
            load, _ = self._join_or_start(_Refusal(refused, Need.NONE), backend)
            if load:
                await load.wait(backend, _PATIENCE)

    async def find_a_new_key(self, refused: Scheme, need: Need, backend: Backend) -> None:
        """Wait for a load that is recent enough to have seen the replacement for the `refused` scheme.

        A load will do if it starts from now on, or if a similar refusal has just caused it. Any other load
        may have read the store before the secret changed. The caller finds the result in `self.scheme`.
        """
        refusal, earlier = _Refusal(refused, need), self._load
        patience = math.inf
        # A need below `LIKELY` comes from an everyday event, such as a GET that got a plain 403 or a bad
        # signature sent to a verifier. These seldom mean that the secret has changed, so the caller waits
        # only a limited time for a secret store that does not answer.
        if need < Need.LIKELY:
            patience = _PATIENCE if self._is_failing else _LONGER_PATIENCE
        while have_same_credentials(self.scheme, refused) and not self._is_inside_the_load():
            load, _ = self._join_or_start(refusal, backend)
            is_new = (load or self._load) is not earlier
            is_enough = is_new or refusal.is_served_by(self._cause if load else self._last_refusal)
            if load:
                await load.wait(backend, patience)
            elif not is_enough:
                # Refusals may cause only one load a second, and a load that another refusal caused has just
                # ended. That load may have missed the new key, so wait until the next is allowed.
                await backend.sleep(max(self._refusals_count_from - time.monotonic(), 0))
            if is_enough or (load and load.is_running):
                return

    async def _load_the_first(self, backend: Backend) -> None:
        if self._is_inside_the_load():
            raise ConfigError("the load function makes a call that its Rotating signs; use another auth")
        # The loop repeats only if a load was cancelled, or was cut off by a fork or a stopped event loop.
        while self._scheme is None:
            load, _ = self._join_or_start(None, backend)
            if load and isinstance(outcome := await load.wait(backend), Exception):
                raise outcome

    def _is_inside_the_load(self) -> bool:
        return self._load is not None and self._load.is_the_caller

    def _join_or_start(self, cause: _Refusal | None, backend: Backend) -> tuple[Load | None, bool]:
        """Join the running load, or start one if it is time. Return the load, and whether we started it.

        The load is None if it is too soon for another, or if the caller is the load function itself.
        """
        if self._load:
            self._load.end_if_abandoned()
        load = None
        try:
            with _lock:
                if self._load and self._load.is_running:
                    return None if self._is_inside_the_load() else self._load, False
                if time.monotonic() < (self._refusals_count_from if cause else self._due_at):
                    return None, False
                load = Load(self.function, self._note)
                self._load, self._cause = load, cause
            load.start(backend)
        except BaseException:
            # A worker's deadline or Ctrl-C can land anywhere. Unless the load is ended, it would count as
            # running for ever, and no other could start.
            if load:
                load.cancel()
            raise
        return load, True

    def _note(self, load: Load, outcome: Outcome) -> None:
        # Ignore the result of a load that a newer load has replaced, since it may hold an older secret. This
        # happens if the older load's event loop stopped, and has since run again.
        if load is not self._load:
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
