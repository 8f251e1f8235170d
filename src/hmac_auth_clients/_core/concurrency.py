"""The little that threads, forks, asyncio and trio ask of us."""

import os
import threading
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")


def around_fork(before: Callable[[], object], after: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def fork_safe_lock() -> threading.Lock:
    """A module-level lock that a fork waits for, so no child inherits it held or its data half-written."""
    lock = threading.Lock()
    around_fork(lock.acquire, lock.release)
    return lock


async def in_thread(function: Callable[..., T], *args: object) -> T:
    library = _running_library()
    run = library.to_thread if library.__name__ == "asyncio" else library.to_thread.run_sync
    result: T = await run(function, *args)
    return result


async def sleep(seconds: float) -> None:
    await _running_library().sleep(seconds)


def _running_library() -> ModuleType:
    import asyncio

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        import trio

        return trio
    return asyncio
