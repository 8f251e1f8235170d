"""A record of used timestamps, signatures and nonces that is kept in memory, and so serves one process."""

import copy
import heapq
import time
from typing import Any

from .._core.concurrency import fork_safe_lock
from .base import STRIDE, Ledger

# When the ledger holds more timestamps than this, it saves memory by forgetting all those in the past,
# before they are due to expire. A forgotten timestamp could be handed out twice, and the vendor would then
# refuse the second request as a replay. That is rare, because a signer asks for a past timestamp only if the
# clock is set back, or for a retry, which picks a random time so as not to collide with another worker again.
_MOST_STAMPS = 20_000

_lock = fork_safe_lock()


class MemoryLedger(Ledger):
    """Records used timestamps, signatures and nonces in memory, where other processes can't see them.

    `HttpxAuth`, `RequestsAuth`, `Verifier` and the like use a `MemoryLedger` if they are given no `ledger=`.
    """

    blocks = False

    def __init__(self) -> None:
        self._keys_at: dict[int, set[bytes]] = {}
        self._stamps_by_due: list[tuple[float, float, int]] = []
        self._stamp_count = 0
        # Maps the hash of each received signature or nonce to the Unix time until which it counts as used.
        self._claims: dict[bytes, float] = {}
        self._claims_by_expiry: list[tuple[float, bytes]] = []
        self._turns: dict[bytes, tuple[bytes, float]] = {}  # each owner, and when its lease ends
        self._last_nonces: dict[bytes, int] = {}

    def reserve(self, key: bytes, start_ms: int, step_ms: int, keep: float) -> int:
        keys_at, stamp = self._keys_at, start_ms
        with _lock:
            while (keys := keys_at.get(stamp)) and key in keys:
                leap = STRIDE * step_ms
                stamp += leap if key in keys_at.get(stamp + leap, ()) else step_ms
            self._stamp_count += 1
            if keys:
                keys.add(key)
                # Old timestamps are normally forgotten in the `else` branch, which runs only for a timestamp
                # that is not yet in `keys_at`. If calls with another `key` have reserved far ahead, it may
                # not run for seconds. So we sometimes forget them here too, to stop the memory from growing.
                if self._stamp_count % 256 == 0:
                    self._forget_stamps(time.monotonic())
            else:
                now = time.monotonic()
                self._forget_stamps(now)
                keys_at[stamp] = {key}
                heapq.heappush(self._stamps_by_due, (now + (stamp + step_ms - start_ms) / 1000, keep, stamp))
        return stamp

    def claim(self, key: bytes, now: float, until: float) -> bool:
        with _lock:
            while self._claims_by_expiry and self._claims_by_expiry[0][0] < now:
                expiry, old = heapq.heappop(self._claims_by_expiry)
                # `release` leaves its entry in the heap. If `old` was released and then claimed again with a
                # later expiry, this out-of-date entry must not delete the new claim.
                if self._claims.get(old) == expiry:
                    del self._claims[old]
            if key in self._claims:
                return False
            self._claims[key] = until
            heapq.heappush(self._claims_by_expiry, (until, key))
            return True

    def release(self, key: bytes) -> None:
        with _lock:
            self._claims.pop(key, None)

    def take_turn(self, key: bytes, owner: bytes, seconds: float) -> bool:
        with _lock:
            now = time.monotonic()
            holder, until = self._turns.get(key, (owner, now))
            if holder != owner and now < until:
                return False
            self._turns[key] = owner, now + seconds
            return True

    def end_turn(self, key: bytes, owner: bytes) -> None:
        with _lock:
            if key in self._turns and self._turns[key][0] == owner:
                del self._turns[key]

    def next_nonce(self, key: bytes, at_least: int) -> int:
        with _lock:
            nonce = self._last_nonces[key] = max(at_least, self._last_nonces.get(key, -1) + 1)
            return nonce

    def _forget_stamps(self, now: float) -> None:
        while self._stamps_by_due:
            due, keep, stamp = self._stamps_by_due[0]
            if now < due + (0.1 if self._stamp_count > _MOST_STAMPS else keep):
                return
            heapq.heappop(self._stamps_by_due)
            self._stamp_count -= len(self._keys_at.pop(stamp))

    def __getstate__(self) -> object:
        """Return the state in pickle format version 1, so that old and new pickles load in the same way.

        In that format `_claims` is a set and not a dict. `__setstate__` rebuilds the dict from
        `_claims_by_expiry`, which must therefore have exactly one entry for each member of the set.
        """
        with _lock:
            by_expiry = sorted((until, key) for key, until in self._claims.items())
            return copy.deepcopy(vars(self)) | {"_claims": set(self._claims), "_claims_by_expiry": by_expiry}

    def __setstate__(self, state: dict[str, Any]) -> None:
        claims = {key: until for until, key in state["_claims_by_expiry"]}
        # A turn belongs to the process that took it. Pickles of earlier releases hold no nonces.
        vars(self).update({"_last_nonces": {}} | state, _claims=claims, _turns={})

    def __repr__(self) -> str:
        return "MemoryLedger()"
