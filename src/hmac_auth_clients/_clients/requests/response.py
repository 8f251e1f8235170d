"""Reading the start of a response on requests, to see whether the vendor has refused our signature.

If we then retry the request, `keep_in_history` lists that response in the final response's `history`.
"""

import io
from collections.abc import Generator
from typing import Any

from requests import Response
from urllib3 import HTTPResponse
from urllib3.exceptions import ConnectTimeoutError, ProxyError
from urllib3.util.retry import RequestHistory

from ..._core.backends import SYNC, run_sync
from ..._core.tasks import ThreadTask
from ..._retry.answers import INSPECTED_BYTES
from ..decoding import decoded_start
from ..lookahead import Lookahead, may_stall, reader_of
from .internals import cookie_source, fileno_of, is_read

_READ_SIZE = 8192
_HTTP2 = 20  # as a response's `version`; requests speaks it only through urllib3-future


class _Resumed(io.RawIOBase):
    """A response's whole undecoded body, as a file, although we have already read its start from `raw`.

    It returns the bytes that we read early, which `self.ahead` keeps, and then the rest.
    """

    def __init__(self, raw: HTTPResponse) -> None:
        self._raw = raw
        self._unread = b""
        self._ended = False
        self.on_a_socket = raw.connection is not None
        if self.on_a_socket and hasattr(raw, "read1"):
            # `read1` returns the bytes that have arrived, and does not wait for a full `_READ_SIZE`.
            chunks = iter(lambda: raw.read1(_READ_SIZE, decode_content=False), b"")
        else:
            chunks = raw.stream(_READ_SIZE, decode_content=False)
        self.ahead = Lookahead(reader_of(chunks))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread or run_sync(self.ahead.read()) or b""
        size = min(len(buffer), len(data))
        buffer[:size], self._unread = data[:size], data[size:]
        self._ended = not data
        return size

    def read1(self, size: int = -1) -> bytes | None:
        return self.read(size if size > 0 else _READ_SIZE)

    def isclosed(self) -> bool:
        """Return whether the body has ended or been closed.

        urllib3 calls this because it expects an http.client response, which closes itself at the end of its
        body.
        """
        return self._ended or self.closed

    def close(self) -> None:
        super().close()
        # Other calls may share an HTTP/2 connection, so its socket must stay open.
        if self._raw.version != _HTTP2:
            self.ahead.interrupt(lambda: fileno_of(self._raw))
        # The read goes on over HTTP/2, and on Windows, where shutting a socket down does not wake its reader.
        # Closing the response would wait for that read, so another thread does it.
        if self.ahead.is_stalled:
            ThreadTask(self._release)
        else:
            self._release()

    def _release(self) -> None:
        self._raw.close()
        self._raw.release_conn()


class _ResumedResponse(HTTPResponse):
    """Replaces `response.raw` after we read the start of the body, so that the user can read all of it.

    The body comes from `resumed`. The connection stays with the original response, `raw`, so whatever
    concerns the connection is passed on to that.
    """

    def __init__(self, raw: HTTPResponse, resumed: _Resumed) -> None:
        self._replaced, self._resumed = raw, resumed
        super().__init__(
            resumed,
            headers=raw.headers,
            status=raw.status,
            version=raw.version,
            reason=raw.reason,
            msg=raw.msg,
            retries=raw.retries,
            request_url=raw.geturl(),
            original_response=cookie_source(raw),
            preload_content=False,
            decode_content=raw.decode_content,
            auto_close=raw.auto_close,
            enforce_content_length=False,  # `raw` already does this as we read from it
        )
        # The constructor takes no length, and only some releases of urllib3 have the other two.
        for name in ("length_remaining", "version_string", "strict"):
            if hasattr(raw, name):
                setattr(self, name, getattr(raw, name))

    def __getattr__(self, name: str) -> Any:
        """Return an attribute that only the original has, such as one that the user's adapter gave it."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._replaced, name)

    @property
    def connection(self) -> Any:
        return self._replaced.connection

    @property
    def trailers(self) -> Any:
        """The headers that came after the body, which only urllib3-future keeps."""
        return self.__getattr__("trailers")

    def fileno(self) -> int:
        return self._replaced.fileno()

    # urllib3 has had this method since 2.3, and a program may look for it before calling it.
    if hasattr(HTTPResponse, "shutdown"):

        def shutdown(self) -> None:
            # If we have read the whole body, the connection is back in its pool, and no read is left to stop.
            if self.connection is not None:
                self._replaced.shutdown()

    def release_conn(self) -> None:
        # Closing releases the connection by itself. And while our thread is still reading from the
        # connection, no other request may have it.
        if not (self._resumed.closed or self._resumed.ahead.is_stalled):
            self._replaced.release_conn()

    def read_chunked(
        self, amt: int | None = None, decode_content: bool | None = None
    ) -> Generator[bytes, None, None]:
        """Yield the pieces of a chunked body, whose chunks the original response has already parsed."""
        return self.stream(amt, decode_content) if self.chunked else super().read_chunked(amt, decode_content)

    def stream(
        self, amt: int | None = 2**16, decode_content: bool | None = None
    ) -> Generator[bytes, None, None]:
        """Yield each piece of the body as soon as it arrives.

        urllib3's own `stream` does that only when it parses a chunked body itself. Here the original response
        has already parsed the chunks, so urllib3 would wait for `amt` bytes.
        """
        if not hasattr(HTTPResponse, "read1"):
            yield from super().stream(amt or _READ_SIZE, decode_content)
            return
        # urllib3-future's `read1` also waits for `amt` bytes if it is asked to decode, so we avoid asking.
        decode_content = decode_content and "Content-Encoding" in self.headers
        while piece := self.read1(amt or _READ_SIZE, decode_content):
            yield piece


def peek_body(response: Response, *, is_streamed: bool) -> bytes:
    """Return the start of the decoded body.

    The user can still read the body from its first byte, including through `response.raw`.
    """
    raw: Any = response.raw
    if not isinstance(raw, HTTPResponse) or is_read(response):
        return (response.content or b"")[:INSPECTED_BYTES]
    resumed = _Resumed(raw)
    response.raw = _ResumedResponse(raw, resumed)
    is_worth_a_thread = may_stall(response.status_code, response.headers, is_streamed=is_streamed)
    run_sync(resumed.ahead.fill(SYNC, in_background=resumed.on_a_socket and is_worth_a_thread))
    return decoded_start(resumed.ahead.taken, raw.headers.get("Content-Encoding", "")) or b""


def is_a_failure_to_connect(error: Exception | None) -> bool:
    """Return whether an attempt of urllib3's that ended with `error` can't have reached the vendor."""
    cause = error.original_error if isinstance(error, ProxyError) else error
    return isinstance(cause, ConnectTimeoutError)  # a refused connection is of this class too


def earlier_copies(response: Response) -> list[RequestHistory]:
    """Return the attempts that urllib3's `Retry` wrote before the one which got this response."""
    history = getattr(getattr(response.raw, "retries", None), "history", ())
    return [attempt for attempt in history if not is_a_failure_to_connect(attempt.error)]


class _AfterRejection(Response):
    """A response whose `history` keeps the rejection: the earlier response that made us retry the request.

    After following redirects, requests overwrites `history` with the redirects alone. This class puts the
    rejection back in its place among them.
    """

    _rejection: tuple[Response, int] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "history" and self._rejection:
            rejection, position = self._rejection
            value = [*value[:position], rejection, *value[position:]] if rejection not in value else value
        super().__setattr__(name, value)


def keep_in_history(response: Response, rejection: Response, position: int, *, redirected: bool) -> None:
    if redirected and type(response) is Response:
        response.__class__ = _AfterRejection
        vars(response)["_rejection"] = rejection, position
    response.history = [rejection]
