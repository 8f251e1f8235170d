"""Following one call on aiohttp, and reporting each of its requests and responses to the `Call`."""

from contextvars import ContextVar
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

from aiohttp import (
    ClientConnectionError,
    ClientHandlerType,
    ClientOSError,
    ClientRequest,
    ClientResponse,
    ServerDisconnectedError,
    ServerTimeoutError,
    TraceConfig,
)
from aiohttp.tracing import Trace
from yarl import URL

from ..._core.backends import ASYNC
from ..._core.body import SpooledBody
from ..._core.errors import ConfigError, TurnTimeout
from ..._retry.answers import Answer
from ..._signer.call import Call
from ..._signer.config import AuthConfig
from ..refusals import note_refusal
from .bodies import freeze, peek_body, release
from .hop import ClientHop, origin_of
from .internals import set_history

_REDIRECTS = (301, 302, 303, 307, 308)
_LOST_TRACK = (
    "this release of aiohttp does not let AiohttpAuth tell a redirect or a resend from a new call, so the"
    " call was stopped after its first request; upgrade hmac-auth-clients, or go back to an earlier aiohttp"
)

_NO_LISTENERS = TraceConfig()
_NO_LISTENERS.freeze()

# The requests that the current task is sending, one for each of our auths among the middlewares. aiohttp does
# not tell a trace which request has got a connection, and a middleware may send two at once.
_sending: ContextVar[tuple["_Send", ...]] = ContextVar("sending", default=())


@dataclass(repr=False)
class _Send:
    """A request that an exchange has passed to the next middleware, and whether it got a connection."""

    exchange: "Exchange"
    call: Call
    request: ClientRequest
    has_connected: bool = False


class Exchange(Trace):
    """Signs each request of one call: the first, any redirects, and a retry if the `Call` asks for one.

    It is a `Trace` in aiohttp's list of traces for the call, so aiohttp tells it when a request gets a
    connection and when the call ends.
    """

    def __init__(self, auth: object, request: ClientRequest, call: Call | None) -> None:
        super().__init__(request.session, _NO_LISTENERS, SimpleNamespace())
        self.auth = auth
        self._call = call
        self._answers: list[ClientResponse] = []
        self._retried = False
        # Whether aiohttp has called any of this object's trace methods. That shows that the list of traces
        # that we joined is really the call's own, so that a redirect will find this exchange in it.
        self._is_traced = False
        self._spooled: SpooledBody | None = None
        self._dropped: tuple[ClientRequest, Exception] | None = None

    @classmethod
    async def start(
        cls, auth: object, config: AuthConfig, request: ClientRequest, others: list[Self]
    ) -> Self:
        """Return a new exchange for `auth`. It signs nothing if a redirect has led to another origin.

        Another middleware may choose a different auth for each redirect, so `request` may not be the first of
        its call. `others` are the exchanges of the auths that the call has already used. Only they know
        whether `request` has left the origin where the call began.
        """
        origin, earlier = origin_of(request), [each for each in others if each._answers or each._dropped]
        is_same_origin = all(each._call is not None and each._call.signs_for(origin) for each in earlier[-1:])
        exchange = cls(auth, request, await Call.start(config, origin, ASYNC) if is_same_origin else None)
        exchange._dropped = earlier[-1]._dropped if earlier else None
        return exchange

    async def send(self, request: ClientRequest, handler: ClientHandlerType) -> ClientResponse:
        # When a connection drops, aiohttp sends an idempotent request, such as a GET or PUT, again by itself,
        # although the vendor may have accepted the first copy. We stop that by raising the original error.
        # aiohttp's resend arrives as a new request object. If the same object arrives again, an outer
        # middleware has chosen to retry, and we allow it.
        if self._dropped and self._dropped[0] is not request:
            raise self._dropped[1]
        self._dropped = None
        if self._call is None:
            response = await handler(request)
        else:
            # Work on a copy of the call, because an outer middleware may send the request a second time
            # before the first send is answered, and the two sends would overwrite each other's state.
            call = self._call.fork()
            if self._answers and not self._answers[-1].content.is_eof():
                call.lost_the_body()
            is_redirected = False
            try:
                response = await self._send_signed(call, request, handler)
                is_redirected = response.status in _REDIRECTS and self._is_traced
            except TurnTimeout as error:
                # This is done here and not where the error arose, since aiohttp would take a timeout in its
                # connector for one of its own, and replace it.
                raise error._also(ServerTimeoutError) from None
            finally:
                # A redirect keeps the turn. If aiohttp does not follow it, the end of the call ends the turn.
                if not is_redirected:
                    call.end_turn()
                self._call = call
        self._answers.append(response)
        if response.status in _REDIRECTS and not self._is_traced:
            response.close()
            raise ConfigError(_LOST_TRACK)
        return response

    async def _send_signed(
        self, call: Call, request: ClientRequest, handler: ClientHandlerType
    ) -> ClientResponse:
        body = await freeze(request, call)
        if isinstance(body, SpooledBody):
            self._spooled = body
        response = await self._send_once(call, request, handler)
        if await _report_and_judge(call, response):
            self._answers.append(response)
            self._retried = True
            await release(response)
            _carry_cookies(response, request)
            response = await self._send_once(call, request, handler)
            # A call is retried only once, but this response may still correct our estimate of the vendor's
            # clock.
            await _report_and_judge(call, response)
        if response.status in _REDIRECTS and call.rewrite:
            # aiohttp gives a 307 this request's body, whatever the origin. The headers are copied so that the
            # response goes on showing those that were sent.
            request.headers = request.headers.copy()
            await ClientHop(request).restore_callers_body(call.signed)
        return response

    async def _send_once(
        self, call: Call, request: ClientRequest, handler: ClientHandlerType
    ) -> ClientResponse:
        # Sign a copy of the headers. An earlier response to this request has a live view of the old headers
        # in its `request_info`, which should go on showing what was sent.
        request.headers = request.headers.copy()
        await ClientHop(request).sign(call, ASYNC)
        if call.turn:
            call.turn.awaits_a_connection()
        send = _Send(self, call, request)
        token = _sending.set((*_sending.get(), send))
        try:
            return await handler(request)
        except (ClientOSError, ServerDisconnectedError) as error:
            self._note_drop(request, error)
            raise
        finally:
            _sending.reset(token)
            # If aiohttp has called no trace, nothing shows that the request was left unwritten.
            if send.has_connected or not self._is_traced:
                call.sent()

    def _note_drop(self, request: ClientRequest, error: Exception) -> None:
        if not self._is_traced and request.response is not None:
            # After a dropped connection aiohttp may resend the request. We recognise a resend by finding this
            # exchange in the request's list of traces, but aiohttp has called none of our trace methods, so
            # that may not work. To avoid signing the resend as a new call, raise a type of error after which
            # aiohttp does not resend.
            raise ClientConnectionError(_LOST_TRACK) from error
        self._dropped = request, error

    async def send_connection_queued_start(self) -> None:
        self._is_traced = True

    async def send_connection_create_start(self) -> None:
        self._is_traced = True
        for send in _sending.get():
            if send.exchange is self and send.call.turn:
                send.call.turn.connecting()

    async def send_connection_create_end(self) -> None:
        """Sign the request again if its signature has gone stale during the wait for this connection."""
        self._is_traced = True
        for send in _sending.get():
            if send.exchange is not self:
                continue
            if send.has_connected:
                _report_an_inner_resend(send.call, send.request.response)
            await ClientHop(send.request).sign(send.call, ASYNC, on_a_connection=True)
            send.has_connected = True
            if send.call.turn:
                send.call.turn.connecting()

    send_connection_reuseconn = send_connection_create_end

    async def send_request_end(self, method: str, url: URL, headers: Any, response: ClientResponse) -> None:
        self._end_the_call()
        if self._retried:
            set_history(response, self._answers[:-1])
        if response.connection is None:
            self._finish()
        else:
            # aiohttp calls this method when the response's headers arrive, and the upload may still be
            # running. Keep the body's temporary file until the connection is released.
            response.connection.add_callback(self._finish)

    async def send_request_exception(
        self, method: str, url: URL, headers: Any, exception: BaseException
    ) -> None:
        self._end_the_call()
        self._finish()

    def _end_the_call(self) -> None:
        if self._call:
            self._call.end_turn()
            self._call.ended()

    def _finish(self) -> None:
        self._answers = []
        if self._spooled is not None:
            self._spooled.close()


def _report_an_inner_resend(call: Call, earlier: ClientResponse | None) -> None:
    """Tell the call of the attempt that a middleware which comes after ours has kept to itself."""
    call.received_below(earlier.status if earlier else None)
    if earlier and earlier.status and not earlier.content.is_eof():
        call.lost_the_body()


async def _report_and_judge(call: Call, response: ClientResponse) -> bool:
    """Tell the call about the response, and return whether the request is to be sent again."""
    call.received(response.status, response.headers)
    is_earned = False
    if call.needs_verdict:
        answer = Answer(response.status, response.headers, await peek_body(response))
        is_earned = await call.judge(answer, response.request_info.headers.get("Idempotency-Key"), ASYNC)
    note_refusal(response, call.refusal)
    return is_earned


def _carry_cookies(rejection: ClientResponse, request: ClientRequest) -> None:
    jar = request.session.cookie_jar
    jar.update_cookies(rejection.cookies, rejection.url)
    cookies = jar.filter_cookies(request.url)
    request.update_cookies({name: cookies[name] for name in rejection.cookies if name in cookies})
