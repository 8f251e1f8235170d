"""Reserves timestamps in a ledger, which is a store that workers share, such as a Redis database.

Without a nonce, equal requests with the same timestamp get the same signature, and a vendor may refuse the
second as a replay. Reserving gives each of them a timestamp of its own.
"""

import time

from .._core.backends import Backend
from .._core.concurrency import fork_safe_lock
from .._core.deadlines import Caught
from .._core.errors import LedgerError
from .._core.log import log
from .._core.settings import has_own
from .._ledgers.base import Ledger, Reservation, hashed_key
from .._ledgers.memory import MemoryLedger
from .batches import reserve_in_a_batch

_PROBE_EVERY = 1.0  # seconds between tries at a ledger that is down

in_process = MemoryLedger()
_lock = fork_safe_lock()


class SharedTimestamps:
    """Wraps the ledger that the user gave to an auth, so that signing goes on if the ledger is down.

    Once the ledger has failed it is tried only once a second, so that most calls don't wait for it.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._next_probe: float | None = None  # None while the ledger answers

    async def reserve(self, reservation: Reservation, backend: Backend) -> tuple[int, str | None]:
        """Reserve a timestamp, and return it in milliseconds, together with the cause of any new outage.

        While the ledger is down, the timestamp that was asked for is returned unreserved. The cause is None
        except for the first failure of an outage, so that each outage is reported once.
        """
        key, start_ms, step_ms, keep = reservation
        with _lock:
            probe_at = self._next_probe
            if probe_at is not None:
                if time.monotonic() < probe_at:
                    return start_ms, None
                self._next_probe = time.monotonic() + _PROBE_EVERY
        with Caught(LedgerError) as caught:
            stamp = await self._ask((hashed_key(key), start_ms, step_ms, keep), backend)
        if caught.error is not None:
            with _lock:
                is_news, self._next_probe = self._next_probe is None, time.monotonic() + _PROBE_EVERY
            return start_ms, str(caught.error) if is_news else None
        if probe_at is not None:
            self._next_probe = None
            log.info("the shared ledger is back")
        return stamp, None

    async def _ask(self, reservation: Reservation, backend: Backend) -> int:
        if not (backend.is_async and self.ledger.blocks):
            return self.ledger.reserve(*reservation)
        if has_own(self.ledger, "reserve_many", to_go_with="reserve"):
            return await reserve_in_a_batch(self.ledger, reservation)
        return await backend.run(self.ledger.reserve, *reservation)
