"""`SigningAdapter`, which gives a fresh signature to each attempt that urllib3 makes at a request."""

import functools
import weakref
from collections.abc import Callable, ItemsView
from contextvars import ContextVar
from typing import Any, Self

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from requests.structures import CaseInsensitiveDict

from ..._core.backends import SYNC, run_sync
from ..._core.tracebacks import holds_secrets
from ..._core.urls import split_url
from ..._signer.call import Call
from .hooks import note_callers_request
from .request import SignedRequest

# The request that `SigningAdapter.send` is sending. urllib3 is given only the request's parts.
_sending: ContextVar[SignedRequest | None] = ContextVar("sending", default=None)


class SigningAdapter(HTTPAdapter):
    """An `HTTPAdapter` that signs each of urllib3's attempts afresh, just before the attempt is sent.

    Mount it on a session whose auth is a `RequestsAuth`. It takes `HTTPAdapter`'s arguments. The vendor can't
    tell a freshly signed attempt from a new call, so set urllib3's `Retry` to resend only the requests that
    are safe to run twice.
    """

    def send(self, request: PreparedRequest, *args: Any, **options: Any) -> Response:
        if not isinstance(request, SignedRequest) or request.call is None or request.is_withdrawn:
            return super().send(request, *args, **options)
        try:
            with request.copy_for_one_send() as own:
                response = self._send_signed(own, *args, **options)
        except RequestException as error:
            error.request = request
            raise
        note_callers_request(response, request)
        return response

    def _send_signed(self, request: SignedRequest, *args: Any, **options: Any) -> Response:
        assert request.call is not None
        run_sync(request.call.take_latest_scheme(SYNC))
        token = _sending.set(request)
        try:
            return super().send(request, *args, **options)
        finally:
            _sending.reset(token)

    def cert_verify(self, conn: Any, *args: Any, **options: Any) -> None:
        """Wrap the connection pool's `urlopen`, so that each attempt can be signed.

        This has nothing to do with certificates. We override `cert_verify` because every release of requests
        passes it the pool, as `conn`, just before it sends.
        """
        if "urlopen" not in vars(conn):
            conn.urlopen = functools.partial(_open_signed, weakref.ref(conn))
        super().cert_verify(conn, *args, **options)


@holds_secrets
def _open_signed(
    pool: Callable[[], Any],
    method: str,
    url: str,
    body: Any = None,
    headers: Any = None,
    *args: Any,
    **options: Any,
) -> Any:
    """Call the pool's real `urlopen`, with headers that sign the request as urllib3 writes them.

    urllib3 calls `urlopen` again for each attempt, and that is the last point at which the URL can change. By
    now the adapter's `add_headers` has run, so the signature covers what that method added.
    """
    request = _sending.get()
    # Other requests may use this pool in the middle of our send, such as one that `add_headers` makes to
    # fetch a token. They are told apart by their headers.
    if request and request.call and (headers is request.headers or isinstance(headers, _RenewedHeaders)):
        was_in_query = request.call.signs_in_query
        request.sign_again(request.call)
        if was_in_query:
            url = split_url(url)[0] + split_url(request.url or "")[1]
        headers = _RenewedHeaders(request, request.call)
    return type(pool()).urlopen(pool(), method, url, body, headers, *args, **options)


class _RenewedHeaders(CaseInsensitiveDict[Any]):
    """The headers of one attempt, which sign the request again when `items()` is called.

    urllib3 has no hook that runs once it has got a connection, but it then calls the headers' `items()`.
    Before that, it may add headers for a proxy, such as the proxy's login. Those are sent but not signed,
    because the proxy removes them.
    """

    def __init__(self, request: SignedRequest, call: Call) -> None:
        super().__init__(request.headers)
        self._request = request
        self._call = call

    @holds_secrets
    def items(self) -> ItemsView[str, Any]:
        request = self._request
        for_the_proxy = {name: self[name] for name in self if self[name] != request.headers.get(name)}
        # The request line has been written by now, so it is too late to change a signature in the query.
        # `_open_signed` has already renewed that kind.
        if not self._call.signs_in_query:
            request.sign_again(self._call)
        self._call.sent()
        self.clear()
        self.update(request.headers)
        self.update(for_the_proxy)
        return super().items()

    def copy(self) -> Self:
        # urllib3 may copy the headers, and a plain copy would not sign. Sharing this object is safe, because
        # it belongs to a single attempt.
        return self

    __copy__ = copy
