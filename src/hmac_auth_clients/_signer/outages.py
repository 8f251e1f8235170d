"""Keeps signing going while the ledger that the user gave to an auth is down."""

import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from .._core.concurrency import fork_safe_lock
from .._core.deadlines import Caught
from .._core.errors import LedgerError
from .._core.log import log

T = TypeVar("T")

_PROBE_EVERY = 1.0  # seconds between tries at a ledger that is down

_lock = fork_safe_lock()


class Outages:
    """Tracks whether a ledger is down. If so, it is tried only once a second, and other calls don't wait."""

    def __init__(self) -> None:
        self._next_probe: float | None = None  # None while the ledger answers

    async def attempt(self, operation: Callable[[], Awaitable[T]], fallback: T) -> tuple[T, str | None]:
        """Return the result of an operation on the ledger, or `fallback` while the ledger is down.

        The second item is the cause of a new outage. It is None except for an outage's first failure, so that
        each outage is reported once.
        """
        with _lock:
            probe_at = self._next_probe
            if probe_at is not None:
                if time.monotonic() < probe_at:
                    return fallback, None
                self._next_probe = time.monotonic() + _PROBE_EVERY
        with Caught(LedgerError) as caught:
            result = await operation()
        if caught.error is not None:
            with _lock:
                is_news, self._next_probe = self._next_probe is None, time.monotonic() + _PROBE_EVERY
            return fallback, str(caught.error) if is_news else None
        if probe_at is not None:
            self._next_probe = None
            log.info("the shared ledger is back")
        return result, None
