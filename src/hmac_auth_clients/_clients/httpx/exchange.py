"""Following one call on httpx or httpx2, and reporting each of its requests and responses to the `Call`."""

from collections.abc import Mapping
from typing import Self

import httpcore
from httpx import Request, Response

from ..._core.backends import NO_WAIT, Backend
from ..._core.body import Body, SpooledBody
from ..._core.errors import TurnTimeout
from ..._core.urls import Origin
from ..._retry.answers import Answer
from ..._schemes.rising_nonce import rising_nonce_of
from ..._signer.call import Call
from ..._signer.signed import CONTENT_HEADERS, Content, Rewrite
from ..refusals import note_refusal
from .hops import RequestHop, WireHop, copy_of, origin_of
from .interception import Caller, Interceptor
from .responses import peek_body
from .retry import Retry
from .streams import Library, SpooledStream

# The key in `request.extensions` that marks a request which a redirect has taken to another origin. Later
# redirects inherit the mark, so they stay unsigned even if the user sends them as new calls, as with
# `client.send(response.next_request)`.
LEFT_ORIGIN_MARK = "hmac_auth_clients.left_origin"


class Exchange:
    """Signs each request of one call, including redirects, and builds a retry if the `Call` asks for one.

    The auth flow uses it as a context manager, which cleans up when the flow ends.
    """

    _interceptor: Interceptor  # set by `begin`

    def __init__(
        self,
        library: Library,
        call: Call,
        client_backend: Backend,
        caller: Caller,
        callers_request: Request,
        origin: Origin,
        body: Body,
    ) -> None:
        self.client_backend = client_backend
        self._library, self._call, self._caller = library, call, caller
        # If the user's own auth wraps ours, it may copy our signed request, or send it again after our auth
        # flow has ended. The `Interceptor`, which tells us of each request that httpx sends, must then watch
        # for copies and stay attached after the flow ends, so that those requests get a valid signature too.
        self._is_sent_by_a_wrapper = caller.client is not None and caller.is_wrapped
        self._spooled: SpooledStream | None = None
        before_hooks = callers_request
        if isinstance(body, SpooledBody):
            # The body is in a temporary file. The requests that we send get their own stream object, so that
            # `_finish` can drop their reference to the file while the caller's request keeps its reference.
            before_hooks = copy_of(callers_request)
            before_hooks.stream = self._spooled = library.spooled_stream(body)
        self.first_outgoing = copy_of(before_hooks)
        # The request that the call is now sending. `_sign` replaces it, as for a redirect or a retry.
        self._hop = RequestHop(self.first_outgoing, origin, body, before_hooks, call, library)
        self._awaits_answer = True
        self._withdrawn: list[tuple[Request, Mapping[str, str], Rewrite | None]] = []
        self._retry: Retry | None = None
        self._has_a_flow = True  # whether our auth flow is still there to send a retry

    # The methods that the auth flow calls.

    async def begin(self, interceptor: Interceptor, flow_backend: Backend) -> None:
        if self.client_backend.is_async and not flow_backend.is_async and rising_nonce_of(self._call.scheme):
            # The user's own auth runs our sync flow on an event loop, where waiting for a turn would block
            # the task that has it. The request takes its turn later, in our request hook, which can await.
            flow_backend = NO_WAIT
        try:
            await self._sign_hop(self._hop, flow_backend)
        except BaseException:
            self._call.end_turn()
            self._remove_file()
            raise
        self._interceptor = interceptor
        interceptor.add(self)
        interceptor.attach(self.first_outgoing)
        if self._is_sent_by_a_wrapper:
            interceptor.watch_for_copies()

    async def retry_or_finish(self, response: Response | None) -> Request | None:
        """Return a freshly signed request if `response` calls for a retry. Otherwise finish and return None.

        After redirects, only the last request is repeated, because the vendor has already accepted the
        earlier ones.
        """
        if response is None:
            # The user's own auth wraps ours and runs our generator in a plain loop, which sends it None in
            # place of the response. With no response, there is nothing to retry.
            return None
        # Our response hook has normally handled this response, and then this does nothing. The hook is
        # missing if, for example, we could not find the client to install it on.
        await self.on_response(response)
        if self._retry is None or self._retry.rejection is not response:
            self._finish(response)
            return None
        await self._retry.close_rejection(self.client_backend)
        request = self._retry.build_request(self._library, self._hop.before_hooks)
        await self._sign(request)
        self._interceptor.attach(request)
        return request

    def _finish(self, response: Response) -> None:
        """Prepare the call's final response for the user.

        After a retry, its history gets back the earlier redirects, which httpx drops. A redirect that httpx
        has not followed (`next_request`) is detached from this call, because sending it starts a new one.
        """
        if self._retry:
            self._retry.restore_history(response)
        if response.next_request is not None:
            self._interceptor.release_redirect(response.next_request)
        elif self._spooled:
            # Leave the caller's request with the only reference to the body's temporary file. The file then
            # lasts as long as the user keeps that request to send again, and keeping the response does not
            # keep the file.
            self._spooled.body = self._spooled.body.without_file()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        self._has_a_flow = False
        self._call.ended()
        # `GeneratorExit` normally means that httpx has closed our auth flow's generator because the call
        # failed. But if the user's own auth wraps ours, it may discard the generator while the call goes on,
        # and then it is too early to clean up.
        if failure is GeneratorExit and self._caller.is_wrapped:
            return
        self._call.end_turn()
        self._restore_signatures()
        if not self._is_sent_by_a_wrapper:
            self._interceptor.close()
        if failure:
            self._remove_file()

    # The methods that the `Interceptor` calls, in the order in which it calls them for one request.

    def has_signed(self, request: Request) -> bool:
        written = self._call.headers.items()
        return bool(written) and all(request.headers.get(name) == value for name, value in written)

    async def on_request(self, request: Request) -> None:
        self._restore_signatures()
        is_as_we_left_it = (
            self._awaits_answer and request is self._hop.outgoing and not self._caller.is_wrapped
        )
        if not is_as_we_left_it:
            await self._sign(request)
        self._hop.is_dispatched = True

    async def after_request_hooks(self, request: Request) -> None:
        await self._sign(request)
        self._hop.is_dispatched = True

    def on_connect(self) -> None:
        if self._call.turn:
            self._call.turn.connecting()

    async def on_http1_send(self, wire: httpcore.Request) -> None:
        if self._awaits_answer:
            await self._sign_hop(WireHop(wire, self._hop), self.client_backend)
            self._note_sent(wire)

    async def on_http2_send(self, wire: httpcore.Request) -> None:
        if not self._awaits_answer:
            return
        # httpcore has picked an HTTP/2 stream id by now, but has not claimed it. If another task or thread
        # runs at this point, it picks the same id and the connection dies. So signing must not wait. Even
        # without waiting, signing lets other threads run, so a sync client signs again only if the signature
        # does not match the request, has been sent or has lost its turn, and not merely because it is old.
        hop = WireHop(wire, self._hop)
        if self.client_backend.is_async or not hop.is_signed(self._call):
            await self._sign_hop(hop, NO_WAIT)
        self._note_sent(wire)

    def on_status(self, status: int) -> None:
        self._call.received_below(status)

    def on_failure(self) -> None:
        if self._call.turn:
            self._call.turn.not_answered()

    def on_lost_body(self) -> None:
        self._call.lost_the_body()

    async def on_response(self, response: Response) -> None:
        if not (self._awaits_answer and response.request is self._hop.outgoing):
            return
        self._awaits_answer = False
        self._call.received(response.status_code, response.headers)
        try:
            await self._judge(response)
        finally:
            is_to_be_retried = self._retry is not None and self._retry.rejection is response
            # An auth that wraps ours may never resume our flow, so this may be the last that we hear of the
            # call. Otherwise the end of the flow ends a turn that is kept here.
            if self._caller.is_wrapped or not (is_to_be_retried or response.has_redirect_location):
                self._call.end_turn()
        if self._caller.is_wrapped and not (is_to_be_retried and self._has_a_flow):
            self._call.ended()

    async def _judge(self, response: Response) -> None:
        # A transport may have replaced the URL's host name with its IP address, which a relative redirect
        # inherits. If another request may follow, tell the call of the address, or that request could look
        # like one to another origin and go unsigned.
        may_go_on = response.status_code >= 300 or self._call.needs_verdict
        if may_go_on and (address := self._hop.pinned_address()):
            self._call.pinned_to(address)
        if self._call.needs_verdict:
            start = await peek_body(self._library.module, response, self.client_backend)
            answer = Answer(response.status_code, response.headers, start.content)
            if await self._call.judge(answer, self._hop.idempotency_key(), self.client_backend):
                self._retry = Retry(response, start)
        note_refusal(response, self._call.refusal)

    def retries_despite_a_hook(self, response: Response) -> bool:
        # A hook that raises on a POST which may have run keeps it from running twice, so it is obeyed.
        is_safe = self._call.retry is not None and self._call.retry.is_safe
        if not (is_safe and self._retry and self._retry.rejection is response):
            return False
        # The hook's error must not be dropped unless the retry is sure to be sent. An auth that wraps ours
        # may never resume our flow, and httpx counts the retry as a redirect.
        client = self._caller.client
        if client is None or self._caller.is_wrapped or client.max_redirects < 1:
            return False
        return not self._retry.is_half_read

    def before_redirect(self, request: Request) -> None:
        """Remove our signature from `request`, because httpx is about to copy it for a redirect."""
        self._withdrawn.append((request, self._call.headers, self._remove_signature(request)))
        if self._awaits_answer:
            # Our response hook has not run, but a redirect shows that the request was answered. Tell the
            # call, so that it does not take the redirect for a second copy of an unanswered request.
            self._awaits_answer = False
            self._call.received_unseen()

    def on_next_request(self, request: Request) -> None:
        # httpx has built this redirect for the user to send, perhaps to another origin. If `before_redirect`
        # was not called, the redirect has a copy of our signature headers, which must not leak.
        self._remove_signature(request)
        self._mark_if_elsewhere(request, origin_of(request))

    async def _sign(self, request: Request) -> None:
        last, origin = self._hop, origin_of(request)
        if request.stream is last.stream:
            body = last.body  # reused, so that the body is not hashed again
        else:
            body = await self._library.freeze(request, self._call, self.client_backend)
        if request is last.outgoing:
            before_hooks = last.before_hooks
        else:
            before_hooks = copy_of(request)
            # `before_redirect` normally keeps the previous request's signature headers off a redirect. Remove
            # them here too, in case it was not called.
            self._remove_signature(before_hooks)
            if self._awaits_answer and last.is_dispatched:
                # httpx began to send the previous request, and we saw no response. The vendor may have
                # received it, so record it as sent, and its signature will not be used again.
                self._call.sent()
        self._hop = RequestHop(request, origin, body, before_hooks, self._call, self._library)
        self._awaits_answer = True
        await self._sign_hop(self._hop, self.client_backend)
        self._mark_if_elsewhere(request, origin)

    async def _sign_hop(self, hop: RequestHop | WireHop, backend: Backend) -> None:
        on_a_connection = isinstance(hop, WireHop)
        try:
            await hop.sign(self._call, backend, on_a_connection=on_a_connection)
        except TurnTimeout as error:
            raise error._also(self._library.module.TimeoutException, self._hop.outgoing) from None
        if self._call.turn and not on_a_connection:
            self._call.turn.awaits_a_connection()

    def _note_sent(self, wire: httpcore.Request) -> None:
        self._hop.wire = wire
        self._call.sent()
        self.on_connect()  # a request on an open connection has had no such event

    def _mark_if_elsewhere(self, request: Request, origin: Origin) -> None:
        if not self._call.signs_for(origin):
            request.extensions = {**request.extensions, LEFT_ORIGIN_MARK: True}

    def _remove_signature(self, request: Request) -> Rewrite | None:
        """Take our headers off `request`. If it has a body of ours, put the caller's back and return both."""
        for name in self._call.headers:
            request.headers.pop(name, None)
        rewrite = self._call.rewrite
        body = rewrite and self._library.body_in(request.stream)
        if not (rewrite and body and body.fingerprint == rewrite.ours.data):
            return None
        self._set_content(request, rewrite.callers)
        return rewrite

    def _restore_signatures(self) -> None:
        """Put back what `before_redirect` removed, so that the history shows what was sent."""
        while self._withdrawn:
            request, headers, rewrite = self._withdrawn.pop()
            request.headers.update(headers)
            if rewrite:
                self._set_content(request, rewrite.ours)

    def _set_content(self, request: Request, content: Content) -> None:
        self._library.set_body(request, content.data)
        for name in CONTENT_HEADERS:
            request.headers.pop(name, None)
        request.headers.update(content.headers)

    def _remove_file(self) -> None:
        if self._spooled:
            self._spooled.body.close()
