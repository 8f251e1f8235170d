"""Work that runs in the background: in a thread, on asyncio or on trio."""

import asyncio
import contextvars
import sys
import threading
from collections.abc import Callable, Coroutine
from types import ModuleType
from typing import Any, Protocol

Work = Callable[[], Coroutine[Any, Any, None]]


class BackgroundTask(Protocol):
    """A handle on work that is running in the background.

    The work must catch its own errors, because `wait` does not pass them on. An uncaught error is only
    printed or logged in a thread or on asyncio, and on trio it cancels every task in the program.
    """

    async def wait(self, seconds: float | None = None) -> bool:
        """Wait until the work ends, for at most `seconds`. Return whether it has ended."""

    async def stop(self) -> None:
        """Cancel the work if it is on an event loop. A thread can't be cancelled, and is left to finish."""


class ThreadTask:
    """A `BackgroundTask` for sync callers. As a daemon, its thread can't delay the process's exit."""

    def __init__(self, work: Callable[[], None], *, daemon: bool = True) -> None:
        in_context = contextvars.copy_context().run
        self._thread = threading.Thread(
            target=lambda: in_context(work), name="hmac-auth-clients", daemon=daemon
        )
        already_handled = sys.exception()
        try:
            self._thread.start()
        except RuntimeError as error:
            # A worker's deadline that lands inside `start` can come out as "release unlocked lock". The
            # thread has then started, so the work must not run here too.
            if error.__context__ is not None and error.__context__ is not already_handled:
                raise error.__context__ from None
            work()  # no thread can start while the interpreter is shutting down

    async def wait(self, seconds: float | None = None) -> bool:
        if self._thread.is_alive():
            self._thread.join(seconds)
        return not self._thread.is_alive()

    async def stop(self) -> None:
        pass


class AsyncioTask:
    """A `BackgroundTask` on asyncio.

    If the task is cancelled before `work` starts, none of the `finally` blocks in `work` runs. The task then
    calls `if_never_begun`, so that the caller can still clean up.
    """

    def __init__(self, work: Work, if_never_begun: Callable[[], None]) -> None:
        self._has_begun = False
        self._task = asyncio.create_task(self._run(work))
        self._task.add_done_callback(lambda _: None if self._has_begun else if_never_begun())

    async def _run(self, work: Work) -> None:
        self._has_begun = True
        await work()

    async def wait(self, seconds: float | None = None) -> bool:
        if not self._task.done():
            await asyncio.wait([self._task], timeout=seconds)
        return self._task.done()

    async def stop(self) -> None:
        self._task.cancel()
        await self.wait()


class TrioTask:
    """A `BackgroundTask` on trio. The module is passed in, because trio is not a dependency of ours."""

    def __init__(self, trio: ModuleType, work: Work) -> None:
        self._trio = trio
        self._scope, self._ended = trio.CancelScope(), trio.Event()
        # The work may outlive the function that starts it, so it runs as a system task and not in a nursery.
        trio.lowlevel.spawn_system_task(self._run, work, context=contextvars.copy_context())

    async def _run(self, work: Work) -> None:
        try:
            with self._scope:
                await work()
        finally:
            self._ended.set()

    async def wait(self, seconds: float | None = None) -> bool:
        with self._trio.move_on_after(float("inf") if seconds is None else seconds):
            await self._ended.wait()
        return bool(self._ended.is_set())

    async def stop(self) -> None:
        self._scope.cancel()
        with self._trio.CancelScope(shield=True):
            await self._ended.wait()
