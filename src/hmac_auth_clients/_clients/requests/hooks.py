"""Our two response hooks for requests.

A pickled response includes its request's hooks. Ours are plain functions, because a bound method would take
the auth and its secret into the pickle.
"""

import time
import weakref
from datetime import timedelta
from typing import Any, cast

from requests import PreparedRequest, Response
from requests.cookies import get_cookie_header

from ..._core.backends import SYNC, run_sync
from ..._core.request import to_text
from ..._retry.answers import Answer
from ..._schemes.credentials import have_same_credentials
from ..._signer.call import Call
from ..._signer.turns import end_this_threads_turns
from ..cookies import merged_cookies
from ..refusals import note_refusal
from .hop import origin_of
from .internals import set_class, set_content
from .request import Rejected, SignedRequest
from .response import earlier_copies, keep_in_history, peek_body

# The name of an attribute that `on_response` sets on a response, so that it never handles one twice. The
# value is a weak reference to the request that requests will copy for a redirect, which `before_redirect`
# needs in order to hide that request's signature headers.
_SENT = "hmac_auth_sent"
# The name of an attribute on a response from `SigningAdapter`, which sends a copy of the request. The value
# is a weak reference to the original request, from which requests will build any redirect.
_CALLERS = "hmac_auth_callers"


def note_callers_request(response: Response, request: SignedRequest) -> None:
    """Record on `response` the original request, of which `SigningAdapter` sent a copy.

    The hooks need the original, because requests builds a redirect from the request that it gave the adapter,
    and not from `response.request`.
    """
    setattr(response, _CALLERS, weakref.ref(request))


def on_response(response: Response, **send_options: Any) -> Response:
    """Report the response to the `Call`, and retry the request if it says to. Return the latest response.

    This hook runs before the user's response hooks, so they don't see a response that we have retried.
    """
    # A mocking library may replace `response.request` with an object that forwards to it. That is why a
    # `SignedRequest` is recognised below by its attributes, and not with `isinstance`.
    sent = cast(SignedRequest, response.request)
    if type(response.request) is PreparedRequest and hasattr(sent, "_signed_for"):
        # The user's own auth wraps ours, and had us sign a copy of the request. requests has moved that
        # copy's attributes to the original, but not its class, which is what signs the redirects.
        set_class(sent, SignedRequest)
    if not hasattr(sent, "set_outcome"):
        # A cache has answered, with a request of its own. Ours was never sent, and can't be reached from
        # here.
        end_this_threads_turns()
        return response
    # A caching library may run the response hooks a second time on the same response.
    if hasattr(response, _SENT):
        return response
    if (reference := getattr(response, _CALLERS, None)) and (callers_request := reference()):
        sent = callers_request
    rejected, sent.rejected = sent.rejected, None  # it is no part of any later send's history
    call, earned = _report(response, send_options)
    if call and earned:
        rejected = Rejected(response, sent.hop)
        response = _retry(response, call, send_options)
        # A call is retried only once, but this response may still correct our estimate of the vendor's clock.
        call, _ = _report(response, send_options)
    if call:
        if not response.is_redirect:
            call.end_turn()
        call.ended()
    if rejected:
        keep_in_history(response, *rejected, redirected=sent.hop > 0)
    if not earned:
        # Show the caller's own request, as other adapters do, and not the copy that `SigningAdapter` sent.
        response.request = sent
    response.request = cast(SignedRequest, response.request).as_record()
    sent.set_outcome(call, rejected, is_redirect=response.is_redirect)
    setattr(response, _SENT, weakref.ref(sent))
    hooks = sent.hooks["response"]
    # `before_redirect` goes last, so that the user's hooks still see our signature headers on the request.
    if response.is_redirect:
        hooks[:] = [*(hook for hook in hooks if hook is not before_redirect), before_redirect]
    return response


def before_redirect(response: Response, **send_options: Any) -> None:
    """Hide our signature headers, so that requests can't copy them to the redirect.

    This hook runs after the user's response hooks.
    """
    if (reference := getattr(response, _SENT, None)) and (sent := reference()):
        sent.hand_to_redirect()


def _report(response: Response, send_options: dict[str, Any]) -> tuple[Call | None, bool]:
    """Report `response` to a copy of its request's `Call`, which decides whether to retry.

    Return that copy, or None if the request was not signed, and whether to retry. If the request is to be
    retried, `response` is closed, and keeps only the start of its body.
    """
    sent = cast(SignedRequest, response.request)
    round_trip = response.elapsed.total_seconds()
    call = sent.call_when_sent(round_trip)
    if call is None or sent.is_withdrawn:
        return None, False
    call = call.fork()  # a copy, because other threads may be sending the same request
    if response.status_code >= 300:
        if sent.is_pinned():
            call.pinned_to(origin_of(sent))
        elif not sent.is_signed_for(origin_of(sent)):
            # The URL was changed to another origin after signing. That origin's response says nothing
            # about our signature or the vendor's clock.
            return call, False
    # `SigningAdapter` reports each attempt as it is made. A plain adapter's are known only now.
    if not call.has_been_sent and (copies := earlier_copies(response)):
        for copy in copies:
            call.sent()
            if copy.status:
                call.received_below(copy.status)
        call.sent()
    call.received(response.status_code, response.headers, round_trip=round_trip)
    sent.note_answered(call)
    if not call.needs_verdict:
        note_refusal(response, call.refusal)
        return call, False
    try:
        start = peek_body(response, is_streamed=bool(send_options.get("stream")))
        answer = Answer(response.status_code, response.headers, start)
        key = sent.headers.get("Idempotency-Key")
        is_earned = run_sync(call.judge(answer, key and to_text(key), SYNC))
    except BaseException:
        call.end_turn()
        raise
    note_refusal(response, call.refusal)
    if not (is_earned and hasattr(response, "connection")):
        return call, False
    response.close()
    set_content(response, start)
    return call, True


def _retry(rejection: Response, call: Call, send_options: dict[str, Any]) -> Response:
    sent = cast(SignedRequest, rejection.request)
    retry, rejection.request = sent.copy(), sent.as_record()
    sent_cookies = cast(str | None, retry.headers.pop("Cookie", None))
    if new_cookies := get_cookie_header(rejection.cookies, retry):
        retry.headers["Cookie"] = merged_cookies(sent_cookies, new_cookies)
    elif sent_cookies:
        retry.headers["Cookie"] = sent_cookies
    retry.sign_again(call)
    started = time.perf_counter()
    try:
        response = rejection.connection.send(retry, **send_options)
    except BaseException:
        call.end_turn()
        raise
    response.elapsed = timedelta(seconds=time.perf_counter() - started)
    if sent.call and not have_same_credentials(sent.call.scheme, call.scheme):
        rejection.request = rejection.request.copy()  # so that it goes on showing what was refused
        sent.take_signature_of(retry)
    return response
