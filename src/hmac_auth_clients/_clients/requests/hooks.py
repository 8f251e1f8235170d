"""Our two response hooks. They are plain functions, so that a pickled response takes no secret with it."""

import time
import weakref
from datetime import timedelta
from typing import Any, cast

from requests import PreparedRequest, Response
from requests.cookies import get_cookie_header

from ..._core.backends import SYNC, run_sync
from ..._retry.answers import Answer
from ..._signer.call import Call
from ..cookies import merged_cookies
from .hop import origin_of
from .internals import set_class, set_content
from .request import Rejected, SignedRequest
from .response import keep_in_history, peek_body, was_resent

_SENT = "hmac_auth_sent"  # on a response that we have seen: the request that a redirect will be copied from
_CALLERS = "hmac_auth_callers"  # on a response to a copy that `SigningAdapter` sent: the original request


def note_callers_request(response: Response, request: SignedRequest) -> None:
    """requests builds a redirect from the request that it gave the adapter, not from `response.request`."""
    setattr(response, _CALLERS, weakref.ref(request))


def on_response(response: Response, **send_options: Any) -> Response:
    """The first hook."""
    sent = cast(SignedRequest, response.request)  # or a mock's proxy for one
    if type(response.request) is PreparedRequest and hasattr(sent, "_signed_for"):
        # An auth that wraps ours has signed a copy, and requests has taken that copy's attributes.
        set_class(sent, SignedRequest)
    if not hasattr(sent, "set_outcome") or hasattr(response, _SENT):  # a cache may run the hooks twice
        return response
    if (reference := getattr(response, _CALLERS, None)) and (callers_request := reference()):
        sent = callers_request
    rejected = sent.rejected
    call, earned = _report(response)
    if call and earned:
        rejected = Rejected(response, sent.hop)
        response = _retry(response, call, send_options)
        call, _ = _report(response)  # never twice, but there is still something to learn
    if rejected:
        keep_in_history(response, *rejected, redirected=sent.hop > 0)
    if not earned:
        response.request = sent  # the caller's own object, as with any other adapter
    response.request = cast(SignedRequest, response.request).as_record()
    sent.set_outcome(call, rejected, is_redirect=response.is_redirect)
    setattr(response, _SENT, weakref.ref(sent))
    hooks = sent.hooks["response"]
    if response.is_redirect and hooks[-1] is not before_redirect:  # the user's hooks still see our headers
        hooks[:] = [*(hook for hook in hooks if hook is not before_redirect), before_redirect]
    return response


def before_redirect(response: Response, **send_options: Any) -> None:
    """The last hook."""
    if (reference := getattr(response, _SENT, None)) and (sent := reference()):
        sent.hand_to_redirect()


def _report(response: Response) -> tuple[Call | None, bool]:
    """Tell the call of an answer. Returns the call to go on with, and whether the retry is earned."""
    sent = cast(SignedRequest, response.request)
    if sent.call is None or sent.is_withdrawn:
        return None, False
    call = sent.call.fork()  # other threads may be sending the same request
    if response.status_code >= 300:
        if sent.is_pinned():
            call.pinned_to(origin_of(sent))
        elif not sent.is_signed_for(origin_of(sent)):
            return call, False  # it was sent somewhere else, whose answer tells us nothing
    if was_resent(response):
        call.sent_again()
    call.received(response.status_code, response.headers, round_trip=response.elapsed.total_seconds())
    sent.note_answered(call)  # before the verdict, so that the request's next send has its retry left
    if not call.needs_verdict:
        return call, False
    start = peek_body(response)
    is_earned = run_sync(call.judge(Answer(response.status_code, response.headers, start), SYNC))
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
    response = rejection.connection.send(retry, **send_options)
    response.elapsed = timedelta(seconds=time.perf_counter() - started)
    return response
