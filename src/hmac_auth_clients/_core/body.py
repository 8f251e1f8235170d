"""Request bodies that are read once and stored, so that the bytes sent are the bytes that were signed."""

import hashlib
import tempfile
import threading
import weakref
from collections.abc import AsyncIterator, Iterable, Iterator
from types import TracebackType
from typing import IO, Self

from .backends import ASYNC
from .errors import BodyTooLarge, ConfigError

# The number of bytes read or written at a time. A body larger than this is hashed in a thread, so that it
# does not hold up an event loop.
CHUNK = 256 * 1024
MEMORY_LIMIT = 4 * 1024 * 1024

Chunk = bytes | bytearray | memoryview | str


class Body:
    """A request's body. `size` is its length in bytes, iterating gives chunks, and `bytes()` gives it all."""

    __slots__ = ("_data", "_digests", "size")

    def __init__(self, data: bytes = b"") -> None:
        self.size = len(data)
        self._data = data
        self._digests: dict[str, bytes] = {}

    def __iter__(self) -> Iterator[bytes]:
        yield self._data

    def __bytes__(self) -> bytes:
        return b"".join(self)

    def __repr__(self) -> str:
        return f"<Body of {self.size:,} bytes>"

    @property
    def fingerprint(self) -> object:
        """A value for comparing bodies: two fingerprints are equal only if the bodies are sure to be equal.

        Holding a fingerprint, unlike holding the body, does not keep a temporary file open.
        """
        return self._data

    def digest(self, algorithm: str) -> bytes:
        """Return the body's hash by a `hashlib` algorithm, such as "sha256". The result is cached."""
        digest = self._digests.get(algorithm)
        if digest is None:
            hasher = hashlib.new(algorithm.lower(), self._data)
            if not self._data:  # a `SpooledBody` keeps its bytes in a file instead
                for chunk in self:
                    hasher.update(chunk)
            digest = self._digests[algorithm] = hasher.digest()
        return digest


class SpooledBody(Body):
    """A body in an unnamed temporary file, which is removed by `close()` or with the last reference."""

    __slots__ = ("__weakref__", "_file", "_hashers", "_lock", "_release")

    def __init__(self, file: IO[bytes] | None, size: int = 0, hashes: Iterable[str] = ()) -> None:
        super().__init__()
        # `append` updates these hashers, so that hashing the body does not need a second pass over the file.
        self._hashers = {name: hashlib.new(name.lower()) for name in hashes}
        self._file = file
        self.size = size
        self._lock = threading.Lock()
        self._release = weakref.finalize(self, _close_in_thread, file) if file else None

    def __len__(self) -> int:
        return self.size  # the requests library sets Content-Length from `len(body)`

    def __iter__(self) -> Iterator[bytes]:
        for offset in range(0, self.size, CHUNK):
            yield self._read(offset)

    def read_in_thread(self) -> AsyncIterator[bytes]:
        # This is not `__aiter__`, because urllib3-future refuses to send a body that has that method.
        return _ReadInThread(iter(self))

    def __reduce__(self) -> tuple[type[Self], tuple[None, int]]:
        return type(self), (None, self.size)

    def append(self, data: bytes | bytearray | memoryview) -> None:
        with self._lock:
            self.size += self.require_file().write(data)
            for hasher in self._hashers.values():
                hasher.update(data)

    @property
    def fingerprint(self) -> object:
        # Each body has its own lock, so the lock identifies this body. Returning `self` would keep the
        # temporary file open for as long as the fingerprint is kept.
        return self._lock

    def digest(self, algorithm: str) -> bytes:
        hasher = self._hashers.get(algorithm)
        return hasher.digest() if hasher else super().digest(algorithm)

    def without_file(self) -> "SpooledBody":
        """Return a placeholder that has this body's size, but not its temporary file.

        A response refers to its request. With the placeholder as that request's body, a user who keeps the
        response does not keep the file open too.
        """
        return SpooledBody(None, self.size)

    def close(self) -> None:
        with self._lock:
            self._file = None
        if self._release:
            self._release()

    def require_file(self) -> IO[bytes]:
        if self._file is None:
            raise ConfigError(
                "this request's large body was in a temporary file that has been removed;"
                " build the request again from its source"
            )
        return self._file

    def _read(self, offset: int) -> bytes:
        with self._lock:
            file = self.require_file()
            file.seek(offset)
            return file.read(CHUNK)


class _ReadInThread(AsyncIterator[bytes]):
    """Reads each chunk of a body's file in a thread, so that the disk does not hold up the event loop.

    This is a class rather than an async generator, because an HTTP client may drop it without closing it.
    trio gives a `ResourceWarning` for an async generator that is dropped unfinished.
    """

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks

    async def __anext__(self) -> bytes:
        if chunk := await ASYNC.run(lambda: next(self._chunks, b"")):
            return chunk
        raise StopAsyncIteration


def _close_in_thread(file: IO[bytes]) -> None:
    # Closing the file frees its space, which takes the kernel a tenth of a second for a gigabyte. The caller
    # may be on an event loop, so another thread closes the file and we wait only briefly.
    closer = threading.Thread(target=file.close, daemon=True)
    try:
        closer.start()
    except RuntimeError:  # the interpreter is shutting down
        file.close()
    else:
        closer.join(0.02)


class Spool:
    """Collects a stream into a `Body`. As a context manager, it removes its file if collecting fails."""

    def __init__(self, max_body: int, hashes: Iterable[str]) -> None:
        self._hashes = hashes
        self._max_body = max_body
        self._size = 0
        self._buffer = bytearray()
        self._spooled: SpooledBody | None = None
        self._abandoned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._abandoned = error is not None
        if self._abandoned and self._spooled is not None:
            self._spooled.close()

    def write(self, chunk: Chunk) -> None:
        data = _as_buffer(chunk)
        self._size += len(data)
        if self._size > self._max_body:
            raise BodyTooLarge(self._max_body)
        if self._size <= MEMORY_LIMIT or len(self._buffer) + len(data) < CHUNK:
            self._buffer += data
            return
        if self._spooled is None:
            self._spooled = SpooledBody(tempfile.TemporaryFile(), hashes=self._hashes)  # noqa: SIM115
        # If the task that called `awrite` has been cancelled, this worker thread may have opened the file
        # after `__exit__` ran. Closing the file here removes it, and makes the `append` below fail, which
        # stops the thread.
        if self._abandoned:
            self._spooled.close()
        self._spooled.append(self._buffer)
        self._spooled.append(data)
        self._buffer.clear()

    async def awrite(self, chunk: Chunk) -> None:
        # A write can touch the disk only if it takes the buffer's size to its next multiple of CHUNK, or if
        # the buffer has reached MEMORY_LIMIT (itself such a multiple). Any other write needs no thread.
        if len(self._buffer) % CHUNK + len(chunk) < CHUNK and len(self._buffer) < MEMORY_LIMIT:
            self.write(chunk)
        else:
            await ASYNC.run(self.write, chunk)

    def collect(self, chunks: Iterable[Chunk]) -> Body:
        for chunk in chunks:
            self.write(chunk)
        return self.finish()

    def finish(self) -> Body:
        if self._size <= MEMORY_LIMIT:
            return Body(bytes(self._buffer))
        assert self._spooled is not None
        self._spooled.append(self._buffer)
        return self._spooled

    async def afinish(self) -> Body:
        return self.finish() if self._spooled is None else await ASYNC.run(self.finish)


def _as_buffer(chunk: Chunk) -> bytes | bytearray | memoryview:
    if isinstance(chunk, bytes | bytearray):
        return chunk
    if isinstance(chunk, str):
        return chunk.encode()
    try:
        return memoryview(chunk).tobytes()
    except TypeError:
        raise ConfigError(
            f"a body must be made of bytes or text, not {type(chunk).__name__}; serialise it first"
        ) from None


def whole_body(data: Chunk | Body | None) -> Body:
    if isinstance(data, Body):
        return data
    return Body(b"" if data is None else bytes(_as_buffer(data)))
