"""The auth flow: the generator that httpx runs for each call, and whose yielded requests it sends.

Ours yields the signed request, and then a retry if a fresh signature may cure the vendor's refusal. httpx
does not show a flow the redirects, or the wait for a connection. `interception.py` explains how we see them.
"""

import sys
from collections.abc import AsyncGenerator, Generator
from types import FrameType
from typing import Any, ClassVar, NoReturn

from ..._core.backends import ASYNC, SYNC, Backend, run_sync
from ..._core.clients import wrong_client
from ..._core.errors import ConfigError
from ..._signer.call import Call
from ..auth import BaseAuth
from .exchange import LEFT_ORIGIN_MARK, Exchange
from .hops import origin_of
from .interception import Interceptor, find_caller, install_hooks
from .streams import Library


class BaseHttpxAuth(BaseAuth):
    """The code that `HttpxAuth` and `Httpx2Auth` share. Each sets `_library` to httpx or to httpx2."""

    _library: ClassVar[Library]

    def sync_auth_flow(self, request: Any) -> Generator[Any, Any, None]:
        exchange = run_sync(self._start_exchange(request, sys._getframe().f_back, SYNC))
        if exchange is None:
            yield request
            return
        with exchange:
            response = yield exchange.first_outgoing
            if exchange.client_backend.is_async:
                # The user's own auth wraps ours, and is running this sync flow on an `AsyncClient`. Sync code
                # can't read or close that client's responses, so a rejected request can't be retried.
                return
            while retry := run_sync(exchange.retry_or_finish(response)):
                response = yield retry

    async def async_auth_flow(self, request: Any) -> AsyncGenerator[Any, Any]:
        exchange = await self._start_exchange(request, sys._getframe().f_back, ASYNC)
        if exchange is None:
            yield request
            return
        with exchange:
            response = yield exchange.first_outgoing
            while retry := await exchange.retry_or_finish(response):
                response = yield retry

    def auth_flow(self, request: Any) -> NoReturn:
        """Raise `ConfigError`, because we sign a copy, and this method's callers expect signing in place.

        httpx itself never calls it. Only another auth that wraps ours does.
        """
        raise ConfigError(
            f"{type(self).__name__} signs a copy of the request, so it can't be run through auth_flow, as"
            " httpx-auth's + does; give the other credential in headers=, or write an auth that calls"
            " sync_auth_flow or async_auth_flow and sends the request that it yields"
        )

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        """Raise an error that names the auth class which the user's HTTP client needs.

        httpx never calls this auth as a function, so it must have been given to another client, such as
        requests.
        """
        raise wrong_client(type(self).__name__, arguments, options)

    async def _start_exchange(
        self, callers_request: Any, calling_frame: FrameType | None, flow_backend: Backend
    ) -> Exchange | None:
        """Sign a copy of `callers_request`, and return the `Exchange` that handles the rest of the call.

        Return None if the request must be sent unsigned, because its origin is not in the auth's `origins`,
        or because it comes from a redirect to another origin.
        """
        caller = find_caller(calling_frame)
        if caller.client:
            install_hooks(caller.client)
        interceptor = Interceptor.of(callers_request)
        if interceptor and interceptor.has_sent:
            # This request, such as a `response.next_request`, comes from an earlier call and still has that
            # call's interceptor, because the user's own auth wrapped ours and kept it from cleaning up.
            # Detach the old interceptor, so that the new call gets its own.
            interceptor.release_redirect(callers_request)
            interceptor = None
        if LEFT_ORIGIN_MARK in callers_request.extensions:
            return None
        origin = origin_of(callers_request)
        call = await Call.start(self._hmac_auth_config, origin, flow_backend)
        if call is None:
            return None
        body = await self._library.freeze(callers_request, call, flow_backend)
        client_backend = ASYNC if hasattr(caller.client, "aclose") else flow_backend
        exchange = Exchange(self._library, call, client_backend, caller, callers_request, origin, body)
        await exchange.begin(interceptor or Interceptor(client_backend), flow_backend)
        return exchange
