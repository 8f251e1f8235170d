"""Reading the start of a response's body, to see whether the vendor has refused our signature, and why.

The read is limited in time and in memory, and the user can still read the whole body afterwards.
"""

import socket
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress

from .._core.backends import Backend, run_sync
from .._core.deadlines import is_deadline
from .._core.tasks import BackgroundTask
from .._retry.answers import INSPECTED_BYTES

Read = Callable[[], Awaitable[bytes | None]]  # returns the next chunk, or None at the end of the body

# The most seconds to wait for the start of a body, so that a body that stalls does not hold up the call.
_TIMEOUT = 1.5
# The timeout is split into this many short waits. If the event loop is blocked for a while, that uses up only
# one of them, so a busy loop is not mistaken for a slow server.
_POLLS = 15


def may_stall(status: int, headers: Mapping[str, str], *, is_streamed: bool = True) -> bool:
    """Return whether a sync client must read this response's body in a thread, in case the body stalls.

    A refusal is rare, so it always gets a thread. But some vendors refuse a call with a 200, so that each of
    their successes must be read too, and a thread would add much to the cost of every call. A success needs
    none if its body is small, or if the caller is going to wait for the whole body anyway.

    Args:
        is_streamed: False if the caller is known not to have asked for a stream.
    """
    length = headers.get("content-length", "")
    is_small = length.isdecimal() and len(length) < 10 and int(length) <= INSPECTED_BYTES
    return status >= 300 or (is_streamed and not is_small)


def reader_of(chunks: Iterator[bytes]) -> Read:
    async def read() -> bytes | None:
        return next(chunks, None)

    return read


class Lookahead:
    """Reads the start of a body early, and keeps the chunks for whoever reads the response later.

    `read` returns the kept chunks and then the rest of the body. It also raises any error that the early read
    met.
    """

    def __init__(self, read: Read) -> None:
        self._read = read
        self._chunks: deque[bytes] = deque()
        self._error: Exception | None = None
        self._reader: BackgroundTask | None = None
        self._wanted = True
        self.saw_the_end = False

    @property
    def taken(self) -> bytes:
        return b"".join(self._chunks.copy())

    async def fill(self, backend: Backend, *, in_background: bool) -> None:
        """Read until the body ends, `INSPECTED_BYTES` have arrived, or the time is up.

        A read from a socket may stall, and interrupting it would lose the connection. With `in_background`,
        such a read can be left to finish. Don't use that for any other stream, which may work only in the
        current thread or task.
        """
        if in_background:
            await self._fill_in_background(backend)
        else:
            until = time.monotonic() + _TIMEOUT
            await self._read_ahead(lambda: time.monotonic() < until)
        # Any other error waits for whoever reads the body. But after a retry, nobody does.
        if self._error and is_deadline(self._error):
            raise self._error

    async def _fill_in_background(self, backend: Backend) -> None:
        self._reader = backend.start(lambda: self._read_ahead(lambda: self._wanted))
        try:
            for _ in range(_POLLS):
                if await self._reader.wait(_TIMEOUT / _POLLS):
                    break
        finally:
            self._wanted = False

    async def read(self) -> bytes | None:
        if self._reader and not self._chunks:
            await self._reader.wait()
        if self._chunks:
            return self._chunks.popleft()
        if self._error:
            raise self._error
        return None if self.saw_the_end else await self._read()

    @property
    def is_stalled(self) -> bool:
        """Whether the background thread of a sync client is still reading."""
        return self._reader is not None and not run_sync(self._reader.wait(0))

    def interrupt(self, fileno: Callable[[], int]) -> None:
        """If the background thread is stuck in a read, shut the socket down and let the thread end.

        Closing the socket would not wake the thread, and the close itself might block until the read ends.
        """
        if not (self._reader and self.is_stalled):
            return
        with (
            suppress(OSError, ValueError, AttributeError),  # the connection has been closed meanwhile
            socket.fromfd(fileno(), socket.AF_INET, socket.SOCK_STREAM) as connection,
        ):
            connection.shutdown(socket.SHUT_RDWR)
        # When its read fails, the thread closes the connection. If we gave the connection back to its pool
        # before that, the thread could close it under another request, such as our retry.
        run_sync(self._reader.wait(_TIMEOUT))

    async def stop(self) -> None:
        if self._reader:
            await self._reader.stop()

    async def _read_ahead(self, may_go_on: Callable[[], bool]) -> None:
        size = 0
        try:
            while size < INSPECTED_BYTES and may_go_on():
                chunk = await self._read()
                if chunk is None:
                    self.saw_the_end = True
                    return
                self._chunks.append(chunk)
                size += len(chunk)
        except Exception as error:
            self._error = error
