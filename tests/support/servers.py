"""Loopback servers that judge the bytes that reach them. Nothing here comes from the product."""

import select
import socket
import socketserver
import ssl
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import formatdate
from urllib.parse import urlsplit

import h2.config
import h2.connection
import h2.events
import h2.exceptions
import h2.settings
import trustme

from .checkers import RULES, Forged

AUTHORITY = trustme.CA()
_CERTIFICATE = AUTHORITY.issue_cert("127.0.0.1", "localhost", "vendor.test", "api.vendor.example")

DROP = object()  # as a reply: close the connection without an answer


@dataclass
class Seen:
    method: str
    target: str
    fields: list
    body: bytes
    version: str = "HTTP/1.1"
    scheme: str = "http"
    verdict: str = ""
    timestamp: float = 0.0
    age: float = 0.0

    def header(self, name):
        return ",".join(value for key, value in self.fields if key == name)


@dataclass
class Reply:
    status: int = 200
    body: object = b"ok"  # bytes, or an iterator of chunks
    headers: dict = field(default_factory=dict)
    delay: float = 0.0


def redirect(status, location):
    return Reply(status, b"", {"Location": location})


def dated(offset):
    """A Date header that is this many seconds from now."""
    return {"Date": formatdate(time.time() + offset, usegmt=True)}


class Listener(socketserver.ThreadingTCPServer):
    request_queue_size = 1024
    # On Windows, `shutdown` does not wake a connection's thread, so a server that stops can't wait for it.
    daemon_threads = sys.platform == "win32"

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), None)
        self.port = self.server_address[1]
        self.connections = set()
        self.failures = []
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def finish_request(self, connection, address):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with suppress(OSError, h2.exceptions.ProtocolError), connection.dup() as own:
                self.serve(own)
        except Exception as error:
            self.failures.append(error)

    def process_request(self, connection, address):
        self.connections.add(connection)
        super().process_request(connection, address)

    def close_request(self, connection):
        self.connections.discard(connection)
        super().close_request(connection)

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        for connection in self.connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()
        assert not self.failures


class Server(Listener):
    """One vendor. `replies` scripts the answers to accepted calls, and `routes` does so by path."""

    def __init__(self, vendor, *, tls=False, http2=False, max_streams=100, port=0):
        self.rules = RULES[vendor] if isinstance(vendor, str) else vendor
        self.seen, self.replies, self.routes, self.skew = [], deque(), {}, 0.0
        self.default = None  # if set, the answer to any call that is not scripted, signed or not
        self.date_error = 0.0  # how far a gateway's Date is from the clock that judges
        self._used, self._lock, self._max_streams = set(), threading.Lock(), max_streams
        self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH) if tls or http2 else None
        if self._tls:
            _CERTIFICATE.configure_cert(self._tls)
            self._tls.set_alpn_protocols(["h2"] if http2 else ["http/1.1"])
        super().__init__(port)
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def verdicts(self):
        return [request.verdict for request in self.seen]

    def reject_next(self, kind, **options):
        self.replies.append(Reply(*getattr(self.rules, kind), **options))

    def answer(self, request):
        now, request.scheme = time.time() + self.skew, self.url.partition(":")[0]
        with self._lock:
            request.verdict = self._judge(request, now)
            self.seen.append(request)
            route = self.routes.get(request.target.partition("?")[0], self.default)
            if request.verdict not in ("accepted", "unsigned"):
                reply = Reply(*getattr(self.rules, request.verdict))
            elif self.replies:
                reply = self.replies.popleft()
            elif route:
                reply = route(request) if callable(route) else route
            else:
                reply = Reply() if request.verdict == "accepted" else Reply(*self.rules.forged)
        if reply is DROP:
            raise ConnectionAbortedError
        self.closing.wait(reply.delay)
        headers = {
            "Date": formatdate(time.time() + self.skew + self.date_error, usegmt=True),
            **reply.headers,
        }
        return reply.status, {name: value for name, value in headers.items() if value is not None}, reply.body

    def _judge(self, request, now):
        if not any(request.header(name) for name in self.rules.headers):
            return "unsigned"
        try:
            request.timestamp, token = self.rules.check(request)
        except Forged:
            return "forged"
        request.age = now - request.timestamp
        if abs(request.age) > self.rules.window:
            return "stale"
        if token is not None and token in self._used:
            return "replayed"
        self._used.add(token)
        return "accepted"

    def serve(self, connection):
        if not self._tls:
            return self._serve_http1(connection)
        with self._tls.wrap_socket(connection, server_side=True) as secure:
            return (self._serve_http2 if secure.selected_alpn_protocol() == "h2" else self._serve_http1)(
                secure
            )

    def _serve_http1(self, connection):
        with connection.makefile("rb") as stream:
            while request := read_request(stream):
                status, headers, body = self.answer(request)
                whole = isinstance(body, bytes)
                framing = {"Content-Length": len(body)} if whole else {"Transfer-Encoding": "chunked"}
                head = "".join(f"{name}: {value}\r\n" for name, value in (framing | headers).items())
                head = f"HTTP/1.1 {status} Status\r\n{head}\r\n".encode("latin-1")
                connection.sendall(head + (body if whole and request.method != "HEAD" else b""))
                if not whole:
                    for chunk in body:
                        connection.sendall(b"%x\r\n%s\r\n" % (len(chunk), chunk))
                    connection.sendall(b"0\r\n\r\n")
                if headers.get("Connection") == "close":
                    return

    def _serve_http2(self, connection):
        peer = h2.connection.H2Connection(
            h2.config.H2Configuration(client_side=False, header_encoding="latin-1")
        )
        limit = {h2.settings.SettingCodes.MAX_CONCURRENT_STREAMS: self._max_streams}
        peer.local_settings = h2.settings.Settings(client=False, initial_values=limit)
        peer.initiate_connection()
        connection.sendall(peer.data_to_send())
        streams = {}
        while data := connection.recv(65536):
            for event in peer.receive_data(data):
                if isinstance(event, h2.events.RequestReceived):
                    streams[event.stream_id] = event.headers, bytearray()
                elif isinstance(event, h2.events.DataReceived):
                    streams[event.stream_id][1].extend(event.data)
                    peer.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                elif isinstance(event, h2.events.StreamEnded):
                    fields, body = streams.pop(event.stream_id)
                    pseudo = dict(fields)
                    fields = [("host", pseudo[":authority"]), *fields]
                    request = Seen(pseudo[":method"], pseudo[":path"], fields, bytes(body), "HTTP/2")
                    status, headers, reply = self.answer(request)
                    peer.send_headers(event.stream_id, [(":status", str(status)), *headers.items()])
                    for chunk in [reply] if isinstance(reply, bytes) else reply:
                        peer.send_data(event.stream_id, b"" if request.method == "HEAD" else chunk)
                        connection.sendall(peer.data_to_send())
                    peer.end_stream(event.stream_id)
                connection.sendall(peer.data_to_send())


class Resender(Server):
    """A gateway in front of `server` that loses the first answer, and sends that request again."""

    def __init__(self, server, meanwhile=lambda: None):
        self._server, self._meanwhile = server, meanwhile
        super().__init__(server.rules)

    def answer(self, request):
        if not self._server.seen:
            self._server.answer(replace(request))
            self._meanwhile()
        return self._server.answer(request)


def read_request(stream):
    line = stream.readline()
    if not line.endswith(b"\n"):
        return None
    method, target, _ = line.decode("latin-1").split(" ")
    lines = [line.decode("latin-1").partition(":") for line in iter(lambda: stream.readline().strip(), b"")]
    request = Seen(method, target, [(name.lower(), value.strip(" \t")) for name, _, value in lines], b"")
    if request.header("transfer-encoding"):
        while size := int(stream.readline() or b"0", 16):
            request.body += stream.read(size + 2)[:-2]
        stream.readline()
        return request
    size = int(request.header("content-length") or 0)
    request.body = stream.read(size)
    return request if len(request.body) == size else None


class Proxy(Listener):
    """Forwards plain requests and tunnels the rest, only ever to loopback. `ports` redirects 80 and 443."""

    def __init__(self, ports=None):
        self.seen, self._ports = [], ports or {}
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}"

    def serve(self, connection):
        with connection.makefile("rb") as stream:
            while request := read_request(stream):
                self.seen.append(request)
                tunnel = request.method == "CONNECT"
                url = urlsplit(f"//{request.target}" if tunnel else request.target)
                port = url.port or 80
                with socket.create_connection(("127.0.0.1", self._ports.get(port, port))) as upstream:
                    if tunnel:
                        connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                        return _pipe(connection, upstream)
                    target = "/" + request.target.removeprefix(f"http://{url.netloc}").removeprefix("/")
                    fields = [  # the body has been read whole, so it is no longer in chunks
                        ("content-length", len(request.body))
                        if name == "transfer-encoding"
                        else (name, value)
                        for name, value in request.fields
                    ]
                    head = "".join(f"{name}: {value}\r\n" for name, value in fields)
                    upstream.sendall(
                        f"{request.method} {target} HTTP/1.1\r\n{head}\r\n".encode("latin-1") + request.body
                    )
                    upstream.shutdown(socket.SHUT_WR)
                    if not (answer := b"".join(iter(lambda: upstream.recv(65536), b""))):
                        break
                    connection.sendall(answer)
        return None


def _pipe(one, other):
    while True:
        for ready in select.select([one, other], [], [])[0]:
            if not (data := ready.recv(65536)):
                return
            (other if ready is one else one).sendall(data)
