"""Lets concurrent async tasks reserve their timestamps in a shared ledger in batches.

A ledger records the timestamps that are taken, so that two equal requests do not get the same signature. Each
use of one that does I/O, such as Redis, costs a switch to a thread and a round trip. A batch pays that once.
"""

from .._core.backends import ASYNC
from .._core.errors import LedgerError
from .._core.tasks import BackgroundTask
from .._ledgers.base import Ledger, Reservation

# The most reservations in one batch. With a limit, the callers of one batch can get on with their work while
# the ledger serves the next.
_LARGEST = 50


class _Batch:
    """The reservations that go to the ledger together, and the timestamps or the error that came back."""

    def __init__(self) -> None:
        self.done = ASYNC.event()
        self.reservations: list[Reservation] = []
        self.stamps: list[int] | None = None
        self.error: Exception | None = None


class _Queue:
    """The batches that are waiting for one ledger on one event loop. The queue is removed once it is empty.

    The first batch is sent at once, and the next fills meanwhile, so no call waits for a batch to fill. The
    queue sends the batches from a task of its own, so cancelling one caller does not affect the others.
    """

    def __init__(self, ledger: Ledger, key: tuple[int, object]) -> None:
        self._ledger = ledger
        self._key = key
        self._waiting: list[_Batch] = []
        self._worker: BackgroundTask | None = None

    def add(self, reservation: Reservation) -> tuple[_Batch, int]:
        """Add `reservation` to a batch, and return that batch and the reservation's index in it."""
        if not self._waiting or len(self._waiting[-1].reservations) == _LARGEST:
            self._waiting.append(_Batch())
        batch = self._waiting[-1]
        batch.reservations.append(reservation)
        # Start the worker only after the reservation is queued. An eager task begins to run before `start`
        # returns, and would otherwise find the queue empty.
        if self._worker is None:
            self._worker = ASYNC.start(self._serve, if_never_begun=self._close)
        return batch, len(batch.reservations) - 1

    async def _serve(self) -> None:
        serving: list[_Batch] = []
        try:
            while self._waiting:
                batch = self._waiting.pop(0)
                serving = [batch]
                try:
                    batch.stamps = await ASYNC.run(self._ledger.reserve_many, batch.reservations)
                # Fail the waiting batches too. The ledger is down, and each of them would otherwise wait out
                # the same timeout in turn.
                except LedgerError as error:
                    serving, self._waiting = serving + self._waiting, []
                    for failed in serving:
                        failed.error = error
                except Exception as error:
                    batch.error = error
                _wake(serving)
        finally:
            _wake(serving)
            self._close()

    def _close(self) -> None:
        del _queues[self._key]
        _wake(self._waiting)


def _wake(batches: list[_Batch]) -> None:
    for batch in batches:
        batch.done.set()


_queues: dict[tuple[int, object], _Queue] = {}


async def reserve_in_a_batch(ledger: Ledger, reservation: Reservation) -> int:
    key = id(ledger), ASYNC.current_loop()
    # If the background task that sends the batches is cancelled, our batch ends with neither timestamps nor
    # an error. The caller still needs a timestamp, so the loop then puts the reservation in a new queue.
    while True:
        if key not in _queues:
            _queues[key] = _Queue(ledger, key)
        batch, index = _queues[key].add(reservation)
        await batch.done.wait()
        if batch.stamps is not None:
            return batch.stamps[index]
        if batch.error:
            raise batch.error
