"""Locks that are safe across a fork."""

import os
import threading
from collections.abc import Callable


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
