"""`SigningAdapter`, which gives a fresh signature to each attempt that urllib3 makes at a request."""

import functools
import weakref
from collections.abc import Callable, ItemsView
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from requests.structures import CaseInsensitiveDict
from urllib3.exceptions import MaxRetryError

from ..._core.backends import SYNC, run_sync
from ..._core.errors import TurnTimeout
from ..._core.tracebacks import holds_secrets
from ..._core.urls import split_url
from ..._signer.call import Call
from .hooks import note_callers_request
from .outermost_send import as_one_call, passed_on
from .request import SignedRequest
from .response import is_a_failure_to_connect


@dataclass(repr=False)
class _Send:
    """One request that `SigningAdapter.send` is sending.

    Attributes:
        pool: The urllib3 connection pool that requests has chosen, until the pool's `urlopen` is first
            called. requests gives `urlopen` only the method, the URL, the headers and the body. The pool is
            how `_open_signed` knows that those belong to this request.
    """

    request: SignedRequest
    call: Call
    pool: object = None

    def sign(self, *, on_a_connection: bool = False) -> None:
        try:
            self.request.sign_again(self.call, on_a_connection=on_a_connection)
        except TurnTimeout as error:
            raise _Unsent(error) from None

    @property
    def is_signed_in_the_headers(self) -> bool:
        """Whether the signature can still be changed once urllib3 has the URL and the body."""
        return not (self.call.signs_in_query or self.call.rewrite)

    def report(self, status: int | None, error: Exception | None) -> None:
        """Tell the call how urllib3's latest attempt ended."""
        if status:
            self.call.received_below(status)
            return
        if self.call.turn:
            self.call.turn.not_answered()
        # Without TLS, urllib3 reads the headers before it connects, so we have reported a send too early.
        if self.call.has_been_sent and is_a_failure_to_connect(error):
            self.call.failed_to_connect()


class _Unsent(Exception):
    """Carries a `TurnTimeout` up through urllib3, which would catch it as an `OSError` and try again."""


_sending: ContextVar[_Send | None] = ContextVar("sending", default=None)


def _wrapping_the_pool(cert_verify: Callable[..., None]) -> Callable[..., None]:
    """Make an adapter's `cert_verify` also wrap the pool's `urlopen`, so that each attempt can be signed.

    This has nothing to do with certificates. We use `cert_verify` because every release of requests passes it
    the connection pool, as `conn`, just before it sends.
    """

    @functools.wraps(cert_verify)
    def wrapper(adapter: HTTPAdapter, conn: Any, *args: Any, **options: Any) -> None:
        if "urlopen" not in vars(conn):
            conn.urlopen = functools.partial(_open_signed, weakref.ref(conn))
        if send := _sending.get():
            send.pool = conn
        cert_verify(adapter, conn, *args, **options)

    return wrapper


class SigningAdapter(HTTPAdapter):
    """An `HTTPAdapter` that signs each of urllib3's attempts afresh, just before the attempt is sent.

    Mount it on a session whose auth is a `RequestsAuth`. It takes `HTTPAdapter`'s arguments. The vendor can't
    tell a freshly signed attempt from a new call, so set urllib3's `Retry` to resend only the requests that
    are safe to run twice, or give the auth `retry="safe"`. A POST that may have run then keeps its signature,
    so that a vendor which refuses replays runs it once.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A subclass often overrides `cert_verify` without calling `super()`, and must still sign.
        cls.cert_verify = _wrapping_the_pool(cls.cert_verify)  # type: ignore[method-assign]
        if cls.send is not SigningAdapter.send:
            cls.send = as_one_call(cls.send)  # type: ignore[method-assign]

    @as_one_call
    def send(self, request: PreparedRequest, *args: Any, **options: Any) -> Response:
        if not isinstance(request, SignedRequest) or request.call is None or request.is_withdrawn:
            return self._send_within(None, request, *args, **options)
        calls = passed_on.get()
        assert calls is not None
        earlier = calls.get(request)
        try:
            with request.copy_for_one_send(earlier) as (own, call):
                calls[request] = call
                if earlier is None:
                    run_sync(call.begin_a_send(SYNC))
                own.sign_again(call)
                response = self._send_within(_Send(own, call), own, *args, **options)
        except RequestException as error:
            error.request = request
            raise
        if call.has_been_sent:
            call.received_below(response.status_code)
        response.request = own  # another adapter in the class's bases may have sent a copy
        if call.signs_in_query:
            response.url = own.url or ""
        note_callers_request(response, request)
        return response

    def _send_within(
        self, send: _Send | None, request: PreparedRequest, *args: Any, **options: Any
    ) -> Response:
        token = _sending.set(send)
        try:
            return super().send(request, *args, **options)
        except _Unsent as unsent:
            raise unsent.args[0] from None
        finally:
            _sending.reset(token)

    @_wrapping_the_pool
    def cert_verify(self, conn: Any, *args: Any, **options: Any) -> None:
        super().cert_verify(conn, *args, **options)


@holds_secrets
def _open_signed(
    pool: Callable[[], Any],
    method: str,
    url: str,
    body: Any = None,
    headers: Any = None,
    retries: Any = None,
    *args: Any,
    **options: Any,
) -> Any:
    """Call the pool's real `urlopen`, with headers that sign the request as urllib3 writes them.

    urllib3 calls `urlopen` again for each attempt, and that is the last point at which the URL or the body
    can change.
    """
    send = _sending.get()
    if send and send.pool is pool():
        # This is the first attempt. The adapter's `add_headers` has run by now, so take the headers as they
        # are, and the signature will cover what it added.
        send.request.headers, send.pool = CaseInsensitiveDict(headers), None
    elif isinstance(headers, _RenewedHeaders):
        send = headers.send
        for attempt in retries.history[-1:]:  # a subclass of `Retry` may keep no history
            send.report(attempt.status, attempt.error)
    else:
        send = None
    if send:
        send.sign()
        if turn := send.call.turn:
            turn.connecting()
            if send.is_signed_in_the_headers:
                turn.awaits_a_connection()
        if send.call.signs_in_query:
            url = split_url(url)[0] + split_url(send.request.url or "")[1]
        if send.call.rewrite:
            body = send.request.body
        headers = _RenewedHeaders(send)
    try:
        return type(pool()).urlopen(pool(), method, url, body, headers, retries, *args, **options)
    except MaxRetryError as error:
        if send:
            send.report(None, error.reason)
        raise


class _RenewedHeaders(CaseInsensitiveDict[Any]):
    """The headers of one attempt, which sign the request again when `items()` is called.

    urllib3 has no hook that runs once it has got a connection, but it then calls the headers' `items()`.
    Before that, it may add headers for a proxy, such as the proxy's login. Those are sent but not signed,
    because the proxy removes them.
    """

    def __init__(self, send: _Send) -> None:
        super().__init__(send.request.headers)
        self.send = send

    @holds_secrets
    def items(self) -> ItemsView[str, Any]:
        request, call = self.send.request, self.send.call
        for_the_proxy = {name: self[name] for name in self if self[name] != request.headers.get(name)}
        # It is too late to change a signature in the URL or the body. `_open_signed` has renewed that kind.
        if self.send.is_signed_in_the_headers:
            self.send.sign(on_a_connection=True)
        call.sent()
        if call.turn:
            call.turn.connecting()
        self.clear()
        self.update(request.headers)
        self.update(for_the_proxy)
        return super().items()

    def copy(self) -> Self:
        # urllib3 may copy the headers, and a plain copy would not sign. Sharing this object is safe, because
        # it belongs to a single attempt.
        return self

    __copy__ = copy
