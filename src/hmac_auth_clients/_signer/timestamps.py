"""Reserves timestamps in a ledger, which is a store that workers share, such as a Redis database.

Without a nonce, equal requests with the same timestamp get the same signature, and a vendor may refuse the
second as a replay. Reserving gives each of them a timestamp of its own.
"""

from functools import partial

from .._core.backends import Backend
from .._core.settings import has_own
from .._ledgers.base import Ledger, Reservation, hashed_key
from .._ledgers.memory import MemoryLedger
from .batches import reserve_in_a_batch
from .outages import Outages

in_process = MemoryLedger()


class SharedTimestamps:
    """The ledger in which an auth reserves timestamps with other processes, and whether it is down."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._outages = Outages()

    async def reserve(self, reservation: Reservation, backend: Backend) -> tuple[int, str | None]:
        """Reserve a timestamp, and return it in milliseconds, together with the cause of any new outage.

        While the ledger is down, the timestamp that was asked for is returned unreserved.
        """
        key, start_ms, step_ms, keep = reservation
        ask = partial(self._ask, (hashed_key(key), start_ms, step_ms, keep), backend)
        return await self._outages.attempt(ask, start_ms)

    async def _ask(self, reservation: Reservation, backend: Backend) -> int:
        if not (backend.is_async and self.ledger.blocks):
            return self.ledger.reserve(*reservation)
        if has_own(self.ledger, "reserve_many", to_go_with="reserve"):
            return await reserve_in_a_batch(self.ledger, reservation)
        return await backend.run(self.ledger.reserve, *reservation)
