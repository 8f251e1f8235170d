"""The queue in which one process's requests wait for their turn with a key. `turns.py` says why they must."""

import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from .._core.backends import ASYNC, Backend
from .._core.concurrency import around_fork

# How many seconds a turn lasts at most. Nothing can stop a key for longer, even if its turn is never ended.
LEASE = 3.0

# The lock is re-entrant, because the garbage collector may close an abandoned call, and so end its turn,
# while this thread holds the lock.
_lock = threading.RLock()
around_fork(_lock.acquire, _lock.release)


@dataclass
class _Queue:
    """The place that has the turn with one key, and the places that are waiting, in order."""

    holder: "Place"
    waiting: "OrderedDict[Place, None]" = field(default_factory=OrderedDict)


# The queues are kept by process id as well as by key. A forked child thus starts with none, and does not wait
# for requests that exist only in its parent. A queue is removed once it is empty.
_queues: dict[tuple[int, bytes], _Queue] = {}


class Place:
    """One request's place in its key's queue."""

    def __init__(self, key: bytes, backend: Backend) -> None:
        self._key = os.getpid(), key
        self._can_wake: Callable[[], bool] = (
            ASYNC.event_loop().is_running if backend.is_async else lambda: True
        )
        self._thread = threading.get_ident()
        self._blocks_its_thread = not backend.is_async
        self._called: Future[None] = Future()
        self._expires_at = 0.0  # by `time.monotonic`

    async def wait(self, backend: Backend, until: float, *, goes_first: bool) -> bool:
        """Join the queue and wait for the turn. Return False if `time.monotonic` reaches `until` first."""
        while True:
            with _lock:
                queue = self._join(goes_first)
                now = time.monotonic()
                if queue.holder is self:
                    self.renew()
                    return True
                if queue.holder._expires_at <= now:
                    queue.holder.leave()
                    continue
                wake_at = min(queue.holder._expires_at, until)
            if now >= until:
                return False
            await backend.wait_for(self._called, wake_at - now)
            # If this place was called but did not wake in time, it has lost the turn. It is still the oldest.
            goes_first = True

    def renew(self) -> None:
        self._expires_at = time.monotonic() + LEASE

    def leave(self) -> None:
        """Leave the queue. If this place has the turn, pass the turn on."""
        with _lock:
            queue = _queues.get(self._key)
            if queue is None:
                return
            queue.waiting.pop(self, None)
            if queue.holder is not self:
                return
            while queue.waiting:
                place, _ = queue.waiting.popitem(last=False)
                place.renew()
                place._called.set_result(None)
                # Pass over a place whose event loop has stopped, or each such place would cost a whole lease.
                if place._can_wake():
                    queue.holder = place
                    return
            del _queues[self._key]

    def _join(self, goes_first: bool) -> _Queue:
        queue = _queues.setdefault(self._key, _Queue(self))
        if queue.holder is not self and self not in queue.waiting:
            # A sync call inside a coroutine blocks that thread's event loop. The loop's own calls can't take
            # their turns until it is over, so it must not wait behind them.
            if self._blocks_its_thread and any(place._thread == self._thread for place in queue.waiting):
                goes_first = True
            self._called = Future()
            queue.waiting[self] = None
            queue.waiting.move_to_end(self, last=not goes_first)
        return queue
