"""`RequestsAuth`, which signs the calls of the requests library.

requests runs an auth only once, when the request is prepared. Two things handle the rest of the call:

- Our response hooks see each response, retry the request if a fresh signature may cure the vendor's refusal,
  and remove our signature headers from a request before requests copies it for a redirect.
- The request itself becomes a `SignedRequest`, which signs each redirect as requests builds it.

If either of the two stops working, the other still keeps our headers from reaching another origin.
"""

from typing import Any, TypeVar

from requests import PreparedRequest
from requests.auth import AuthBase

from ..._core.backends import SYNC, run_sync
from ..._core.clients import wrong_client
from ..._signer.call import Call
from ..auth import BaseAuth
from .hooks import on_response
from .hop import origin_of
from .internals import set_class
from .request import SignedRequest

Prepared = TypeVar("Prepared", bound=PreparedRequest)


class RequestsAuth(BaseAuth, AuthBase):
    """Signs the calls of requests: pass it as `auth=`, or set it as a session's `auth`."""

    def __call__(self, request: Prepared | None = None, *others: object, **options: object) -> Prepared:  # type: ignore[override]
        """Sign a prepared request.

        If you change the request afterwards, call the auth on it again, or the signature may no longer match.
        """
        if not isinstance(request, PreparedRequest):
            raise wrong_client(type(self).__name__, [] if request is None else [request, *others], options)
        run_sync(self._sign(request))
        return request

    async def _sign(self, request: Any) -> None:
        origin = origin_of(request)
        if call := await Call.start(self._hmac_auth_config, origin, SYNC):
            set_class(request, SignedRequest)
            await request.sign(call, origin)
            hooks = request.hooks["response"]
            if on_response not in hooks:
                hooks.insert(0, on_response)
        elif isinstance(request, SignedRequest) and not request.is_signed_for(origin):
            request.unsign()
