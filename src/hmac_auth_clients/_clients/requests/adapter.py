"""`SigningAdapter`, which gives a fresh signature to each attempt that urllib3 makes at a request."""

import functools
import weakref
from collections.abc import Callable, ItemsView
from typing import Any, Self

from requests import PreparedRequest, RequestException, Response
from requests.adapters import HTTPAdapter
from requests.structures import CaseInsensitiveDict

from ..._core.tracebacks import holds_secrets
from ..._core.urls import split_url
from ..._signer.call import Call
from .hooks import note_callers_request
from .request import SignedRequest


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
        wire = PreparedRequest.copy(request)
        wire.headers = _RenewedHeaders(request, request.call)
        response = super().send(wire, *args, **options)
        response.request = request
        if request.call.signs_in_query:
            response.url = request.url or ""
        return response

    def cert_verify(self, conn: Any, *args: Any, **options: Any) -> None:
        """Wrap the connection pool's `urlopen`, so that a signature in the URL can be renewed.

        This has nothing to do with certificates. We override `cert_verify` because every release of requests
        passes it the pool, as `conn`, just before it sends.
        """
        if "urlopen" not in vars(conn):
            conn.urlopen = functools.partial(_open_with_a_fresh_url, weakref.ref(conn))
        super().cert_verify(conn, *args, **options)


@holds_secrets
def _open_with_a_fresh_url(
    pool: Callable[[], Any],
    method: str,
    url: str,
    body: Any = None,
    headers: Any = None,
    *args: Any,
    **options: Any,
) -> Any:
    """Call the pool's real `urlopen`, after renewing any signature that is in the URL.

    urllib3 calls `urlopen` again for each attempt, and that is the last point at which the URL can change.
    """
    if isinstance(headers, _RenewedHeaders):
        url = headers.renewed_url(url)
    return type(pool()).urlopen(pool(), method, url, body, headers, *args, **options)


class _RenewedHeaders(CaseInsensitiveDict[Any]):
    """Headers that sign the request again whenever `items()` is called.

    urllib3 has no hook that runs when its `Retry` resends a request. But it calls the headers' `items()` once
    for each attempt, after it has got a connection.
    """

    def __init__(self, request: SignedRequest, call: Call) -> None:
        super().__init__(request.headers)
        self._request = request
        self._call = call

    def renewed_url(self, url: str) -> str:
        if not self._call.signs_in_query:
            return url
        self._request.sign_again(self._call)
        return split_url(url)[0] + split_url(self._request.url or "")[1]

    @holds_secrets
    def items(self) -> ItemsView[str, Any]:
        # The request line has been written by now, so it is too late to change a signature in the query.
        # `renewed_url` has already renewed that kind.
        if not self._call.signs_in_query:
            self._request.sign_again(self._call)
        self._call.sent()
        self.clear()
        self.update(self._request.headers)
        return super().items()

    def copy(self) -> Self:
        # urllib3 may copy the headers, and a plain copy would not sign. Sharing this object is safe, because
        # it belongs to a single send.
        return self

    __copy__ = copy
