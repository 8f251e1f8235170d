"""The responses of a stand-in, which is how `hmac_auth_clients.testing` imitates a vendor's server."""

import json
from typing import Any, NamedTuple

from .._core.request import RequestView
from .._core.time_formats import timestamp_format
from .._retry.answers import Path, steps_of
from .._retry.rejections import Reason, Rejection

WRONG_SIGNATURE = "invalid signature"  # the `message` of a refusal for a wrong secret or an unknown key


class Reply(NamedTuple):
    """The HTTP response that a stand-in, which imitates a vendor's server in tests, sends."""

    status: int
    headers: dict[str, str]
    body: bytes


class Refusal(NamedTuple):
    """What a scheme needs in order to write its vendor's error response to a refused request, in tests.

    A stand-in, which imitates the vendor's server, passes this to `Scheme.stand_in_refusal`.

    Attributes:
        request: The request that is refused.
        reason: `"timestamp"` or `"replay"`, or None if a fresh signature would not cure the refusal.
        rule: The rule in the scheme's `retry_on` that matches `reason`, or None if there is no such rule.
        status: The HTTP status to send, which is taken from `rule` and is otherwise 401.
        message: The error text to send. If `rule` looks for phrases, this contains one of them.
        now: The time by the stand-in's clock, in Unix seconds.
    """

    request: RequestView
    reason: Reason | None
    rule: Rejection | None
    status: int
    message: str
    now: float


def json_reply(status: int, document: object, headers: dict[str, str] | None = None) -> Reply:
    body = json.dumps(document, separators=(",", ":")).encode()
    return Reply(status, {"Content-Type": "application/json", **(headers or {})}, body)


def text_reply(status: int, text: str, media_type: str = "text/plain") -> Reply:
    return Reply(status, {"Content-Type": media_type}, text.encode())


def reply_by_rule(refusal: Refusal) -> Reply:
    """Return a JSON response that meets every condition of `refusal.rule`, so that a client recognises it."""
    document: Any = {"error": refusal.message}
    rule = refusal.rule
    if rule is None:
        return json_reply(refusal.status, document)
    if rule.code:
        document.update([rule.code])
    if rule.code_at:
        document = _with_value(document, steps_of(rule.code_at[0]), rule.code_at[1])
    if rule.server_time:
        path, time_format = rule.server_time
        document = _with_value(document, steps_of(path), timestamp_format(time_format).write(refusal.now))
    return json_reply(refusal.status, document, dict([rule.header]) if rule.header else None)


def _with_value(node: Any, path: Path, value: object) -> Any:
    """Return `node` with `value` at `path`. An object or a list is made wherever the path needs one."""
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(step, str):
        members = node if isinstance(node, dict) else {}
        return members | {step: _with_value(members.get(step), rest, value)}
    # The path needs a list here. If there is another value in its place, such as the message that holds the
    # rule's phrase, that value becomes the list's first item, so that the answer still has the phrase.
    items = [*node] if isinstance(node, list) else [node]
    items += [None] * (step + 1 - len(items))
    items[step] = _with_value(items[step], rest, value)
    return items
