"""Backends, which let one piece of code serve both sync and async callers.

Logic that may have to wait is written once, as a coroutine that does all its waiting through a `Backend`.
With `ASYNC` it is awaited, on asyncio or trio. With `SYNC` it never suspends, so `run_sync` can run it to its
end as a plain call, with no event loop.
"""

import asyncio
import contextvars
import inspect
import math
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Protocol, TypeVar

from .concurrency import Promise
from .errors import ConfigError
from .tasks import AsyncioTask, BackgroundTask, ThreadTask, TrioTask, Work

T = TypeVar("T")
ToThread = Callable[..., Awaitable[Any]]  # like `asyncio.to_thread`

_frameworks_to_thread: contextvars.ContextVar[ToThread | None] = contextvars.ContextVar(
    "to_thread", default=None
)


@contextmanager
def threads_of_a_framework(to_thread: ToThread) -> Iterator[None]:
    """Make `ASYNC` run blocking work through a framework's `to_thread`, for the length of a `with` block.

    Django needs this, because it closes only the database connections that were opened in its own thread.
    """
    token = _frameworks_to_thread.set(to_thread)
    try:
        yield
    finally:
        _frameworks_to_thread.reset(token)


def run_sync(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("a coroutine that was given the sync backend has suspended")


class AsyncEvent(Protocol):
    """The methods that `asyncio.Event` and `trio.Event` have in common."""

    def set(self) -> None: ...

    async def wait(self) -> object: ...


class EventLoop(NamedTuple):
    """The operations on an asyncio or trio event loop that are safe to use from another thread.

    Attributes:
        call_soon: Schedules a function on the loop. It raises `RuntimeError` if the loop has ended.
        is_running: Returns whether the loop is running. The tasks of a stopped loop may never finish.
    """

    call_soon: Callable[[Callable[[], object]], object]
    is_running: Callable[[], bool]


class Backend:
    """The ways to sleep, to wait and to run slow work, for code that serves both sync and async callers.

    This base class is the sync backend. Its coroutines block the calling thread, and never suspend.
    """

    is_async = False
    may_wait = True

    async def run(self, function: Callable[..., T], *args: object) -> T:
        """Call a function that does I/O or heavy work. The async backend moves the call to a thread."""
        return function(*args)

    async def run_in_a_new_thread(self, function: Callable[[], T]) -> T:
        """Do as `run` does, but never wait for a thread of the event loop's executor to be free."""
        return function()

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251 (there is no loop to block)

    async def wait_for(self, promise: Promise[Any], seconds: float) -> None:
        """Wait until `promise` has a result, for at most `seconds`. Any thread may set that result."""
        # This is a bare lock of our own. A deadline that lands in the wait of a `threading.Event` can leave
        # the event's inner lock held, and the thread that came to wake us would then hang.
        asleep = threading.Lock()
        asleep.acquire()

        def wake(_: object) -> None:
            with suppress(RuntimeError):
                asleep.release()

        promise.add_done_callback(wake)
        asleep.acquire(timeout=max(seconds, 0))

    def start(self, work: Work) -> BackgroundTask:
        return ThreadTask(lambda: run_sync(work()))

    async def result_of(self, returned: object, cure: str) -> object:
        """Return the result of a user's function, awaiting `returned` first if it is awaitable.

        The sync backend can't await a coroutine, so it raises `ConfigError` with `cure` as the message.
        """
        if self.is_async and inspect.isawaitable(returned):
            return await returned
        if inspect.iscoroutine(returned):
            returned.close()
            raise ConfigError(cure)
        return returned


class _NoWaitBackend(Backend):
    """A backend that skips every sleep, for moments at which no other task or thread may be let run.

    `HttpxAuth` signs with it just before an HTTP/2 send. httpcore has then chosen a stream id but not yet
    marked it as used, so another task would choose the same id and break the connection. `run` still blocks,
    so code that may get this backend must check `may_wait` and avoid slow work.
    """

    may_wait = False

    async def sleep(self, seconds: float) -> None:
        pass


class _AsyncBackend(Backend):
    """Waits on the running event loop, and does blocking work in a thread."""

    is_async = True

    async def run(self, function: Callable[..., T], *args: object) -> T:
        to_thread = _frameworks_to_thread.get() or (
            asyncio.to_thread if _is_on_asyncio() else _trio().to_thread.run_sync
        )
        boxed: list[T] = await to_thread(_boxed, function, *args)
        return boxed[0]

    async def run_in_a_new_thread(self, function: Callable[[], T]) -> T:
        outcome: Promise[list[T] | BaseException] = Promise()

        def work() -> None:
            try:
                outcome.set_result(_boxed(function))
            except BaseException as error:
                outcome.set_result(error)

        ThreadTask(work)
        await self.wait_for(outcome, math.inf)
        result = outcome.result()
        if isinstance(result, BaseException):
            raise result
        return result[0]

    async def sleep(self, seconds: float) -> None:
        await (asyncio if _is_on_asyncio() else _trio()).sleep(seconds)

    async def wait_for(self, promise: Promise[Any], seconds: float) -> None:
        done, loop = self.event(), self.event_loop()

        def wake(_: object) -> None:
            with suppress(RuntimeError):
                loop.call_soon(done.set)

        promise.add_done_callback(wake)
        if _is_on_asyncio():
            with suppress(TimeoutError):
                async with asyncio.timeout(None if seconds == math.inf else seconds):
                    await done.wait()
        else:
            with _trio().move_on_after(seconds):
                await done.wait()

    async def run_shielded(self, function: Callable[[], None]) -> None:
        """Call `function` in a thread, as `run` does, and let it finish even if the caller is cancelled."""
        if _frameworks_to_thread.get():
            await asyncio.shield(self.run(function))
        elif _is_on_asyncio():
            in_context = contextvars.copy_context().run
            await asyncio.shield(
                asyncio.get_running_loop().run_in_executor(None, in_context, _boxed, function)
            )
        else:
            with _trio().CancelScope(shield=True):
                await self.run(function)

    def start(self, work: Work, *, if_never_begun: Callable[[], None] = lambda: None) -> BackgroundTask:
        """Start `work` as a background task on the running event loop.

        asyncio can cancel a task before its first step, and then none of the task's `finally` blocks runs. In
        that case `if_never_begun` is called, so that the caller can still clean up.
        """
        return AsyncioTask(work, if_never_begun) if _is_on_asyncio() else TrioTask(_trio(), work)

    def event(self) -> AsyncEvent:
        return asyncio.Event() if _is_on_asyncio() else _trio().Event()

    def event_loop(self) -> EventLoop:
        if _is_on_asyncio():
            loop = asyncio.get_running_loop()
            return EventLoop(loop.call_soon_threadsafe, loop.is_running)
        return EventLoop(_trio().lowlevel.current_trio_token().run_sync_soon, lambda: True)

    def current_loop(self) -> object:
        """Return an object that identifies the running event loop, for use as a dictionary key."""
        return asyncio.get_running_loop() if _is_on_asyncio() else _trio().lowlevel.current_trio_token()


SYNC, NO_WAIT, ASYNC = Backend(), _NoWaitBackend(), _AsyncBackend()


def _boxed(function: Callable[..., T], *args: object) -> list[T]:
    """Call `function` in a worker thread, and pass its outcome back in a form that any event loop accepts.

    The result is wrapped in a list, because trio refuses a coroutine as a thread's result. `StopIteration`
    becomes `RuntimeError`, because asyncio would otherwise never wake the task that is waiting.
    """
    try:
        return [function(*args)]
    except StopIteration as error:
        raise RuntimeError("a function of yours raised StopIteration; give next() a default") from error


def _is_on_asyncio() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _trio() -> Any:
    return sys.modules["trio"]  # whoever is running us on trio has imported it
