"""A router and a route class that verify each request before a FastAPI handler runs."""

import functools
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, NoReturn

from fastapi import APIRouter, Depends, HTTPException, WebSocketException, status
from fastapi.requests import HTTPConnection
from fastapi.routing import APIRoute

from ._core.errors import ConfigError
from ._core.tracebacks import holds_secrets
from ._receiving.asgi import App, AsgiGuard, AsgiMessage, Receive, Scope, Send
from ._receiving.guard import MAX_BODY
from ._receiving.heads import RESULTS_KEY
from ._receiving.verifier import Verifier

with suppress(ImportError):  # an older Starlette has no limit on a body, and then this is not used
    from starlette.middleware.body_limit import RequestBodyLimitMiddleware

__all__ = ["SignedRouter", "signed_route"]

# Where Starlette keeps the `max_body_size` that is in force for a request.
_BODY_LIMIT_KEY = "starlette.max_body_size"


class SignedRouter(APIRouter):
    """An `APIRouter` that lets only verified requests reach its routes, its WebSockets and included routers.

    The handler finds the `Verified` result in `request.scope["hmac_auth"]`. Adding anything that this router
    can't guard, such as a mounted app, raises `ConfigError`.

    Args:
        verifier: Checks each request.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the handler raises or answers 5xx.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
        options: Any other arguments of `APIRouter`, such as `prefix` and `tags`.
    """

    @holds_secrets
    def __init__(
        self,
        verifier: Verifier,
        *,
        max_body: int = MAX_BODY,
        allow_redelivery: bool = False,
        public_url: str | None = None,
        **options: Any,
    ) -> None:
        self._guard = _RouteGuard(verifier, max_body, allow_redelivery, public_url)
        if options.get("routes"):
            _refuse("routes that are built already", "add each with a decorator, such as @router.post")

        async def require_the_guard(connection: HTTPConnection) -> None:
            """Refuse a request that has not been verified.

            Every route inherits this dependency, so a handler can't run unverified even if FastAPI reaches it
            without calling the router.
            """
            scope = connection.scope
            if scope["type"] == "websocket":
                # Older releases of FastAPI reach a WebSocket route without calling our `handle`. A handshake
                # has no body for FastAPI to consume, so it is not too late to verify it here.
                await self._guard._run(_do_nothing, scope, _do_nothing, _do_nothing)
            if verifier in scope.get(RESULTS_KEY, ()):
                return
            if scope["type"] == "websocket":
                raise WebSocketException(status.WS_1008_POLICY_VIOLATION)
            _refuse(
                "this route, because FastAPI reaches it without the router",
                "add the middleware AsgiVerifier, with the same verifier",
            )

        dependencies = [Depends(require_the_guard), *(options.pop("dependencies", None) or ())]
        super().__init__(dependencies=dependencies, **options)

    def handle(self, scope: Scope, receive: Receive, send: Send) -> Coroutine[Any, Any, None]:
        """Verify the request, then route it. FastAPI calls this on a router added by `include_router`."""
        return self._guard._run(super().handle, scope, receive, send)

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Coroutine[Any, Any, None]:
        """Verify the request, then route it. FastAPI calls this on a router added by `mount`."""
        if scope["type"] == "lifespan":
            return super().__call__(scope, receive, send)
        return self._guard._run(super().__call__, scope, receive, send)

    def add_api_route(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        """Add a route that verifies each request itself, without relying on this router.

        Older releases of FastAPI copy an included router's routes into the app, and never call the router's
        `handle`.
        """
        route_class = options.pop("route_class_override", None) or self.route_class
        super().add_api_route(
            path, endpoint, route_class_override=_guarded(route_class, self._guard), **options
        )

    def add_route(self, *args: Any, **options: Any) -> NoReturn:
        _refuse("a plain Starlette route", "use api_route or add_api_route")

    def add_websocket_route(self, *args: Any, **options: Any) -> NoReturn:
        _refuse("a plain Starlette WebSocket", "use @router.websocket or add_api_websocket_route")

    def mount(self, *args: Any, **options: Any) -> NoReturn:
        _refuse(
            "a mounted app", "mount it on your app, like app.mount(path, AsgiVerifier(other_app, verifier))"
        )

    def host(self, *args: Any, **options: Any) -> NoReturn:
        _refuse(
            "another host's app",
            "give it to your app, like app.host(name, AsgiVerifier(other_app, verifier))",
        )


@holds_secrets
def signed_route(
    verifier: Verifier,
    *,
    max_body: int = MAX_BODY,
    allow_redelivery: bool = False,
    public_url: str | None = None,
) -> type[APIRoute]:
    """Return a `route_class` for `APIRouter` that lets only verified requests reach the router's HTTP routes.

    Prefer `SignedRouter`. A route class does not guard the router's WebSockets, its mounts or the routers
    that it includes. The handler finds the `Verified` result in `request.scope["hmac_auth"]`.

    Args:
        verifier: Checks each request.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the handler raises or answers 5xx.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
    """
    return _guarded(APIRoute, _RouteGuard(verifier, max_body, allow_redelivery, public_url))


class _RouteGuard(AsgiGuard):
    """Verifies a request before FastAPI has found its route, and so before the route's own limit is known."""

    async def _run(self, app: App, scope: Scope, receive: Receive, send: Send) -> None:
        """Read the body up to `max_body`. FastAPI's `max_body_size` applies when the handler reads it.

        At this point, the limit in force is the app's. A router or a route may yet replace it.
        """
        if (apps_limit := scope.get(_BODY_LIMIT_KEY)) is None:
            await super()._run(app, scope, receive, send)
            return

        async def with_the_limit_restored(scope: Scope, receive: Receive, send: Send) -> None:
            async def receive_within_the_limit() -> AsgiMessage:
                message = await receive()
                if len(message.get("body", b"")) > scope[_BODY_LIMIT_KEY]:
                    raise HTTPException(413, "Content Too Large")
                return message

            scope[_BODY_LIMIT_KEY] = apps_limit
            await app(scope, receive_within_the_limit, send)

        verify_and_run = functools.partial(super()._run, with_the_limit_restored)
        await RequestBodyLimitMiddleware(verify_and_run, max(apps_limit, self._max_body))(
            scope, receive, send
        )


def _guarded(route_class: type[APIRoute], guard: AsgiGuard) -> type[APIRoute]:
    class SignedRoute(route_class):  # type: ignore[valid-type, misc]
        """A route that verifies the request before FastAPI reads it.

        A dependency can't do this, because FastAPI has already consumed a form body by then.
        """

        def handle(self, scope: Scope, receive: Receive, send: Send) -> Coroutine[Any, Any, None]:
            return guard._run(super().handle, scope, receive, send)

    return SignedRoute


async def _do_nothing(*arguments: object) -> Any:
    pass


def _refuse(what: str, cure: str) -> NoReturn:
    raise ConfigError(f"SignedRouter can't guard {what}; {cure}")
