"""One run of the function that loads a scheme, which any thread or event loop can wait for."""

import contextvars
import inspect
import os
import threading
import time
from collections.abc import Awaitable, Callable
from functools import partial

from .._core.backends import ASYNC, SYNC, Backend, EventLoop, run_sync
from .._core.concurrency import Promise
from .._core.deadlines import Caught, is_deadline
from .._core.errors import ConfigError
from .._core.tasks import BackgroundTask, ThreadTask
from .._schemes.scheme import Scheme

NEEDS_A_LOOP = (
    "a sync client or verifier can't await the scheme's function;"
    " use a plain function, or call it from async code"
)

# The result of a load: the scheme, the error that the function raised, or None if the load was cancelled.
Outcome = Scheme | Exception | None

# How often, in seconds, a waiter checks that the load is still running. The load may be on another event
# loop, and nothing tells the waiter if that loop stops.
_LOOK_AGAIN = 1.0

_enclosing: contextvars.ContextVar["Load"] = contextvars.ContextVar("load")


def checked_scheme(returned: object) -> Scheme:
    if not isinstance(returned, Scheme):
        raise ConfigError(
            f"the scheme's function returned {type(returned).__name__}; it must return a scheme"
        )
    return returned


class Load:
    """One run of the function that the user gave to a `Rotating`.

    On an async client the function runs in the background, so cancelling the caller that started the load
    does not cancel it for the other callers that are waiting.
    """

    def __init__(self, function: Callable[[], object], on_end: Callable[["Load", Outcome], None]) -> None:
        self._function, self._on_end = function, on_end
        self._outcome: Promise[Outcome] = Promise()
        self._ending = threading.Lock()
        self._began_at, self._process, self._thread = time.monotonic(), os.getpid(), threading.get_ident()
        # A worker's deadline that landed in the background, where the task that it is meant for can't get it.
        self._deadline: BaseException | None = None
        # The event loop that awaits the user's function. It stays None while the function runs in a thread.
        self._loop: EventLoop | None = None
        self._task: BackgroundTask | None = None  # held here because asyncio refers to tasks only weakly

    @property
    def is_running(self) -> bool:
        """Whether this run of the user's function is still under way, and so is worth waiting for.

        It counts as not running in a forked child, or if its event loop has stopped, since it may never end.
        """
        if self._process != os.getpid() or (self._loop and not self._loop.is_running()):
            return False
        return not self._outcome.done()

    @property
    def is_the_caller(self) -> bool:
        """Whether the current code was called from the user's function that this load is running.

        Such code must not wait for the load, because it would be waiting for itself for ever.
        """
        return _enclosing.get(None) is self and self.is_running

    @property
    def outcome(self) -> Outcome:
        return self._outcome.result() if self._outcome.done() else None

    def start(self, backend: Backend) -> None:
        if backend.is_async:
            ThreadTask(partial(self._call_in_background, ASYNC.event_loop()))
        else:
            # Stay in the caller's thread, since the function may use that thread's database connection.
            self._call(None)

    def cancel(self) -> None:
        """End the load with no outcome, unless it has already ended."""
        self._end(None)

    def end_if_abandoned(self) -> None:
        """Count the load as cancelled if its event loop has stopped, since nothing else would end it."""
        if self._loop and not self._loop.is_running():
            self.cancel()

    async def wait(self, backend: Backend, until_age: float = float("inf")) -> Outcome:
        while self.is_running and (left := self._began_at + until_age - time.monotonic()) > 0:
            await backend.wait_for(self._outcome, min(left, _LOOK_AGAIN))
        # A deadline is meant for the thread that started the load. Other threads run other tasks.
        if self._deadline and self._thread == threading.get_ident():
            raise self._deadline
        return self.outcome

    def _call(self, loop: EventLoop | None) -> None:
        token = _enclosing.set(self)
        try:
            with Caught() as caught:
                returned = self._function()
                if loop and inspect.isawaitable(returned):
                    self._hand_to(loop, returned)
                else:
                    self._end(checked_scheme(run_sync(SYNC.result_of(returned, NEEDS_A_LOOP))))
            if caught.error is not None:
                self._end(caught.error)
        finally:
            _enclosing.reset(token)

    def _call_in_background(self, loop: EventLoop) -> None:
        try:
            self._call(loop)
        except BaseException as stop:
            if is_deadline(stop):
                self._deadline = stop
                self.cancel()
                return
            # An exception such as `SystemExit` would reach nobody from this thread, so the waiters get a
            # `RuntimeError`.
            self._end(RuntimeError(f"the scheme's function raised {type(stop).__name__}"))
            raise

    def _hand_to(self, loop: EventLoop, awaitable: Awaitable[object]) -> None:
        def give_up() -> None:
            if inspect.iscoroutine(awaitable):
                awaitable.close()
            self.cancel()

        def begin() -> None:
            self._task = ASYNC.start(partial(self._await, awaitable), if_never_begun=give_up)

        self._loop = loop
        try:
            loop.call_soon(partial(contextvars.copy_context().run, begin))
        except RuntimeError:
            give_up()

    async def _await(self, awaitable: Awaitable[object]) -> None:
        try:
            with Caught() as caught:
                self._end(checked_scheme(await awaitable))
            self._end(caught.error)
        except Exception as deadline:  # `Caught` lets no other `Exception` through
            self._deadline = deadline
        finally:
            self.cancel()

    def _end(self, outcome: Outcome) -> None:
        # Only the first outcome counts. A load that was ended because its event loop had stopped gets here a
        # second time if that loop runs again.
        if self._ending.locked():
            return
        with self._ending:
            if not self._outcome.done():
                self._on_end(self, outcome)
                self._outcome.set_result(outcome)
