"""A fake vendor that listens on a loopback socket, so that any HTTP client can be tested against it."""

import io
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Self

from .._core.clock import system_time
from .._core.errors import ConfigError
from .._core.tracebacks import holds_secrets
from .._receiving.keys import Tenants
from .._receiving.received import received, target_over
from .._schemes.scheme import Scheme
from ._framing import read_body
from ._vendor import Vendor

_POLL_SECONDS = 0.02  # how often a waiting thread checks whether the server is stopping


class LocalVendor(Vendor):
    """A server on loopback that answers and rejects as the vendor does. Use it as a context manager.

    `url` is the server's address, and `requests` lists the requests that have arrived. `port=0` picks a free
    port.
    """

    @holds_secrets
    def __init__(
        self,
        scheme: Scheme | Tenants,
        *more: Scheme | Tenants,
        skew: float = 0.0,
        clock: Callable[[], float] = system_time,
        port: int = 0,
    ) -> None:
        super().__init__(scheme, *more, skew=skew, clock=clock)
        self._port = port
        self._server: _Server | None = None

    @property
    def url(self) -> str:
        """The server's base URL, like `http://127.0.0.1:49152`."""
        if self._server is None:
            raise ConfigError("the server is not running; use `with LocalVendor(scheme) as vendor:`")
        return f"http://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self) -> Self:
        # Call the user's `clock` once, so that a faulty one raises in the test and not in a server thread.
        self._now()
        self._server = _Server(self, self._port)
        return self

    def __exit__(self, *error: object) -> None:
        if self._server is not None:
            self._server.stop()
            self._server = None


class _Server(ThreadingTCPServer):
    """Serves each connection in a thread, and can stop while some are still open."""

    # This option lets a server take the port of one that has just stopped. On Windows, it would also let a
    # server take the port of one that is still running.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 1024

    def __init__(self, vendor: Vendor, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.vendor = vendor
        self.stopping = threading.Event()
        self._accepting = threading.Thread(target=self.serve_forever, args=(_POLL_SECONDS,), daemon=True)
        self._accepting.start()

    def stop(self) -> None:
        self.stopping.set()
        self.shutdown()
        self._accepting.join()
        self.server_close()  # which waits for every connection's thread


class _Stream(io.BufferedIOBase):
    """Reads from a connection and writes to it, and gives up when the server stops.

    A client may keep its connection open for as long as it likes. On Windows, shutting a socket down does not
    wake a thread that is blocked on it, so the thread waits in short steps instead.
    """

    def __init__(self, connection: socket.socket, stopping: threading.Event) -> None:
        connection.settimeout(_POLL_SECONDS)
        self._connection = connection
        self._stopping = stopping

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._when_ready(self._connection.recv_into, buffer)

    def write(self, data: Any) -> int:
        unsent = memoryview(data)
        while unsent:
            sent = self._when_ready(self._connection.send, unsent)
            unsent = unsent[sent:]
        return len(data)

    def _when_ready(self, transfer: Callable[[memoryview], int], buffer: memoryview) -> int:
        while not self._stopping.is_set():
            with suppress(TimeoutError):
                return transfer(buffer)
        raise ConnectionAbortedError


class _Handler(BaseHTTPRequestHandler):
    """Passes each request to the `LocalVendor` byte for byte, since any change could break its signature."""

    protocol_version = "HTTP/1.1"
    server: _Server

    def setup(self) -> None:
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        stream = _Stream(self.request, self.server.stopping)
        self.rfile, self.wfile = io.BufferedReader(stream), stream

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def __getattr__(self, name: str) -> Callable[[], None]:
        if name.startswith("do_"):  # the base class looks up `do_GET` and so on, and we serve every method
            return self._serve
        raise AttributeError(name)

    def _serve(self) -> None:
        try:
            body = read_body(self.rfile, self.headers["Content-Length"], self.headers["Transfer-Encoding"])
        except ValueError:
            self.send_error(400, "The body is shorter than declared, or badly framed")
            return
        # `self.path` turns a leading `//` into `/`, which would no longer be the path that the client signed.
        target = self.requestline.split()[1].encode("latin-1")
        fields = [(name, value.encode("latin-1")) for name, value in self.headers.items()]
        status, headers, reply = self.server.vendor._answer(
            received(self.command, target_over("http", target), fields, body)
        )
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() != "content-length":
                self.send_header(name, value)
        has_body = status not in (204, 304)
        if has_body:
            self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        if has_body and self.command != "HEAD":
            self.wfile.write(reply)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, because `LocalVendor.requests` already records each request."""
