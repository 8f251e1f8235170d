"""The entries in a ledger that say which process has a key's turn, and which is next in line."""

import os
import threading
import time

from .._ledgers.base import Ledger, hashed_key

# How many seconds a process stays next in line after its last try. See `LedgerLease.take`.
_NEXT_IN_LINE_LEASE = 0.25


class LedgerLease:
    """This process's lease on a key in the ledger.

    It belongs to the key's queue and not to one request, so that a request which takes the turn from another
    in the same process need not wait for the ledger too.

    Attributes:
        lock: Hold this while you use the lease. A cancelled task's operation on the ledger runs on in its
            thread, and must be over before the lease is given back.
    """

    def __init__(self, key: bytes) -> None:
        # The lock is re-entrant, because the garbage collector may end an abandoned call's turn at any time.
        self.lock = threading.RLock()
        self._key, self._next_in_line = key, hashed_key(key + b"next in line")
        self._owner = os.urandom(16)
        self._held_until = 0.0  # by `time.monotonic`
        self._is_next_in_line = False

    def take(self, ledger: Ledger, seconds: float) -> bool:
        """Take the lease, or renew it. Return False if another process has it."""
        # A process that has just ended its turn would always be first to ask for the next, and could keep the
        # key for ever. So a process must first hold a second lease, as the next in line.
        is_a_renewal = time.monotonic() < self._held_until
        if not is_a_renewal:
            self._is_next_in_line = ledger.take_turn(self._next_in_line, self._owner, _NEXT_IN_LINE_LEASE)
            if not self._is_next_in_line:
                return False
        until = time.monotonic() + seconds
        is_ours = ledger.take_turn(self._key, self._owner, seconds)
        self._held_until = until if is_ours else 0.0
        if is_ours:
            self._leave_the_line(ledger)
        elif is_a_renewal:
            # A user's ledger may be unable to renew. We would then be waiting for our own lease to run out.
            ledger.end_turn(self._key, self._owner)
        return is_ours

    def give_back(self, ledger: Ledger) -> None:
        if self._held_until:
            self._held_until = 0.0
            ledger.end_turn(self._key, self._owner)
        self._leave_the_line(ledger)

    def _leave_the_line(self, ledger: Ledger) -> None:
        if self._is_next_in_line:
            self._is_next_in_line = False
            ledger.end_turn(self._next_in_line, self._owner)
