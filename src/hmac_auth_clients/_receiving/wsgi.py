"""Middleware that verifies requests before they reach a WSGI app, such as one made with Flask or Django."""

import io
from collections.abc import Callable, Iterable, Iterator
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from .._core.backends import SYNC, run_sync
from .._core.request import to_text
from .._core.tracebacks import holds_secrets
from .guard import REFUSED, invites_a_redelivery
from .heads import RequestHead, raw_value
from .middleware import Middleware
from .paths import readings_of


class WsgiVerifier(Middleware[WSGIApplication]):
    """Middleware that lets only verified requests through to a WSGI app.

    The app finds the `Verified` result in `environ["hmac_auth"]`.

    Args:
        app: The WSGI application to wrap.
        verifier: Checks each guarded request.
        paths: The paths to guard, each with everything below it; all paths by default. They may be written
            with or without the prefix that the app is mounted under.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the app raises or answers 5xx.
        exempt_methods: The methods to let through unchecked, like `["GET"]` for an unsigned handshake.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
    """

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            return self._serve(environ, start_response)
        finally:
            del environ  # its headers may hold a credential, and error trackers record each frame's locals

    @holds_secrets
    def _serve(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        root, path = raw_value(environ, "SCRIPT_NAME"), raw_value(environ, "PATH_INFO")
        if not self._is_guarded(environ["REQUEST_METHOD"], *readings_of(to_text(root), to_text(path))):
            return self.app(environ, start_response)
        head = RequestHead.from_environ(environ)
        try:
            body = self._read_body(environ)
            verified = run_sync(self._verify(head, body, SYNC))
        except REFUSED as error:
            status, headers, answer = self._refusal(error, head)
            start_response(f"{status} {HTTPStatus(status).phrase}", headers)
            return [answer]
        environ.update(self._entries_for(verified, head))
        environ.update({"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))})
        environ.pop("HTTP_TRANSFER_ENCODING", None)
        if not self._allow_redelivery:
            return self.app(environ, start_response)
        return _Watched(self.app, environ, start_response, lambda: run_sync(self._release(verified, SYNC)))

    def _read_body(self, environ: WSGIEnvironment) -> bytes:
        size = self._check_declared_size(environ.get("CONTENT_LENGTH", ""))
        # With no Content-Length, reading to the end of the input could hang. It is safe only if the server
        # sets `wsgi.input_terminated`, so without that flag the body is taken to be empty.
        if size is None:
            size = self._max_body + 1 if environ.get("wsgi.input_terminated") else 0
        return self._read_at_most(environ["wsgi.input"].read, size)


class _Watched:
    """Runs an app and relays its response, calling `on_failure` if the app did not deal with the request.

    The middleware uses `on_failure` to forget the request, so that the sender may send it again.
    """

    def __init__(
        self,
        app: WSGIApplication,
        environ: WSGIEnvironment,
        start_response: StartResponse,
        on_failure: Callable[[], None],
    ) -> None:
        def watch(
            status: str, headers: list[tuple[str, str]], *rest: Any, **options: Any
        ) -> Callable[[bytes], object]:
            if invites_a_redelivery(int(status[:3]), (name for name, _ in headers)):
                # Make the verifier forget the request before the answer goes out. The sender may send it
                # again at once, and that copy must not be refused as a replay.
                on_failure()
            return start_response(status, headers, *rest, **options)

        self._on_failure = on_failure
        try:
            self._chunks = app(environ, watch)
        except BaseException:
            on_failure()
            raise

    def __iter__(self) -> Iterator[bytes]:
        try:
            for chunk in self._chunks:  # noqa: UP028 (`yield from` would close `_chunks` a second time)
                yield chunk
        except Exception:
            self._on_failure()
            raise

    def close(self) -> None:
        if hasattr(self._chunks, "close"):
            self._chunks.close()
