"""The queue in which one process's calls wait for their turn with a key. `turns.py` says why they must.

Calls are served in the order in which they were made. Three kinds go ahead, because the calls before them
may be unable to finish until they have:

- A request that already has a connection, which may be the only one in its pool.
- A call that a response hook makes, since the call that ran the hook is waiting for it.
- A sync call inside a coroutine, which blocks the calls of that event loop.

The first two may even take the turn from its holder, if the holder is *idle*: it has no request in flight,
and will look at its turn again before it writes one. The holder then goes back to its place in the queue.
"""

import bisect
import os
import threading
import time
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter

from .._core.backends import ASYNC, Backend
from .._core.concurrency import Promise, around_fork
from .ledger_lease import LedgerLease
from .silence import Silence

# How many seconds a turn lasts unless it is renewed. A turn that is never ended stops its key for no longer.
LEASE = 3.0

# The lock is re-entrant, because the garbage collector may close an abandoned call, and so end its turn,
# while this thread holds the lock.
_lock = threading.RLock()
around_fork(_lock.acquire, _lock.release)

_rank_of = attrgetter("_rank")


class Queue:
    """The place that has the turn with one key, and the places that are waiting, in order."""

    def __init__(self, key: bytes) -> None:
        self.key = key
        self.holder: Place | None = None
        self.waiting: list[Place] = []
        self.silence = Silence()

    @cached_property
    def ledger_lease(self) -> LedgerLease:
        return LedgerLease(self.key)

    def add(self, place: "Place") -> None:
        place._rank = (not place._has_a_connection, not place._goes_ahead, place._number, id(place))
        bisect.insort(self.waiting, place, key=_rank_of)

    def discard(self, place: "Place") -> None:
        index = bisect.bisect_left(self.waiting, place._rank, key=_rank_of)
        if self.waiting[index : index + 1] == [place]:
            del self.waiting[index]

    def pass_the_turn_on(self) -> None:
        """Give the turn to the first place that is waiting, unless the holder may keep it."""
        while self.waiting:
            holder, first = self.holder, self.waiting[0]
            if holder and not holder.has_lapsed:
                if not (holder._is_idle and (first._has_a_connection or first._lender is holder)):
                    return
                self.add(holder)
            if holder:
                holder._has_the_latest_nonce = False
            self.discard(first)
            # Pass over a place whose event loop has stopped, or each such place would cost a whole lease.
            self.holder = first if first._wake() else None


# The queues are kept by process id as well as by key. A forked child thus starts with none, and does not wait
# for requests that exist only in its parent. A queue is removed once it is empty.
_queues: dict[tuple[int, bytes], Queue] = {}


def queue_of(key: bytes) -> Queue | None:
    return _queues.get((os.getpid(), key))


class Place:
    """One call's place in its key's queue.

    Attributes:
        is_using_the_ledger: Whether the call has asked the ledger for its turn, and has yet to leave.
    """

    def __init__(self, key: bytes) -> None:
        self.key, self._number = key, 0
        self.is_using_the_ledger = False
        self._rank: tuple[object, ...] = ()
        self._has_a_connection = self._goes_ahead = self._is_idle = self._has_the_latest_nonce = False
        self._lender: Place | None = None
        self._thread: int | None = None
        self._can_wake: Callable[[], bool] = lambda: True
        self._called: Promise[None] | None = None  # None unless the call is waiting in `wait`
        self._lease = LEASE
        self._expires_at = 0.0  # by `time.monotonic`

    def join(self, backend: Backend, number: int, *, has_a_connection: bool, lender: "Place | None") -> None:
        """Take a place in the queue, unless this place has the turn already.

        Args:
            number: The call's number, which is higher for a later call.
            lender: The place of the call whose response hook has made this one, if any.
        """
        with _lock:
            queue = queue_of(self.key)
            self._number, self._thread = number, threading.get_ident()
            self._can_wake = ASYNC.event_loop().is_running if backend.is_async else lambda: True
            others = (place for place in (queue.waiting if queue else ()) if place is not self)
            blocks_a_loop = not backend.is_async and any(place._thread == self._thread for place in others)
            self._goes_ahead = blocks_a_loop or lender is not None
            self._has_a_connection, self._lender, self._is_idle = has_a_connection, lender, False
            self._lease = LEASE
            self._line_up()

    async def wait(self, backend: Backend, until: float) -> Queue | None:
        """Wait for the turn and return the queue, or None if `time.monotonic` reaches `until` first."""
        while True:
            with _lock:
                # A place that was called but did not wake in time has lost the turn, and must line up again.
                queue, now = self._line_up(), time.monotonic()
                if queue.holder is self:
                    self._called, self._has_the_latest_nonce = None, True
                    return queue
                assert queue.holder is not None
                assert self._called is not None
                called, wake_at = self._called, min(queue.holder._expires_at, until)
            if now >= until:
                return None
            await backend.wait_for(called, wake_at - now)

    @property
    def has_the_turn(self) -> bool:
        queue = queue_of(self.key)
        return queue is not None and queue.holder is self

    @property
    def has_lapsed(self) -> bool:
        return time.monotonic() >= self._expires_at

    def renew(self) -> None:
        self._expires_at = time.monotonic() + self._lease

    def keep(self) -> bool:
        """Stop being idle. Return whether this place has the turn, and no later nonce has been given out."""
        with _lock:
            if not self.has_the_turn:
                return False
            self._is_idle = False
            return self._has_the_latest_nonce

    def become_idle(self) -> None:
        with _lock:
            self._is_idle, self._has_a_connection = True, False
            if queue := queue_of(self.key):
                queue.pass_the_turn_on()

    def step_aside(self) -> None:
        """Become idle until the next `join`, and keep other calls waiting for only a part of a lease."""
        self._lease = LEASE / 3
        self.renew()
        self.become_idle()

    def go_without_waiting(self) -> None:
        """Record that this call has taken a new nonce and is being written, whoever has the turn."""
        with _lock:
            if (queue := queue_of(self.key)) and queue.holder:
                queue.holder._has_the_latest_nonce = queue.holder is self
            self._is_idle = False
            self.renew()

    def leave(self) -> None:
        """Leave the queue. If this place has the turn, pass the turn on."""
        with _lock:
            queue = queue_of(self.key)
            if queue is None:
                return
            queue.discard(self)
            if queue.holder is self:
                queue.holder = None
                queue.pass_the_turn_on()
            if queue.holder is None and not queue.waiting:
                _queues.pop((os.getpid(), self.key), None)

    def _line_up(self) -> Queue:
        queue = queue_of(self.key) or _queues.setdefault((os.getpid(), self.key), Queue(self.key))
        if queue.holder is self:
            self.renew()
        else:
            self._called = Promise()
            queue.discard(self)
            queue.add(self)
            queue.pass_the_turn_on()
        return queue

    def _wake(self) -> bool:
        """Tell the call that its turn has come, and return whether it is able to take it."""
        # A holder that gave way is not waiting in `wait`. It gets back only what is left of its own lease.
        if self._called:
            self.renew()
            self._called.set_result(None)
        return self._can_wake()
