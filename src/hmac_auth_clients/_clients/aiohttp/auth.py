"""`AiohttpAuth`, a client middleware that signs the calls of aiohttp.

aiohttp calls a middleware once for each request, including each redirect, before the wait for a connection.
It does not say which call, such as one `session.get(...)`, the request belongs to. But all the requests of a
call share one list of traces (aiohttp's objects for reporting a request's progress). So we keep the call's
state in an `Exchange`, and add the exchange to that list.

aiohttp builds each redirect from the caller's headers, which never include our signature headers, so those
can't leak. The danger is that we mistake a redirect for a new call, and sign it for another origin. That
could happen if aiohttp stopped sharing the list. So if aiohttp has never called an exchange as a trace, the
exchange raises an error at a redirect.
"""

from collections.abc import Awaitable

from ..._core.extras import missing_extra
from ..auth import BaseAuth

try:
    from aiohttp import ClientHandlerType, ClientRequest, ClientResponse
except ImportError as error:
    raise missing_extra("AiohttpAuth", "aiohttp") from error

from ..._core.clients import wrong_client
from .exchange import Exchange
from .internals import traces_of


class AiohttpAuth(BaseAuth):
    """Signs the calls of aiohttp: pass it last in `ClientSession(middlewares=[...])`.

    A middleware that came after it could change a request that is already signed.
    """

    def __call__(
        self,
        request: ClientRequest | None = None,
        handler: ClientHandlerType | None = None,
        *others: object,
        **options: object,
    ) -> Awaitable[ClientResponse]:
        if request is None or not callable(handler):
            arguments = [each for each in (request, handler, *others) if each is not None]
            raise wrong_client(type(self).__name__, arguments, options)
        return self._handle(request, handler)

    async def _handle(self, request: ClientRequest, handler: ClientHandlerType) -> ClientResponse:
        traces = traces_of(request)
        exchanges = [each for each in traces if isinstance(each, Exchange)]
        exchange = next((each for each in exchanges if each.auth is self), None)
        if exchange is None:
            exchange = await Exchange.start(self, self._hmac_auth_config, request, exchanges)
            traces.append(exchange)
        return await exchange.send(request, handler)
