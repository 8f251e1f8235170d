"""The auth flow, which httpx runs for each call. It signs the first hop and sends the retry.

httpx does not show a flow the redirects, or the wait for a connection. `interception.py` explains how we see
them.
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
                # An auth that wraps ours is running this sync flow on an `AsyncClient`. Sync code can't read
                # or close that client's responses, so there is no retry.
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
        """Raise `ConfigError`, because whoever calls this method expects the request to be signed in place.

        httpx itself never calls it. Only another auth that wraps ours does.
        """
        raise ConfigError(
            f"{type(self).__name__} signs a copy of the request, so it can't be run through auth_flow, as"
            " httpx-auth's + does; give the other credential in headers=, or write an auth that calls"
            " sync_auth_flow or async_auth_flow and sends the request that it yields"
        )

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        """Raise an error that names the right auth to use. Only other clients call an auth as a function."""
        raise wrong_client(type(self).__name__, arguments, options)

    async def _start_exchange(
        self, callers_request: Any, calling_frame: FrameType | None, flow_backend: Backend
    ) -> Exchange | None:
        """Sign a copy of `callers_request` and return the call's `Exchange`.

        Return None if the request must be sent unsigned.
        """
        caller = find_caller(calling_frame)
        if caller.client:
            install_hooks(caller.client)
        interceptor = Interceptor.of(callers_request)
        if interceptor and interceptor.has_sent:
            # The interceptor is left over from an earlier call. An auth that wraps ours kept the flow of that
            # call from cleaning up, and a request from that call, such as `response.next_request`, is
            # starting a new one.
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
