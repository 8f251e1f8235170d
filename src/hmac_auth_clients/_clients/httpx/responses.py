"""Reading the start of a response on httpx or httpx2, without using it up."""

import functools
from collections.abc import AsyncIterator, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from httpx import Response

from ..._core.backends import Backend, run_sync
from ..._retry.answers import INSPECTED_BYTES
from ..decoding import decoded_start
from ..lookahead import Lookahead, may_stall


class ResumedStream:
    """Replaces a response's stream, so that the user still gets the whole body after we have read its start.

    It yields the chunks that we read early, which `self.ahead` keeps, and then the rest of the stream.
    """

    def __init__(self, response: Response, backend: Backend) -> None:
        stream: Any = response.stream
        self._stream = stream
        is_shared = response.http_version == "HTTP/2"
        self._own_connection = None if is_shared else response.extensions.get("network_stream")
        self._rest: Any = aiter(stream) if backend.is_async else iter(stream)
        self._is_async = backend.is_async
        self._is_released = False
        self.ahead = Lookahead(self._next_chunk)

    def __iter__(self) -> Iterator[bytes]:
        while (chunk := run_sync(self.ahead.read())) is not None:
            yield chunk

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while (chunk := await self.ahead.read()) is not None:
            yield chunk

    def close(self) -> None:
        if connection := self._own_connection:
            self.ahead.interrupt(lambda: connection.get_extra_info("socket").fileno())
        run_sync(self._release())

    async def aclose(self) -> None:
        await self.ahead.stop()
        if hasattr(self._rest, "aclose"):
            await self._rest.aclose()
        await self._release()

    async def _next_chunk(self) -> bytes | None:
        chunk: bytes | None = await anext(self._rest, None) if self._is_async else next(self._rest, None)
        if chunk is None:
            # httpcore frees a connection only when its stream is closed, so close it as soon as the body
            # ends. If the vendor has refused our key, the call may next wait for the user's function to load
            # new credentials (see `Rotating`), and that function may need a connection from the same pool.
            await self._release()
        return chunk

    async def _release(self) -> None:
        if self._is_released:
            return
        if self._is_async:
            await self._stream.aclose()
        else:
            self._stream.close()
        self._is_released = True

    @property
    def elapsed(self) -> object:
        # httpx2 reads a response's elapsed time from its stream, so pass on the original stream's value.
        return getattr(self._stream, "elapsed", None)


class BodyStart(NamedTuple):
    """The start of a response's decoded body, and whether that start is the whole body."""

    content: bytes
    is_whole: bool


async def peek_body(library: ModuleType, response: Response, backend: Backend) -> BodyStart:
    if response.is_stream_consumed:  # a mock or a transport has already read the body
        try:
            return BodyStart(response.content[:INSPECTED_BYTES], is_whole=True)
        except library.ResponseNotRead:
            return BodyStart(b"", is_whole=False)
    stream = response.stream = _resumed_stream_for(library)(response, backend)
    # httpx does not tell an auth whether the caller has asked for a stream. On an event loop, reading in the
    # background costs only a task.
    is_worth_it = backend.is_async or may_stall(response.status_code, response.headers)
    await stream.ahead.fill(backend, in_background=is_worth_it and "network_stream" in response.extensions)
    # Read this flag before `taken`. The background reader may still be adding chunks, and in the other order
    # we could take part of the body and then believe that it was the whole.
    saw_the_end = stream.ahead.saw_the_end
    content = decoded_start(stream.ahead.taken, response.headers.get("Content-Encoding", ""))
    return BodyStart(content or b"", saw_the_end and content is not None and len(content) < INSPECTED_BYTES)


@functools.cache
def _resumed_stream_for(library: ModuleType) -> Any:
    return type("ResumedStream", (ResumedStream, library.SyncByteStream, library.AsyncByteStream), {})
