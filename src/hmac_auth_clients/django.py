"""The `signed` decorator, which verifies each request before a Django view runs."""

import functools
import inspect
import traceback
from collections.abc import Awaitable, Callable
from itertools import takewhile
from typing import Any, TypeVar, cast

from asgiref.sync import iscoroutinefunction, sync_to_async
from django.conf import settings
from django.core.exceptions import BadRequest, PermissionDenied, RequestDataTooBig, SuspiciousOperation
from django.core.signals import got_request_exception
from django.http import Http404, HttpRequest, HttpResponse, RawPostDataException
from django.http.multipartparser import MultiPartParserError

from ._core.backends import ASYNC, SYNC, Backend, run_sync, threads_of_a_framework
from ._core.errors import BodyTooLarge, ConfigError
from ._core.tracebacks import holds_secrets
from ._core.urls import sendable
from ._receiving.guard import MAX_BODY, REFUSED, Guard, body_was_read, invites_a_redelivery
from ._receiving.heads import RequestHead
from ._receiving.verifier import Verifier

__all__ = ["signed"]

View = TypeVar("View", bound=Callable[..., Any])

_ANSWERED_WITH_A_4XX = (Http404, PermissionDenied, BadRequest, SuspiciousOperation, MultiPartParserError)
# The key in `request.META` for a list of (guard, `Verified`) pairs, one for each `@signed` that allows
# redelivery. If the request fails after its view has returned, each guard makes its verifier forget the
# request, so that the sender's next delivery is not refused as a replay.
_REDELIVERABLE = "hmac_auth_clients.redeliverable"


@holds_secrets
def signed(
    verifier: Verifier,
    *,
    max_body: int = MAX_BODY,
    allow_redelivery: bool = False,
    public_url: str | None = None,
) -> Callable[[View], View]:
    """Return a decorator that lets only verified requests reach a view, and exempts the view from CSRF.

    The view may be sync or async. It finds the `Verified` result in `request.META["hmac_auth"]`, and on ASGI
    in `request.scope` too.

    Args:
        verifier: Checks each request.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the view raises or answers 5xx.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
    """
    guard = _DjangoGuard(verifier, max_body, allow_redelivery, public_url)

    def decorate(view: View) -> View:
        if isinstance(view, type):
            raise ConfigError("signed takes a view, and not a class; wrap what as_view() returns")
        # If Django Ninja's decorator ran before ours, Ninja has already registered the unguarded function and
        # would never call our wrapper. The exception is when Ninja itself is applying our decorator.
        if hasattr(view, "_ninja_operation") and not _is_called_by_ninja():
            raise ConfigError(
                "@signed stands above Django Ninja's decorator, where it guards nothing; swap the two lines,"
                " or use @decorate_view(signed(verifier)) to verify before Ninja parses the body"
            )

        @functools.wraps(view)
        def guarded(request: HttpRequest, /, *args: Any, **options: Any) -> Any:
            async def call_view() -> Any:
                return view(request, *args, **options)

            return run_sync(guard.run(request, call_view, SYNC))

        @functools.wraps(view)
        async def guarded_coroutine(request: HttpRequest, /, *args: Any, **options: Any) -> Any:
            return await guard.run(request, lambda: view(request, *args, **options), ASYNC)

        wrapper: Any = guarded_coroutine if _is_async(view) else guarded
        wrapper.csrf_exempt = True
        return cast(View, wrapper)

    return decorate


def _is_called_by_ninja() -> bool:
    """Return whether Django Ninja is applying the decorator itself, as it does after `api.add_decorator`."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    # Ninja imports a router that is added by its dotted path. The decorators in that module are the user's,
    # so the search stops at the first module that is being imported.
    callers = takewhile(lambda frame: frame.f_code.co_name != "<module>", frames)
    return any(frame.f_globals.get("__name__") == "ninja.router" for frame in callers)


def _is_async(view: Callable[..., Any]) -> bool:
    # The `dispatch` of an async class-based view is a plain method that returns a coroutine, so we have to
    # ask the view's instance whether it is async. `method_decorator` hands us a partial of the bound method,
    # inside the wrappers of any decorators that are listed after ours.
    innermost = inspect.unwrap(view, stop=lambda each: isinstance(each, functools.partial))
    owner = getattr(getattr(innermost, "func", view), "__self__", None)
    return iscoroutinefunction(view) or bool(getattr(owner, "view_is_async", False))


def _to_djangos_thread(function: Callable[..., Any], *args: object) -> Awaitable[Any]:
    """Run a blocking function in the thread that Django keeps for this request's sync code.

    The function may use the database, and Django closes the connections of that thread only.
    """
    return sync_to_async(function)(*args)


def _release_after_a_late_failure(
    sender: object, request: HttpRequest | None = None, **extra: object
) -> None:
    """Let the sender deliver a request again if it failed after its view had returned.

    `@signed` wraps only the view, so it can't see a failure in the database commit, an `on_commit` hook or
    the rendering of the response. Django reports those with the `got_request_exception` signal.
    """
    for guard, verified in getattr(request, "META", {}).get(_REDELIVERABLE, ()):
        run_sync(guard._release(verified, SYNC))


got_request_exception.connect(_release_after_a_late_failure)


class _DjangoGuard(Guard):
    """Verifies a Django request, under WSGI or ASGI, and runs the view only if the request passes."""

    @holds_secrets
    async def run(self, request: HttpRequest, view: Callable[[], Awaitable[Any]], backend: Backend) -> Any:
        head = _head_of(request)
        try:
            with threads_of_a_framework(_to_djangos_thread):
                verified = await self._verify(head, self._read_body(request), backend)
        except REFUSED as error:
            status, headers, body = self._refusal(error, head)
            return HttpResponse(body, status=status, headers=dict(headers))
        entries = self._entries_for(verified, head)
        request.META.update(entries)
        if hasattr(request, "scope"):
            request.scope.update(entries)
        if self._allow_redelivery:
            request.META.setdefault(_REDELIVERABLE, []).append((self, verified))
        is_handled = False
        try:
            response = await view()
            is_handled = not invites_a_redelivery(_status_of(response), getattr(response, "headers", ()))
            return response
        except _ANSWERED_WITH_A_4XX:
            is_handled = True
            raise
        finally:
            if self._allow_redelivery and not is_handled:
                with threads_of_a_framework(_to_djangos_thread):
                    await self._release(verified, backend)

    def _read_body(self, request: HttpRequest) -> bytes:
        self._check_declared_size(str(request.META.get("CONTENT_LENGTH") or ""))
        try:
            body: bytes = request.body
        except RequestDataTooBig:
            raise BodyTooLarge(settings.DATA_UPLOAD_MAX_MEMORY_SIZE) from None
        except RawPostDataException:
            raise body_was_read("request.body") from None
        self._check_size(body)
        return body


def _status_of(result: Any) -> int:
    """Return the status of what a view returned. An operation of Django Ninja's may return a pair, or None.

    A plain view that returns None has failed, and `_release_after_a_late_failure` hears of that.
    """
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[0], int):
        return result[0]
    status = getattr(result, "status_code", None)
    return status if isinstance(status, int) else 200


def _head_of(request: HttpRequest) -> RequestHead:
    if not hasattr(request, "META"):
        raise ConfigError("signed takes a view, and not a method; wrap what as_view() returns")
    if hasattr(request, "scope"):
        head = RequestHead.from_scope(request.scope)
    elif "PATH_INFO" not in request.META:
        # Django Ninja's test client builds a request by hand, and puts only the headers in `META`.
        by_hand = {"REQUEST_METHOD": request.method, "wsgi.url_scheme": "http", "HTTP_HOST": "testlocation"}
        target = {"RAW_URI": sendable(request.path), "QUERY_STRING": request.GET.urlencode()}
        head = RequestHead.from_environ(by_hand | target | request.META)
    else:
        # Django has decoded the path in `META` as UTF-8. `from_environ` recovers the bytes that were signed
        # from WSGI's Latin-1 form of the path, so we restore that form.
        # Django's test client sends no Host header, so `SERVER_NAME` is the fallback.
        path = {name: request.META[name].encode().decode("latin-1") for name in ("SCRIPT_NAME", "PATH_INFO")}
        head = RequestHead.from_environ({"HTTP_HOST": request.META["SERVER_NAME"]} | request.META | path)
    # Behind a proxy that ends TLS, the server sees `http` although the sender may have signed an `https` URL.
    # `request.scheme` corrects this if the SECURE_PROXY_SSL_HEADER setting is in use.
    head.url_scheme = request.scheme
    return head
