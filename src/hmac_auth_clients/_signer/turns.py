"""Makes calls take turns, for a vendor that refuses any nonce that is not higher than the last to arrive.

Numbering the requests correctly is not enough. Two tasks sign with the nonces 100 and 101, and send at the
same moment on two connections. If 101 arrives first, the vendor refuses 100. So each key has one request in
flight, and a request gets its nonce only when its turn comes:

1. The call waits in its process's queue for the key (`turn_queue.py`). If the vendor has stopped answering in
   the meantime, the call fails there, unsent (`silence.py`).
2. If the auth has a ledger, the call then waits for the ledger's turn, which all processes share
   (`shared_turns.py`). So only one call of each process is ever asking the ledger.
3. It takes a nonce that is higher than the last, even if another process with a faster clock took that one.
4. Just before the request is written, it checks that the turn is still its own. If not, it goes back to 1.
5. The call keeps its place until its answer has been judged. A retry or a redirect takes a new nonce in that
   same place, so an order that is refused once still runs before the cancel that was made after it.

Some failures can't be seen, such as a killed process, or a failed connection on plain requests. So a turn is
a lease. When the lease runs out the next call goes, and at worst a slow request is refused and uses its
retry.
"""

import threading
import time
from contextvars import ContextVar
from functools import partial
from weakref import WeakKeyDictionary

from .._core.backends import Backend
from .._core.concurrency import fork_safe_lock
from .._core.errors import TurnTimeout
from .._core.urls import Origin
from .._ledgers.base import hashed_key
from .._schemes.credentials import have_same_credentials
from .scheme_cache import SchemeCache
from .shared_turns import SharedTurns
from .signing import Signer
from .timestamps import in_process
from .turn_queue import LEASE, Place, queue_of

# A request that has used up this much of its lease before it is written renews the lease.
_MOST_SPENT = 1 / 3

_lock = fork_safe_lock()
_this_thread = threading.local()
# The turns whose calls are waiting for the code that is running now, such as a response hook.
_lending: ContextVar[tuple["Turn", ...]] = ContextVar("lending", default=())
# For each `Rotating`, the key in whose queue its latest call took a place.
_latest_keys: WeakKeyDictionary[SchemeCache, bytes] = WeakKeyDictionary()


def end_this_threads_turns() -> None:
    """End each turn that a sync call of this thread holds, for a client that can't say which call is over."""
    for turn in getattr(_this_thread, "turns", {}).values():
        turn._end_if_abandoned()


def _lenders() -> list["Turn"]:
    # The lease is checked because a hook may raise, and then nothing tells us that its call is over.
    return [turn for turn in _lending.get() if (place := turn._place) and not place.has_lapsed]


class Turn:
    """One request's turn with a key, and the nonce that goes with it. Call `end` afterwards in any case."""

    nonce: int  # set by `take`

    def __init__(
        self,
        signer: Signer,
        shared: SharedTurns | None,
        cache: SchemeCache | None,
        backend: Backend,
        earlier: "Turn | None",
    ) -> None:
        """Create a turn, which takes over the place of the call's `earlier` turn if that has not ended."""
        assert signer.rising_nonce is not None
        self._signer, self._rule, self._shared, self._cache = signer, signer.rising_nonce, shared, cache
        self._key, self._backend = hashed_key(signer.scheme.key_tag + b"rising nonce"), backend
        self._taken_at = 0.0
        self._connecting_since: float | None = None
        self._unrecorded_nonce: int | None = None
        self._thread: int | None = None
        self._place = earlier._give_up_the_place() if earlier else None

    async def take(self, origin: Origin, number: int, *, on_a_connection: bool) -> bool:
        """Wait for the turn and choose the nonce, or raise `TurnTimeout`.

        Return False if a `Rotating` has loaded a new key in the meantime. The call then needs a turn with
        that key, which will take over this one's place.

        Args:
            number: The call's number, which is higher for a later call.
        """
        if not self._backend.may_wait:
            self._take_a_nonce_at_once(on_a_connection)
        elif self._rule.turns:
            if not await self._wait_for_the_turn(origin, number, on_a_connection):
                return False
        else:
            await self._take_a_nonce(origin, place=None, until=0)
        self._taken_at = time.monotonic()
        return True

    @property
    def is_over(self) -> bool:
        return self._place is None

    def keep(self) -> bool:
        """Note that this thread is about to use the turn, and return whether it and its nonce are good."""
        self._thread, place = threading.get_ident(), self._place
        is_its_own = place.keep() if place else not self._rule.turns
        return is_its_own and time.monotonic() < self._taken_at + LEASE * _MOST_SPENT

    # What becomes of the request.

    def awaits_a_connection(self) -> None:
        """Record that the request will be signed again, and so call `keep`, before it is written."""
        if place := self._place:
            place.become_idle()

    def connecting(self) -> None:
        """Record that the request has begun to connect, or has been written on an open connection."""
        self._connecting_since = self._connecting_since or time.monotonic()

    def answered(self) -> None:
        self._connecting_since = None
        if queue := queue_of(self._key):
            queue.silence.note_answer()
        self.awaits_a_connection()

    def not_answered(self) -> None:
        """Record that the request is over. If it was never answered, the vendor may have gone silent."""
        began_at, self._connecting_since = self._connecting_since, None
        if began_at and (queue := queue_of(self._key)):
            queue.silence.note_no_answer(began_at, LEASE)

    def lend_to_hooks(self) -> None:
        """Let any call go first that is made while this request's answer is being handled."""
        _lending.set((*_lenders(), self))

    def end(self) -> None:
        """Give the turn back. This never blocks an event loop, and does nothing the second time."""
        self.not_answered()
        self._leave(self._give_up_the_place())

    def _give_up_the_place(self) -> Place | None:
        self._connecting_since = None
        # Two threads may go on with one call, if each sends a copy of its request. Only one gets its place.
        with _lock:
            place, self._place = self._place, None
        return place

    def _leave(self, place: Place | None) -> None:
        nonce, self._unrecorded_nonce = self._unrecorded_nonce, None
        if self._shared:
            self._shared.leave(place, None if nonce is None else (self._key, nonce), self._backend)
        elif place:
            place.leave()

    # The wait.

    async def _wait_for_the_turn(self, origin: Origin, number: int, on_a_connection: bool) -> bool:
        join = partial(self._join, number=number, on_a_connection=on_a_connection)
        # Earlier calls of the same `Rotating` may still be in the queue of its previous key.
        first_key = _latest_keys.get(self._cache, self._key) if self._cache and not self._place else self._key
        if self._cache and self._cache.is_due and not self._place:
            await self._reload(self._cache, join(first_key))
        began_at = time.monotonic()
        until = began_at + self._rule.timeout
        if first_key != self._key:
            await self._wait(join(first_key), began_at)
        while True:
            place = join(self._key)
            await self._wait(place, began_at)
            if self._has_an_old_key():
                return False
            if await self._take_a_nonce(origin, place, until):
                return not self._has_an_old_key()
            if time.monotonic() >= until:
                raise TurnTimeout(self._rule.timeout)

    def _join(self, key: bytes, number: int, on_a_connection: bool) -> Place:
        earlier = self._place
        place = self._place = earlier if earlier and earlier.key == key else Place(key)
        lender = next((turn._place for turn in reversed(_lenders()) if turn._key == key), None)
        place.join(self._backend, number, has_a_connection=on_a_connection, lender=lender)
        if self._cache:
            _latest_keys[self._cache] = key
        # Any earlier place is left only now, or a later call could get in between.
        if earlier is not place:
            self._leave(earlier)
        self._end_this_threads_earlier_turn()
        return place

    async def _reload(self, cache: SchemeCache, place: Place) -> None:
        """Wait for a routine load of the key, with a place in the queue so that later calls don't pass."""
        place.step_aside()
        # The user's function may try the key with a call of its own.
        token = _lending.set((*_lenders(), self))
        try:
            await cache.refresh(self._backend)
        finally:
            _lending.reset(token)

    async def _wait(self, place: Place, began_at: float) -> None:
        queue = await place.wait(self._backend, began_at + self._rule.timeout)
        if queue is None:
            raise TurnTimeout(self._rule.timeout)
        if queue.silence.has_outlasted(began_at):
            raise TurnTimeout._after_a_silence(time.monotonic() - began_at)

    def _has_an_old_key(self) -> bool:
        return self._cache is not None and not have_same_credentials(self._cache.scheme, self._signer.scheme)

    def _end_this_threads_earlier_turn(self) -> None:
        """End the turn that this thread last took with the key, since a thread makes one call at a time.

        Plain requests tells us nothing when a connection fails, so that turn would otherwise last its lease.
        """
        if self._backend.is_async:
            return
        self._thread = threading.get_ident()
        turns: dict[bytes, Turn] = getattr(_this_thread, "turns", {})
        if (earlier := turns.get(self._key)) and earlier is not self:
            earlier._end_if_abandoned()
        _this_thread.turns = {key: turn for key, turn in turns.items() if turn._place} | {self._key: self}

    def _end_if_abandoned(self) -> None:
        # One thread may prepare a request that another then sends, and that turn is still in use.
        if self._thread == threading.get_ident() and self not in _lenders():
            self.end()

    # The nonce.

    def _take_a_nonce_at_once(self, on_a_connection: bool) -> None:
        """Take a nonce from the process's own count, for a backend that may not wait."""
        self.nonce = self._own_nonce()
        self._unrecorded_nonce = self.nonce if on_a_connection else None
        if place := self._place:
            place.go_without_waiting()

    async def _take_a_nonce(self, origin: Origin, place: Place | None, until: float) -> bool:
        """Choose the nonce. Return False if a slow ledger or secret store has cost the call its turn."""
        self.nonce = self._own_nonce()
        if self._shared is None:
            return place is None or place.has_the_turn
        nonce, outage = await self._shared.take(self._key, self.nonce, place, until, self._backend)
        if outage:
            self._signer.report.ledger_unavailable(origin, outage)
        if nonce is not None and nonce > self.nonce:
            # The process's own count must stay ahead too, in case the ledger goes down.
            in_process.next_nonce(self._key, nonce)
            self.nonce = nonce
        return nonce is not None and (place is None or place.has_the_turn)

    def _own_nonce(self) -> int:
        # The nonce comes from the local clock, and never from what we have learnt of the vendor's. A nonce
        # that is too high would lock the key out until that time came.
        return in_process.next_nonce(self._key, self._rule.at(self._signer.clock()))
