"""Following a call through a `SigningAdapter`'s `send`, which a subclass may wrap in a loop of its own."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from requests import PreparedRequest, Response
from requests.adapters import HTTPAdapter

from ..._retry.answers import Answer
from ..._retry.rejections import REFUSALS
from ..._signer.call import Call
from .response import peek_body

# While an adapter's outermost `send` runs, this holds the call of each request that has reached ours.
passed_on: ContextVar[dict[PreparedRequest, Call] | None] = ContextVar("passed_on", default=None)
# A session always names these arguments of `send`. A program that calls `send` by itself seldom names all.
_FROM_A_SESSION = {"stream", "verify", "cert", "proxies"}


def as_one_call(send: Callable[..., Response]) -> Callable[..., Response]:
    """Make an adapter's `send` count as one call, however many times it tries the request with ours."""

    @functools.wraps(send)
    def wrapper(adapter: HTTPAdapter, *args: Any, **options: Any) -> Response:
        if passed_on.get() is not None:
            return send(adapter, *args, **options)
        calls: dict[PreparedRequest, Call] = {}
        token, going_on = passed_on.set(calls), None
        try:
            response = send(adapter, *args, **options)
            if any(call.turn for call in calls.values()) and options.keys() >= _FROM_A_SESSION:
                going_on = _call_that_may_go_on(response, is_streamed=options["stream"])
            return response
        finally:
            passed_on.reset(token)
            # A retry or a redirect needs our response hook, which only a session runs. We can't be sure that
            # it will, so a turn is left for that hook to end only if the answer calls for one of those.
            for call in calls.values():
                if call is not going_on:
                    call.end_turn()

    return wrapper


def _call_that_may_go_on(response: Response, *, is_streamed: bool) -> Call | None:
    """Return the response's call, if the response is a redirect or a refusal that a retry may cure."""
    call: Call | None = getattr(response.request, "call", None)
    if call is None or response.is_redirect:
        return call
    rules = call.scheme.answer_rules
    if not rules.may_be_a_rejection(response.status_code):
        return None
    answer = Answer(response.status_code, response.headers, peek_body(response, is_streamed=is_streamed))
    is_refused = answer.status in REFUSALS or rules.matched_by(answer) or rules.blames_the_key(answer)
    return call if is_refused else None
