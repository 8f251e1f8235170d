"""Makes requests take turns, for a vendor that refuses any nonce that is not higher than the last to arrive.

Numbering the requests correctly is not enough. Two tasks sign with the nonces 100 and 101, and send at the
same moment on two connections. If 101 arrives first, the vendor refuses 100. So each key has one request in
flight, and a request gets its nonce only when its turn comes:

1. The request waits in its process's queue for the key (`turn_queue.py`).
2. If the auth has a ledger, the request then waits for the ledger's turn, which all processes share. So only
   one request of each process is ever asking the ledger.
3. It takes a nonce that is higher than the last, even if another process with a faster clock took that one.
4. The turn ends when the answer's headers arrive, or when the request fails.

Some failures can't be seen, such as a killed process, or a failed connection on plain requests. So a turn is
a lease. When the lease runs out the next request goes, and at worst a slow request is refused and uses its
retry.
"""

import os
import random
import threading
import time
from functools import partial
from typing import cast

from .._core.backends import Backend
from .._core.clock import Clock
from .._core.deadlines import Caught
from .._core.errors import TurnTimeout
from .._core.tasks import ThreadTask
from .._core.urls import Origin
from .._ledgers.base import Ledger, hashed_key
from .._schemes.rising_nonce import RisingNonce
from .outages import Outages
from .reporter import Reporter
from .timestamps import in_process
from .turn_queue import LEASE, Place

# The least and the most seconds between two tries at the ledger's turn.
_POLL = (0.002, 0.008)
# How many seconds a process stays next in line after its last try. See `Turn._try_the_ledger`.
_NEXT_IN_LINE_LEASE = 0.25

_system_random = random.SystemRandom()
_this_thread = threading.local()


def end_this_threads_turns() -> None:
    """End each turn that a sync call of this thread holds, for a client that can't say which call is over."""
    for turn in getattr(_this_thread, "turns", {}).values():
        if turn._thread == threading.get_ident():
            turn.end()


class SharedTurns:
    """The ledger in which an auth's requests take turns with other processes, and whether it is down."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.outages = Outages()


class Turn:
    """One request's turn with a key, and the nonce that goes with it."""

    nonce: int  # set by `take`

    def __init__(
        self, key_tag: bytes, rule: RisingNonce, shared: SharedTurns | None, backend: Backend
    ) -> None:
        self._key, self._rule, self._backend = hashed_key(key_tag + b"rising nonce"), rule, backend
        # A backend that may not wait gets only a nonce, from the process's own count.
        self._shared = shared if backend.may_wait else None
        self._place = Place(self._key, backend) if rule.turns and backend.may_wait else None
        self._owner, self._process = os.urandom(16), os.getpid()
        self._taken_at = 0.0
        self._is_over = self._has_the_ledgers_turn = False
        self._thread: int | None = None
        # A cancelled task's operation on the ledger runs on in its thread. This lock makes `end` wait for it.
        self._ledger_lock = threading.Lock()

    async def take(self, clock: Clock, origin: Origin, report: Reporter, *, goes_first: bool) -> None:
        """Wait for the turn and choose the nonce, or raise `TurnTimeout`. Call `end` afterwards in any case.

        With `goes_first`, the request goes ahead of those that are waiting, because its call came before
        them. Taking a turn again before it has ended gives a new nonce, with no wait.
        """
        until = time.monotonic() + self._rule.timeout
        if self._place:
            self._end_this_threads_earlier_turn()
            if not await self._place.wait(self._backend, until, goes_first=goes_first):
                raise TurnTimeout(self._rule.timeout)
        # The nonce comes from the local clock, and never from what we have learnt of the vendor's. A nonce
        # that is too high would lock the key out until that time came.
        self.nonce = in_process.next_nonce(self._key, self._rule.at(clock()))
        if self._shared and (outage := await self._wait_for_the_ledger(self._shared, until)):
            report.ledger_unavailable(origin, outage)
        self._taken_at = time.monotonic()

    def keep(self) -> bool:
        """Note that this thread is about to use the turn, and return whether the request still has it."""
        self._thread = threading.get_ident()
        is_in_its_lease = time.monotonic() < self._taken_at + LEASE and self._process == os.getpid()
        has_skipped_the_queue = self._rule.turns and self._place is None
        return is_in_its_lease and not (self._is_over or has_skipped_the_queue)

    def end(self) -> None:
        """Give the turn back. This never blocks an event loop, and does nothing the second time."""
        if self._is_over or self._process != os.getpid():
            return
        self._is_over = True
        if self._backend.is_async and self._shared and self._shared.ledger.blocks:
            # The thread is not a daemon, or a process that exits now would keep the turn for its whole lease.
            ThreadTask(self._give_back, daemon=False)
        else:
            self._give_back()

    def _give_back(self) -> None:
        try:
            # If the ledger fails, its lease ends the turn, and the next request reports the outage.
            with self._ledger_lock, Caught():
                if self._shared and self._has_the_ledgers_turn:
                    self._shared.ledger.end_turn(self._key, self._owner)
        finally:
            if self._place:
                self._place.leave()

    def _end_this_threads_earlier_turn(self) -> None:
        """End the turn that this thread last took with the key, since a thread makes one call at a time.

        Plain requests tells us nothing when a connection fails, so that turn would otherwise last its lease.
        """
        if self._backend.is_async:
            return
        self._thread = threading.get_ident()
        turns: dict[bytes, Turn] = vars(_this_thread).setdefault("turns", {})
        earlier = turns.get(self._key)
        # One thread may prepare a request that another then sends, and that turn is still in use.
        if earlier and earlier is not self and earlier._thread == self._thread:
            earlier.end()
        _this_thread.turns = {key: turn for key, turn in turns.items() if not turn._is_over} | {
            self._key: self
        }

    async def _wait_for_the_ledger(self, shared: SharedTurns, until: float) -> str | None:
        """Wait for the ledger's turn and take its nonce. Return the cause of any new outage."""
        # While the ledger is down, the request goes at once, with the process's own nonce.
        own_nonce = cast(int | None, self.nonce)
        while True:
            nonce, outage = await shared.outages.attempt(partial(self._ask, shared.ledger), own_nonce)
            if self._place:
                self._place.renew()
            if nonce is not None:
                break
            if time.monotonic() >= until:
                raise TurnTimeout(self._rule.timeout)
            await self._backend.sleep(_system_random.uniform(*_POLL))
        if nonce > self.nonce:
            # The process's own count must stay ahead too, in case the ledger goes down.
            self.nonce = in_process.next_nonce(self._key, nonce)
        return outage

    async def _ask(self, ledger: Ledger) -> int | None:
        if ledger.blocks:
            return await self._backend.run(self._try_the_ledger, ledger)
        return self._try_the_ledger(ledger)

    def _try_the_ledger(self, ledger: Ledger) -> int | None:
        """Return the nonce if the ledger gives this request the turn, or None if another process has it."""
        with self._ledger_lock:
            if self._is_over:
                return None
            if self._rule.turns and not self._has_the_ledgers_turn:
                # A process that has just ended its turn would always be first to ask for the next, and could
                # keep the key for ever. So a process must first hold a second lease, as the next in line.
                next_in_line = hashed_key(self._key + b"next in line")
                if not ledger.take_turn(next_in_line, self._owner, _NEXT_IN_LINE_LEASE):
                    return None
                self._has_the_ledgers_turn = ledger.take_turn(self._key, self._owner, LEASE)
                if not self._has_the_ledgers_turn:
                    return None
                ledger.end_turn(next_in_line, self._owner)
            return ledger.next_nonce(self._key, self.nonce)
