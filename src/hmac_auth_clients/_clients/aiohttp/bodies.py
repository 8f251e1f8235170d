"""Request and response bodies on aiohttp.

A request's body is frozen: it is read once, so that the request, and any redirect or retry, sends the bytes
that were signed. The start of a response's body is read in a way that lets the user still read all of it.
"""

import zlib
from contextlib import suppress
from typing import Any, cast

from aiohttp import ClientError, ClientRequest, ClientResponse, hdrs
from aiohttp.abc import AbstractStreamWriter
from aiohttp.payload import BytesPayload, Payload

from ..._core.backends import ASYNC
from ..._core.body import Body, Spool, SpooledBody
from ..._retry.answers import INSPECTED_BYTES
from ..._signer.call import Call
from ..lookahead import Lookahead
from .internals import describe_payload, unread


class _Frozen(Payload):
    """A payload that writes the signed bytes every time, even if their source could be read only once."""

    def __init__(self, body: Body, source: object) -> None:
        # The headers are kept because, after a 307, aiohttp takes the Content-Type from the payload.
        super().__init__(body, headers=source.headers if isinstance(source, Payload) else None)
        self.body = body
        describe_payload(self, body.size)  # the `Exchange` closes any temporary file when the call ends

    async def write(self, writer: AbstractStreamWriter) -> None:
        if isinstance(self.body, SpooledBody):
            async for chunk in self.body.read_in_thread():
                await writer.write(chunk)
        else:
            await writer.write(bytes(self.body))

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return bytes(self.body).decode(encoding, errors)

    async def as_bytes(self, encoding: str = "utf-8", errors: str = "strict") -> bytes:
        return bytes(self.body)


class _SpoolWriter:
    """Collects what a payload writes into a `Spool`, in place of the writer that sends it to the socket.

    aiohttp's `compress=` option is applied here, because the signature must cover the compressed bytes.
    """

    def __init__(self, spool: Spool, coding: object) -> None:
        self._spool = spool
        self._compressor = zlib.compressobj(wbits=31 if coding == "gzip" else 15) if coding else None

    async def write(self, chunk: bytes) -> None:
        await self._spool.awrite(
            await ASYNC.run(self._compressor.compress, chunk) if self._compressor else chunk
        )

    async def finish(self) -> Body:
        if self._compressor:
            await self._spool.awrite(self._compressor.flush())
        return await self._spool.afinish()


async def freeze(request: ClientRequest, call: Call) -> Body:
    source = request.body
    if not isinstance(source, Payload):
        return Body()
    if isinstance(source, _Frozen):
        # After a 307 redirect, aiohttp reuses the payload that we made for the previous request, but turns
        # the caller's `compress=` and `chunked=` back on. Turn them off, or the bytes would change after
        # signing.
        _send_as_is(request, source.body.size)
        return source.body
    length = _callers_length(request, source)
    if isinstance(source, BytesPayload) and not request.compress:
        body = Body(bytes(await source.as_bytes())[:length])
    else:
        with call.spool() as spool:
            writer = _SpoolWriter(spool, request.compress)
            await source.write_with_length(cast(Any, writer), length)
            body = await writer.finish()
    _send_as_is(request, body.size)
    await request.update_body(_Frozen(body, source))
    return body


def frozen_body_of(request: ClientRequest) -> Body:
    return request.body.body if isinstance(request.body, _Frozen) else Body()


async def replace_body(request: ClientRequest, body: Body) -> None:
    _send_as_is(request, body.size)
    await request.update_body(_Frozen(body, request.body) if body.size else None)


def _callers_length(request: ClientRequest, source: Payload) -> int | None:
    """Return the `Content-Length` that the caller has set, or None if it does not limit the body.

    aiohttp sends no more of the body than that length, so we must sign no more.
    """
    declared = request.headers.get(hdrs.CONTENT_LENGTH, "")
    is_callers = declared.isdecimal() and int(declared) != source.size and not request.compress
    return int(declared) if is_callers else None


def _send_as_is(request: ClientRequest, size: int) -> None:
    request.compress = request.chunked = None
    request.headers.popall(hdrs.TRANSFER_ENCODING, None)
    request.headers[hdrs.CONTENT_LENGTH] = str(size)


async def peek_body(response: ClientResponse) -> bytes:
    """Return the start of the decompressed body, which may say why the vendor refused the request.

    The user can still read the body from its first byte. If our read fails, the user's read raises the error.
    """

    async def read() -> bytes | None:
        return await response.content.read(INSPECTED_BYTES) or None

    if response.content.at_eof():
        # The body is empty, or a middleware that comes after ours has read it, and aiohttp has kept it.
        with suppress(ClientError):
            return (await response.read())[:INSPECTED_BYTES]
    ahead = Lookahead(read)
    try:
        await ahead.fill(ASYNC, in_background=True)
    except BaseException:
        response.close()
        raise
    finally:
        # Cancelling a stalled read is safe on aiohttp: no data is lost, and the connection stays open.
        await ahead.stop()
    unread(response, ahead.taken)
    return ahead.taken[:INSPECTED_BYTES]


async def release(rejection: ClientResponse) -> None:
    """Free the connection of a response whose request we are about to retry.

    If the response's whole body has arrived, it is read first, so that the user can still see it in the final
    response's `history`.
    """
    if rejection.content.is_eof() and not rejection.content.exception():
        await rejection.read()
    else:
        rejection.close()
