"""The `Ledger` base class, and helpers that all ledgers share."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from .._core.errors import ConfigError, LedgerError

# When `Ledger.reserve` finds a timestamp taken, it looks this many times `step_ms` ahead, and jumps there if
# that timestamp is taken too. Getting past thousands of taken timestamps thus costs only a few hundred
# look-ups. Any free timestamp that is jumped over stays available to a later search.
STRIDE = 64

# How many seconds a store keeps a key's last nonce. By then, every host's clock has passed that nonce.
KEEP_NONCE = 86_400

Reservation = tuple[bytes, int, int, float]  # the arguments of `reserve`


class Ledger(ABC):
    """The base class of ledgers, which record the timestamps, signatures and nonces that have been used.

    A subclass must implement `reserve` and `claim`, and the other methods are optional. A `key` is a hash
    that names an entry in the store, and is never a signing key. Each operation must be atomic, and must
    raise `LedgerError` if the store fails.

    Attributes:
        blocks: Whether the ledger does I/O. If so, async code calls the ledger from a thread.
    """

    blocks = True

    @abstractmethod
    def reserve(self, key: bytes, start_ms: int, step_ms: int, keep: float) -> int:
        """Take and return a timestamp that is free for `key`: `start_ms`, or a multiple of `step_ms` later.

        Requests that could get equal signatures share a `key`. Giving each its own timestamp stops the vendor
        from refusing one as a replay of another.

        The timestamp stays taken until `keep` seconds after the time that it names, counting `start_ms` as
        the present. For example, a timestamp 2 s after `start_ms` stays taken for `keep + 2` seconds.
        """

    @abstractmethod
    def claim(self, key: bytes, now: float, until: float) -> bool:
        """Record `key` as used until the Unix time `until`. Return False if it is already recorded.

        `key` stands for a received signature or nonce, so a verifier takes False to mean a replay.
        """

    def reserve_many(self, reservations: Sequence[Reservation]) -> list[int]:
        """Call `reserve` for each reservation, in order, and return the timestamps.

        Override this to make just one round trip to the store. Concurrent async calls will then be batched to
        share that trip.
        """
        return [self.reserve(*reservation) for reservation in reservations]

    def release(self, key: bytes) -> None:
        """Undo `claim`, so that the signature or nonce that `key` stands for is accepted again.

        This is needed only when the receiver's handler has failed and the sender delivers the same request
        again. That second delivery would otherwise be refused as a replay.
        """
        raise NotImplementedError

    def take_turn(self, key: bytes, owner: bytes, seconds: float) -> bool:
        """Give `owner` a lease on `key` for `seconds` from now. Return False if another owner has one.

        An owner that has the lease already gets it renewed. All who ask for one key give the same `seconds`.

        This method, `end_turn` and `next_nonce` let processes share a key whose nonce must rise. Without
        them, each process keeps only its own requests in order.
        """
        raise _cannot_order_nonces(self)

    def end_turn(self, key: bytes, owner: bytes) -> None:
        """End the lease on `key`, but only if `owner` still has it."""
        raise _cannot_order_nonces(self)

    def next_nonce(self, key: bytes, at_least: int) -> int:
        """Record and return `at_least`, or one more than the last result for `key` if that is higher.

        The numbers need 63 bits, which is more than a float holds exactly.
        """
        raise _cannot_order_nonces(self)

    def close(self) -> None:  # noqa: B027 (not every ledger has something to close)
        """Release connections. The next use opens them again."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a deep copy of an HTTP client must share the original's record of what was used


def _cannot_order_nonces(ledger: Ledger) -> LedgerError:
    name = type(ledger).__name__
    return LedgerError(
        f"{name} can't keep rising nonces in order; give it take_turn, end_turn and next_nonce"
    )


def hashed_key(identity: bytes) -> bytes:
    return hashlib.sha256(identity).digest()[:16]


def checked_ledger(ledger: object) -> Ledger:
    if not isinstance(ledger, Ledger):
        raise ConfigError("ledger must be a MemoryLedger(), a SqliteLedger(path) or a RedisLedger(url)")
    return ledger
