"""Verifies requests before they reach an ASGI app, either as middleware or on a FastAPI route."""

from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from .._core.backends import ASYNC
from .._core.request import to_text
from .._core.tracebacks import holds_secrets
from .guard import REFUSED, ErrorResponse, Guard, invites_a_redelivery
from .heads import RequestHead
from .middleware import Middleware
from .paths import readings_of
from .verified import Verified

Scope = MutableMapping[str, Any]
AsgiMessage = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[AsgiMessage]]
Send = Callable[[AsgiMessage], Awaitable[None]]
App = Callable[..., Awaitable[None]]


class AsgiGuard(Guard):
    """Checks an ASGI request, for the middleware and for FastAPI's routes."""

    @holds_secrets
    async def _run(self, app: App, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on to `app` if it is verified, with the result added to `scope`."""
        is_http = scope["type"] == "http"
        head = RequestHead.from_scope(scope)
        try:
            body = await self._read_body(scope, receive) if is_http else b""
            if body is None:
                return
            verified = await self._verify(head, body, ASYNC)
        except REFUSED as error:
            await _send_refusal(self._refusal(error, head), scope, send)
            return
        unread = [{"type": "http.request", "body": body, "more_body": False}] if is_http else []

        async def receive_again() -> AsgiMessage:
            return unread.pop() if unread else await receive()

        scope.update(self._entries_for(verified, head))
        if self._allow_redelivery and is_http:
            await self._run_watching(app, verified, scope, receive_again, send)
        else:
            await app(scope, receive_again, send)

    async def _run_watching(
        self, app: App, verified: Verified, scope: Scope, receive: Receive, send: Send
    ) -> None:
        acknowledged = False

        async def watch(message: AsgiMessage) -> None:
            nonlocal acknowledged
            if message["type"] == "http.response.start" and _invites_a_redelivery(message):
                # Make the verifier forget the request before the answer goes out. The sender may send it
                # again at once, and that copy must not be refused as a replay.
                await self._release(verified, ASYNC)
            await send(message)
            acknowledged |= message["type"] != "http.response.start" and not message.get("more_body")

        try:
            await app(scope, receive, watch)
        finally:
            # If the app ended without a complete response, the sender sees a failure and may send the request
            # again, so the verifier must forget it. If the app failed after its response, as in a background
            # task, the sender will not. Forgetting the request then would only let a replay through.
            if not acknowledged:
                await self._release(verified, ASYNC)

    async def _read_body(self, scope: Scope, receive: Receive) -> bytes | None:
        """Return the whole body, or None if the sender disconnected."""
        self._check_declared_size(to_text(dict(scope["headers"]).get(b"content-length", b"")))
        body = bytearray()
        while (message := await receive())["type"] == "http.request":
            body += message.get("body", b"")
            self._check_size(body)
            if not message.get("more_body"):
                return bytes(body)
        return None


class AsgiVerifier(Middleware[App], AsgiGuard):
    """Middleware that lets only verified requests through to an ASGI app.

    The app finds the `Verified` result in `scope["hmac_auth"]`.

    Args:
        app: The ASGI application to wrap.
        verifier: Checks each guarded request.
        paths: The paths to guard, each with everything below it; all paths by default. They may be written
            with or without the prefix that the app is mounted under.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the app raises or answers 5xx.
        exempt_methods: The methods to let through unchecked, like `["GET"]` for an unsigned handshake. A
            WebSocket is never exempt.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
    """

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._serve(scope, receive, send)
        finally:
            del scope  # its headers may hold a credential, and error trackers record each frame's locals

    @holds_secrets
    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, root = scope.get("path", ""), scope.get("root_path", "")
        readings = readings_of(root, path)
        # A FastAPI app can have a `root_path` of its own, which it uses in place of the server's. So the path
        # is compared with `paths` under that prefix too.
        own_root = getattr(self.app, "root_path", None)
        if isinstance(own_root, str):
            readings += readings_of(own_root, path)
        # A WebSocket's scope has no method, so `exempt_methods` never lets one through unchecked.
        if scope["type"] == "lifespan" or not self._is_guarded(scope.get("method"), *readings):
            await self.app(scope, receive, send)
        else:
            # ASGI asks a middleware to change only a copy of the scope.
            await self._run(self.app, {**scope}, receive, send)


def _invites_a_redelivery(start: AsgiMessage) -> bool:
    # ASGI allows any iterable of headers. Reading a generator would leave none for the server.
    start["headers"] = list(start.get("headers", ()))
    return invites_a_redelivery(start["status"], (to_text(name) for name, _ in start["headers"]))


async def _send_refusal(refusal: ErrorResponse, scope: Scope, send: Send) -> None:
    if scope["type"] != "http":
        await send({"type": "websocket.close", "code": 1008})
        return
    headers = [(name.encode(), value.encode()) for name, value in refusal.headers]
    await send({"type": "http.response.start", "status": refusal.status, "headers": headers})
    await send({"type": "http.response.body", "body": refusal.body})
