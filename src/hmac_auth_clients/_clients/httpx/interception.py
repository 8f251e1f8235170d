"""How we get to see every request of a call on httpx, including redirects, so that we can sign each one.

**What httpx does not offer.** httpx runs an auth once, before the user's request hooks and before the wait
for a connection. It then follows redirects by itself, copies custom headers to any origin, and shows the auth
only the last response. If the user's own auth wraps ours, we may not even be shown the last response.

**What we do about it.** An `Interceptor` is attached to each request of the call, and is called from three
places. All three keep working if an auth that wraps ours has dropped our auth flow.

1. Event hooks, which run for every request on every transport. To install them we need the client. httpx does
   not give an auth its client, so `find_caller` looks for the client in the calling frames.
2. httpcore's `trace` extension, which fires just before a request is written to the socket. It also shows the
   answers that a transport keeps to itself when it resends the request.
3. A tripwire: a `URL` subclass that notices when httpx reads its fragment. httpx reads the fragment as it
   starts to build a redirect, just before it copies the headers, so that is when we remove our signature
   headers.

**If one of the three stops working.** Without the hooks, the tripwire still keeps our headers off a redirect,
which is then sent unsigned. Without the tripwire, the request hook removes our headers from a redirect that
is bound for another origin. Without the trace, a signature is not renewed after the wait for a connection; if
it has gone stale by then, the vendor rejects it and we retry with a fresh one.
`tests/clients/test_fail_closed.py` simulates each of these losses.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Awaitable, Callable, Coroutine, Generator, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple, Protocol

import httpcore
from httpx import AsyncClient, Client, Request, Response

from ..._core.backends import Backend, run_sync
from ..._core.deadlines import Caught

Hook = Callable[..., Any]

_PACKAGES = ("httpx", "httpx2")
_HTTP1_SEND = "http11.send_request_headers.started"
_HTTP2_SEND = "http2.send_request_headers.started"
_ANSWERED = ("http11.receive_response_headers.complete", "http2.receive_response_headers.complete")
_CONNECTING = (".connect_tcp.started", ".connect_unix_socket.started")
_NOT_ANSWERED = (".connect_tcp.failed", ".start_tls.failed", ".receive_response_headers.failed")
_BODY_FAILED = ("http11.receive_response_body.failed", "http2.receive_response_body.failed")
# A request holds its interceptor under this name in two places. It is in `request.extensions`, because a
# redirect inherits those. It is also an attribute of the request, because a transport may replace the
# extensions.
_KEY = "hmac_auth_interceptor"

_unsent: ContextVar[Interceptor | None] = ContextVar("unsent", default=None)


class Listener(Protocol):
    """The methods that an `Interceptor` calls, in the order in which it calls them for one request."""

    def has_signed(self, request: Request) -> bool: ...

    async def on_request(self, request: Request) -> None: ...

    async def after_request_hooks(self, request: Request) -> None: ...

    def on_connect(self) -> None: ...

    async def on_http1_send(self, wire: httpcore.Request) -> None: ...

    async def on_http2_send(self, wire: httpcore.Request) -> None: ...

    def on_status(self, status: int) -> None:
        """Handle an answer that the transport has got, and may or may not pass on to httpx."""

    def on_failure(self) -> None:
        """Handle an attempt of the transport's that has ended with no answer."""

    def on_lost_body(self) -> None: ...

    async def on_response(self, response: Response) -> None: ...

    def retries_despite_a_hook(self, response: Response) -> bool:
        """Return whether `response` is to be retried even if one of the user's hooks raises on it."""

    def before_redirect(self, request: Request) -> None: ...

    def on_next_request(self, request: Request) -> None:
        """Handle a redirect that httpx has not followed, but left to the user as `response.next_request`."""


class Interceptor:
    """Tells its listeners when httpx sends a request of one call, gets a response or builds a redirect.

    A listener is the `Exchange` that signs the call for one of our auths. There is more than one only if the
    user's own auth wraps several of ours.
    """

    def __init__(self, backend: Backend) -> None:
        self.has_sent = False
        self._is_async = backend.is_async
        self._listeners: list[Listener] = []
        self._requests: set[Request] = set()
        self._users_trace: Hook | None = None
        self._is_opening_a_tunnel = False
        self._raised_on: Response | None = None  # a rejection on which one of the user's hooks has raised

    @staticmethod
    def of(request: Request) -> Interceptor | None:
        attached: Interceptor | None = getattr(request, _KEY, None) or request.extensions.get(_KEY)
        if attached:
            return attached
        unsent = _unsent.get()
        if unsent and any(listener.has_signed(request) for listener in unsent._listeners):
            return unsent
        return None

    def watch_for_copies(self) -> None:
        """Let `Interceptor.of` recognise a request by our signature headers, until the call starts sending.

        If the user's own auth wraps ours, it may copy those headers to a new request, which has no
        interceptor attached.
        """
        _unsent.set(self)

    def add(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def attach(self, request: Request) -> None:
        """Arrange to be told just before `request` is written to the socket, or copied for a redirect.

        The first uses the request's `trace` extension, and the second its URL (see `Tripwire`). So call this
        again whenever other code may have replaced the extensions or the URL.
        """
        trace = request.extensions.get("trace")
        owner = getattr(trace, "__self__", None)
        self._users_trace = owner._users_trace if isinstance(owner, Interceptor) else trace
        ours = self._atrace if self._is_async else self._trace
        request.extensions = {**request.extensions, "trace": ours, _KEY: self}
        request.url = _with_tripwire(request.url, functools.partial(self._before_redirect, request))
        self._requests.add(request)
        setattr(request, _KEY, self)

    def release_redirect(self, request: Request) -> None:
        """Detach from a `response.next_request`, because a user who sends that request starts a new call."""
        if request not in self._requests:
            for listener in self._listeners:
                listener.on_next_request(request)
            self._detach(request)

    def close(self) -> None:
        """Detach from all the requests of a call that has ended. They keep their signature headers."""
        self._listeners.clear()
        self._raised_on = None
        while self._requests:
            self._detach(self._requests.pop())

    def run(self, work: Coroutine[Any, Any, None]) -> Awaitable[None]:
        """Run the coroutine `work` for one of our event hooks, and return what the hook must return.

        An async client awaits what its hooks return, so it gets `work` itself. A sync client does not, so
        `work` is run here.
        """
        if self._is_async:
            return work
        run_sync(work)
        return _DONE

    async def on_request(self, request: Request) -> None:
        self.has_sent = True
        if _unsent.get() is self:
            _unsent.set(None)
        self.attach(request)
        for listener in self._listeners:
            await listener.on_request(request)

    async def after_request_hooks(self, request: Request) -> None:
        for listener in self._listeners:
            await listener.after_request_hooks(request)
        self.attach(request)

    async def on_response(self, response: Response) -> None:
        if response.has_redirect_location:
            self.attach(response.request)
        for listener in self._listeners:
            await listener.on_response(response)

    async def run_users_hook(self, hook: Hook, response: Response) -> None:
        """Run a response hook. If it raises on a rejection that is safe to retry, let the retry go ahead.

        httpx would end the call with that error. The hooks that follow are still skipped, because they may
        rely on this one to have stopped any error response.
        """
        if response is self._raised_on:
            return
        with Caught() as caught:
            returned = hook(response)
            if self._is_async:
                await returned
        if caught.error is not None:
            if not self.retries_despite_a_hook(response):
                raise caught.error
            self._raised_on = response

    def retries_despite_a_hook(self, response: Response) -> bool:
        return any(listener.retries_despite_a_hook(response) for listener in self._listeners)

    def _before_redirect(self, request: Request) -> None:
        self.has_sent = True
        for listener in self._listeners:
            listener.before_redirect(request)

    def _trace(self, event: str, info: dict[str, Any]) -> None:
        if event in (_HTTP1_SEND, _HTTP2_SEND):
            run_sync(self._on_send(event, info.get("request")))
        else:
            self._on_other_event(event, info)
        if self._users_trace:
            self._users_trace(event, info)

    async def _atrace(self, event: str, info: dict[str, Any]) -> None:
        if event in (_HTTP1_SEND, _HTTP2_SEND):
            await self._on_send(event, info.get("request"))
        else:
            self._on_other_event(event, info)
        if self._users_trace:
            await self._users_trace(event, info)

    async def _on_send(self, event: str, wire: httpcore.Request | None) -> None:
        self.has_sent = True
        # The request that asks a proxy for a tunnel is traced too, and its answer is not the vendor's.
        self._is_opening_a_tunnel = wire is not None and wire.method == b"CONNECT"
        if wire is None or self._is_opening_a_tunnel:
            return
        for listener in self._listeners:
            await (listener.on_http2_send if event == _HTTP2_SEND else listener.on_http1_send)(wire)

    def _on_other_event(self, event: str, info: dict[str, Any]) -> None:
        if event in _ANSWERED and not self._is_opening_a_tunnel:
            # The status comes first on HTTP/2, and after the version on HTTP/1.1.
            match info.get("return_value"):
                case (int(status), *_) | (_, int(status), *_):
                    for listener in self._listeners:
                        listener.on_status(status)
        elif event in _BODY_FAILED:
            for listener in self._listeners:
                listener.on_lost_body()
        elif event.endswith(_CONNECTING):
            for listener in self._listeners:
                listener.on_connect()
        elif event.endswith(_NOT_ANSWERED):
            for listener in self._listeners:
                listener.on_failure()

    def _detach(self, request: Request) -> None:
        setattr(request, _KEY, None)
        vars(request.url).pop("trip", None)
        extensions = request.extensions = {**request.extensions}
        if extensions.pop(_KEY, None) and extensions.pop("trace", None) and self._users_trace:
            extensions["trace"] = self._users_trace

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        # An interceptor is pickled or deep-copied as None, so that a request that is copied in the middle of
        # a call takes no secret with it.
        return type(None), ()


# Finding the httpx client, so that we can install our event hooks on it. httpx does not pass it to an auth.


class Caller(NamedTuple):
    """The client that is running an auth flow (None if not found), and whether another auth wraps ours.

    A wrapping auth may send a copy of our signed request, or discard our flow while the call goes on. So when
    `is_wrapped` is true, the end of the flow does not mean that we can clean up.
    """

    client: Client | AsyncClient | None
    is_wrapped: bool


def find_caller(frame: FrameType | None) -> Caller:
    """Search up the stack for the httpx client, starting at `frame`, which called the auth flow.

    If `frame` is not itself in the client, then other code stands in between, and our auth counts as wrapped.
    """
    is_wrapped = False
    while frame:
        # `isinstance` can't be used here, because a user's test may have replaced `httpx.Client` with a mock.
        if _is_in_httpx(frame) and hasattr(client := frame.f_locals.get("self"), "event_hooks"):
            return Caller(client, is_wrapped)
        frame, is_wrapped = frame.f_back, True
    return Caller(None, is_wrapped=True)


def _is_in_httpx(frame: FrameType) -> bool:
    return frame.f_globals.get("__package__") in _PACKAGES


# Our event hooks, which httpx calls for each request and response. Once installed they stay on the client, so
# they also run for requests that don't use our auth. Only the requests of a call that we sign have an
# `Interceptor` attached, so a hook does nothing if it finds none.


def install_hooks(client: Client | AsyncClient) -> None:
    hooks = client.event_hooks
    for name, kind in (("request", _RequestHooks), ("response", _ResponseHooks)):
        # A client that was built from another client's `event_hooks` has our hooks in its plain lists. They
        # are filtered out, so that they don't run twice.
        if type(hooks[name]) is not kind:
            hooks[name] = kind(hook for hook in hooks[name] if hook not in _OUR_HOOKS)


class _RequestHooks(list[Hook]):
    """A list of the user's request hooks. When httpx iterates over it, our hooks are added at both ends.

    Our last hook signs whatever the user's hooks have changed. Code outside httpx sees only the user's hooks.
    """

    def __iter__(self) -> Iterator[Hook]:
        if not _is_in_httpx(sys._getframe(1)):
            return super().__iter__()
        return iter([_on_request, *self[:], _after_request_hooks] if self else [_on_request])


class _ResponseHooks(list[Hook]):
    """A list of the user's response hooks. When httpx iterates over it, our hook is added at the front.

    Our hook must run first, or it would miss the response whenever a user's hook raises, as one that calls
    `raise_for_status` does. Code outside httpx sees only the user's hooks.
    """

    def __iter__(self) -> Iterator[Hook]:
        if not _is_in_httpx(sys._getframe(1)):
            return super().__iter__()
        return iter([_on_response, *(functools.partial(_run_users_hook, hook) for hook in self[:])])


def _on_request(request: Request) -> Awaitable[None]:
    interceptor = Interceptor.of(request)
    return interceptor.run(interceptor.on_request(request)) if interceptor else _DONE


def _after_request_hooks(request: Request) -> Awaitable[None]:
    interceptor = Interceptor.of(request)
    return interceptor.run(interceptor.after_request_hooks(request)) if interceptor else _DONE


def _on_response(response: Response) -> Awaitable[None]:
    interceptor = Interceptor.of(response.request)
    return interceptor.run(interceptor.on_response(response)) if interceptor else _DONE


def _run_users_hook(hook: Hook, response: Response) -> Any:
    interceptor = Interceptor.of(response.request)
    if interceptor and interceptor.retries_despite_a_hook(response):
        return interceptor.run(interceptor.run_users_hook(hook, response))
    return hook(response)


class _Done:
    """An awaitable that does nothing, which a hook returns when it has no work left.

    An async client awaits it and a sync client ignores it, so the same hook functions serve both.
    """

    def __await__(self) -> Generator[None, None, None]:
        yield from ()


_DONE = _Done()
_OUR_HOOKS = (_on_request, _after_request_hooks, _on_response)


class Tripwire:
    """A mixin for httpx's `URL` that calls `trip` when httpx, and no other code, reads the fragment.

    httpx has no hook for building a redirect, but it reads the old URL's fragment just before it copies the
    old headers. That is our chance to remove the signature headers, so that they can't reach another origin.
    """

    trip: Callable[[], None] | None = None

    @property
    def fragment(self) -> str:
        if self.trip and _is_in_httpx(reader := sys._getframe(1)):
            self.trip()
            if client := find_caller(reader).client:
                # The user may have replaced the client's event hooks since the call began, and without ours
                # the redirect would go unsigned.
                install_hooks(client)
        return super().fragment  # type: ignore[misc, no-any-return]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self).__bases__[-1], (str(self),)


def _with_tripwire(url: Any, trip: Callable[[], None]) -> Any:
    url = _tripwire_class(url.__class__)(url)  # a copy, because several requests may share one URL object
    url.trip = trip
    return url


@functools.cache
def _tripwire_class(url_class: type) -> type:
    return url_class if issubclass(url_class, Tripwire) else type("URL", (Tripwire, url_class), {})
