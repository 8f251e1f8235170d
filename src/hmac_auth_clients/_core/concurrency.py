"""Locks that are safe across a fork, and a result that threads can share with no lock."""

import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


def around_fork(before: Callable[[], object], after: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def fork_safe_lock() -> threading.Lock:
    """Return a lock that is acquired before each fork and released after it.

    A child process thus never inherits the lock held, or the data that it protects half-written. Use it only
    at module level, because a fork hook can't be removed.
    """
    lock = threading.Lock()
    around_fork(lock.acquire, lock.release)
    return lock


class Promise(Generic[T]):
    """The part of `concurrent.futures.Future` that we need, with no lock.

    Each method of a `Future`, even `done`, takes a lock through Python code. A worker's deadline that lands
    there leaves the lock held, and any other thread that then looks at the future hangs.
    """

    def __init__(self) -> None:
        self._results: list[T] = []
        self._callbacks: list[Callable[[object], object]] = []

    def done(self) -> bool:
        return bool(self._results)

    def result(self) -> T:
        """Return the result, which must have been set."""
        return self._results[0]

    def set_result(self, result: T) -> None:
        self._results.append(result)
        for callback in self._callbacks:
            callback(self)

    def add_done_callback(self, callback: Callable[[object], object]) -> None:
        """Call `callback` once there is a result. It may be called twice, if the result is being set now."""
        self._callbacks.append(callback)
        if self._results:
            callback(self)
