"""Taking turns with other processes, through a ledger. `turns.py` says how that fits with the queue."""

import random
import time
from functools import partial
from typing import cast

from .._core.backends import SYNC, Backend, run_sync
from .._core.deadlines import Caught
from .._core.tasks import ThreadTask
from .._ledgers.base import Ledger
from .outages import Outages
from .turn_queue import LEASE, Place, queue_of

# The least and the most seconds between two tries at the ledger's turn.
_POLL = (0.002, 0.008)

_system_random = random.SystemRandom()


class SharedTurns:
    """The ledger in which an auth's requests take turns with other processes, and whether it is down."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._outages = Outages()

    async def take(
        self, key: bytes, at_least: int, place: Place | None, until: float, backend: Backend
    ) -> tuple[int | None, str | None]:
        """Wait for the ledger's turn, and return its nonce and the cause of any new outage.

        The nonce is None if `place` has lost its turn in this process, or `time.monotonic` has reached
        `until`. While the ledger is down, the nonce is `at_least`. With no place, only a nonce is taken.
        """
        if place is None:
            run = backend.run if self._ledger.blocks else SYNC.run
            return await self._outages.attempt(partial(run, self._ledger.next_nonce, key, at_least), at_least)
        place.is_using_the_ledger = True
        if not self._ledger.blocks:
            return await self._poll(place, at_least, until, backend)
        # The event loop's own executor may be full of sync calls that are waiting for this very turn.
        return await backend.run_in_a_new_thread(lambda: run_sync(self._poll(place, at_least, until, SYNC)))

    def leave(self, place: Place | None, unrecorded: tuple[bytes, int] | None, backend: Backend) -> None:
        """Give back what `place` has in the ledger, and then leave the queue. This never blocks a loop.

        Args:
            unrecorded: A key, and a nonce that was sent with it and that the ledger has yet to learn.
        """
        has_used_the_ledger = place is not None and place.is_using_the_ledger
        if place:
            place.is_using_the_ledger = False
        work = partial(self._leave, place, has_used_the_ledger, unrecorded)
        if (has_used_the_ledger or unrecorded) and self._ledger.blocks and backend is not SYNC:
            # The thread is not a daemon, or a process that exits now would keep the turn for its whole lease.
            ThreadTask(work, daemon=False)
        else:
            work()

    async def _poll(
        self, place: Place, at_least: int, until: float, backend: Backend
    ) -> tuple[int | None, str | None]:
        ask = partial(SYNC.run, self._ask, place, at_least)
        while True:
            nonce, outage = await self._outages.attempt(ask, cast(int | None, at_least))
            place.renew()
            if nonce is not None or time.monotonic() >= until or not _may_ask(place):
                return nonce, outage
            await backend.sleep(_system_random.uniform(*_POLL))

    def _ask(self, place: Place, at_least: int) -> int | None:
        """Return the nonce if the ledger gives `place` the turn, or None if it does not."""
        if queue := queue_of(place.key):
            with queue.ledger_lease.lock:
                if _may_ask(place) and queue.ledger_lease.take(self._ledger, LEASE):
                    return self._ledger.next_nonce(place.key, at_least)
        return None

    def _leave(
        self, place: Place | None, has_used_the_ledger: bool, unrecorded: tuple[bytes, int] | None
    ) -> None:
        try:
            # If the ledger fails, its lease ends the turn, and the next request reports the outage.
            with Caught():
                if unrecorded:
                    self._ledger.next_nonce(*unrecorded)
                if place and has_used_the_ledger and (queue := queue_of(place.key)):
                    with queue.ledger_lease.lock:
                        # If another call has taken the turn, the ledger's lease has gone with it.
                        if place.has_the_turn:
                            queue.ledger_lease.give_back(self._ledger)
        finally:
            if place:
                place.leave()


def _may_ask(place: Place) -> bool:
    return place.is_using_the_ledger and place.has_the_turn
