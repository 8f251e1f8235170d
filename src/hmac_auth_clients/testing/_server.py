"""A fake vendor that listens on a loopback socket, so that any HTTP client can be tested against it."""

import socket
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
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._server is not None:
            self._server.stop()
            self._server = None


class _Server(ThreadingTCPServer):
    """Serves each connection in a thread, and can stop while some are still open."""

    allow_reuse_address = True
    request_queue_size = 1024

    def __init__(self, vendor: Vendor, port: int) -> None:
        self.vendor = vendor
        self._connections: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def stop(self) -> None:
        self.shutdown()
        # `server_close` waits for every connection's thread, and would hang while a client keeps an idle
        # connection open. Shutting the connection down ends the thread that is reading from it.
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    """Passes each request to the `LocalVendor` byte for byte, since any change could break its signature."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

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
