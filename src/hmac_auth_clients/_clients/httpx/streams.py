"""Reading a request's body once on httpx and httpx2, so that we send the same bytes that we sign."""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, aclosing, nullcontext
from types import ModuleType
from typing import Any

from httpx import Request

from ..._core.backends import Backend
from ..._core.body import Body, Spool, SpooledBody
from ..._core.errors import ConfigError
from ..._signer.call import Call
from .internals import forget_content


class SpooledStream:
    """A request's stream for a large body that is in a temporary file. It can be read any number of times."""

    def __init__(self, body: SpooledBody) -> None:
        self.body = body

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.body)

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self.body.read_in_thread()


class Library:
    """Stands for either httpx or httpx2. The two have the same API, but each accepts only its own classes."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module
        streams = module.SyncByteStream, module.AsyncByteStream
        self.spooled_stream = type("SpooledStream", (SpooledStream, *streams), {})

    def body_in(self, stream: Any) -> Body | None:
        """Return the body of a stream that can be read repeatedly, or None for any other kind of stream."""
        if isinstance(stream, self.module.ByteStream):
            return Body(b"".join(stream))
        if isinstance(stream, SpooledStream):
            stream.body.require_file()
            return stream.body
        return None

    def set_body(self, request: Request, data: bytes) -> None:
        request.stream = self.module.ByteStream(data)
        forget_content(request)
        request.read()  # so that hooks and mocks can use `.content`

    async def freeze(self, request: Request, call: Call, backend: Backend) -> Body:
        """Give `request` a body that reads the same every time, and a `Content-Length` to match."""
        body = self.body_in(request.stream)
        if body is None:
            with call.spool() as spool:
                body = await _collect(request.stream, spool, backend)
            if isinstance(body, SpooledBody):
                request.stream = self.spooled_stream(body)
            else:
                self.set_body(request, bytes(body))
        elif b"transfer-encoding" not in map(bytes.lower, dict(request.headers.raw)):
            return body
        request.headers.pop("Transfer-Encoding", None)
        # httpx's own `Content-Length` may be wrong: it gives a file's full size even if the file is read from
        # the middle.
        request.headers["Content-Length"] = str(body.size)
        return body


async def _collect(stream: Any, spool: Spool, backend: Backend) -> Body:
    if isinstance(stream, Iterable):
        # Test for a sync stream first, because a multipart stream is both sync and async, and its async form
        # would block the event loop while it reads files. On an async client, `backend.run` reads the sync
        # form in a thread.
        return await backend.run(spool.collect, stream)
    if not backend.is_async:
        raise ConfigError("a sync Client can't send an async body; use an AsyncClient")
    async with _closing(aiter(stream)) as chunks:
        async for chunk in chunks:
            await spool.awrite(chunk)
    return await spool.afinish()


def _closing(chunks: AsyncIterator[bytes]) -> AbstractAsyncContextManager[AsyncIterable[bytes]]:
    return aclosing(chunks) if isinstance(chunks, AsyncGenerator) else nullcontext(chunks)
