"""`Rejection`, a rule that recognises one of a vendor's signature errors, and helpers for common rules."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal, get_args

from .._core.errors import ConfigError
from .._core.settings import checked_flag
from .._core.time_formats import ServerTime, timestamp_format
from .answers import Answer
from .wording.own_errors import is_own_error
from .wording.usual import says_replayed, says_stale
from .wording.work import states_work_done

Reason = Literal["timestamp", "replay", "unspecified", "key"]
RetryMode = bool | Literal["safe"]
# An item of a scheme's `never_retry`: a phrase, or a JSON member's name and value, that rules out a retry.
FinalAnswer = str | tuple[str, str | int]

REFUSALS = (401, 403)
# A `Rejection` may name the statuses below. Any other answer, such as a 502, may follow work that the vendor
# has done, so its status is never a reason to send a call again.
_CLIENT_ERRORS = frozenset(range(400, 500)) - {429}
# A rule may name a 2xx or a 500 only together with `code_at`. Some vendors refuse a call with one of those
# statuses and an error code, and only that exact code in its exact place shows that no work was done.
_NEED_AN_EXACT_CODE = frozenset([*range(200, 300), 500])


class Rejection:
    """One way in which a vendor refuses a call that a fresh signature can put right.

    An answer matches when it has the `status` and meets every other condition that is given.

    Args:
        reason: `"timestamp"`, `"replay"`, or `"unspecified"` where the vendor does not tell them apart. Or
            `"key"`, for a wrong signature or key: such a call is retried only if a `Rotating` finds new
            credentials.
        status: One 4xx status or several, never 429. None stands for every 4xx but 429. A 2xx or a 500 is
            allowed only together with `code_at`.
        text: A phrase, or several of which one will do, to find in the body's text without regard to case.
        code: The name and value of a JSON member at any depth, like `("errCode", 1003)`.
        code_at: The path and value of one JSON member, like `("Response.Error.Code", "Expired")`. The path
            starts at the top, and enters a list only at a position that it names: `"error[0]"`, or `"[1]"` if
            the whole answer is a list.
        header: The name of a response header and a phrase to find in its value.
        server_time: The path and format of the server's time in the JSON, like `("time", "ms")`. That time
            is used in place of the `Date` header.
        date_only: For a vendor whose error messages are unknown. The rule matches no answer and only names a
            status, 401 or 403, so that an answer with that status is retried when its `Date` shows a wrong
            clock.
    """

    # Whether the rule matches any of the common ways of saying "stale timestamp" or "replay"
    # (`wording/usual.py`). The phrase in its `text` is then only an example, and is not searched for.
    is_usual = False
    # Whether the rule counts only the error of the whole call. Elsewhere in the body, or beside a result, its
    # phrases or its code may be a quotation of some other call's error.
    _reads_own_error = False
    # Whether the vendor gives this wrong-key answer for a stale timestamp too. If so, the call may still be
    # retried with the same key when the `Date` header shows that our clock is wrong.
    _may_be_stale = False
    # A rule that was pickled in the library's oldest pickle format (version 1) lacks these three attributes.
    # Unpickling does not run `__init__`, so such a rule takes its values from here.
    date_only = False
    code_at: tuple[str, str | int] | None = None
    server_time: tuple[str, str] | None = None

    def __init__(
        self,
        reason: Reason,
        *,
        status: int | Iterable[int] | None = 401,
        text: str | Iterable[str] = (),
        code: tuple[str, str | int] | None = None,
        code_at: tuple[str, str | int] | None = None,
        header: tuple[str, str] | None = None,
        server_time: tuple[str, str] | None = None,
        date_only: bool = False,
    ) -> None:
        self.reason = reason
        self.statuses: tuple[int, ...] = () if status is None else one_or_many(status)
        self.phrases: tuple[str, ...] = one_or_many(text)
        self.code = code
        self.code_at = code_at
        self.header = header
        self.server_time = server_time
        self.date_only = checked_flag("date_only", date_only)
        if date_only and (self.phrases or code or code_at or header or not set(self.statuses) <= {*REFUSALS}):
            raise ConfigError("date_only goes with a status of 401 or 403, and with no other condition")
        if reason not in get_args(Reason):
            raise ConfigError(f"unknown reason; use one of {', '.join(map(repr, get_args(Reason)))}")
        if reason == "key" and not (self.phrases or code or code_at or header):
            raise ConfigError("a status alone does not show that the key is wrong; add text, code or header")
        allowed = _CLIENT_ERRORS | _NEED_AN_EXACT_CODE if code_at else _CLIENT_ERRORS
        if status is not None and not (
            self.statuses and all(isinstance(each, int) and each in allowed for each in self.statuses)
        ):
            raise ConfigError(
                "status must be a 4xx other than 429, or a 2xx or a 500 together with code_at:"
                " after any other answer the call may have been accepted"
            )
        if not all(isinstance(phrase, str) and phrase for phrase in self.phrases):
            raise ConfigError("text must be a phrase or a list of phrases, none of them empty")
        if not (is_pair(code, (str, int)) and is_pair(code_at, (str, int)) and is_pair(header, (str,))):
            raise ConfigError("code, code_at and header each take a name and a value, like ('errCode', 1003)")
        if not is_pair(server_time, (str,)):
            raise ConfigError("server_time takes a path and a format, like ('time', 'ms')")
        if server_time:
            timestamp_format(server_time[1])
        if status is None and not (self.phrases or code or code_at or header):
            raise ConfigError("status=None would retry every 4xx; add text, code or header")

    def __repr__(self) -> str:
        if self.is_usual:
            return f"<Rejection for {self.reason!r} in the usual wording, with status={self.statuses}>"
        return (
            f"Rejection({self.reason!r}, status={self.statuses or None}, text={self.phrases},"
            f" code={self.code}, code_at={self.code_at}, header={self.header},"
            f" server_time={self.server_time}, date_only={self.date_only})"
        )

    def covers(self, status: int) -> bool:
        """Return whether an answer with this status could match the rule, and so is worth reading."""
        return status in (self.statuses or _CLIENT_ERRORS)

    def matches(self, answer: Answer) -> bool:
        """Return whether `answer` meets every condition of this rule."""
        if self.is_usual:
            says = says_stale if self.reason == "timestamp" else says_replayed
            return self.covers(answer.status) and says(answer)
        return (
            self.covers(answer.status)
            and not self.date_only
            and (not self.phrases or self._finds_a_phrase(answer))
            and (not self.code or answer.has_member(*self.code))
            and (not self.code_at or answer.at(self.code_at[0]) == str(self.code_at[1]))
            and (not self.header or self.header[1].lower() in answer.headers.get(self.header[0], "").lower())
            and not (self._reads_own_error and states_work_done(answer))
        )

    def _finds_a_phrase(self, answer: Answer) -> bool:
        if self._reads_own_error:
            return is_own_error(answer, self.phrases)
        return any(map(answer.says, self.phrases))

    def time_in(self, answer: Answer) -> ServerTime | None:
        """Return the server's time from the answer's JSON, if the rule matches and has a `server_time`."""
        if self.server_time and self.matches(answer):
            path, form = self.server_time[0], timestamp_format(self.server_time[1])
            with suppress(ValueError, OverflowError):
                return ServerTime(form.read(answer.at(path) or ""), form.step_ms / 1000)
        return None


def usual_rejection(reason: Literal["timestamp", "replay"], *, status: Iterable[int] = REFUSALS) -> Rejection:
    """Return a rule that matches the usual ways of saying "stale timestamp", or of saying "replay"."""
    example = "timestamp out of window" if reason == "timestamp" else "replay detected"
    # `matches` does not search for this phrase. It is here for the imitation vendor in `testing`, which sends
    # it as the text of its refusal.
    rule = Rejection(reason, status=status, text=example)
    rule.is_usual = True
    return rule


def wrong_key(
    *phrases: str,
    status: int | Iterable[int] | None = (401, 403, 400),
    code_at: tuple[str, str | int] | None = None,
    or_stale: bool = False,
) -> Rejection:
    """Return a wrong-key rule for an answer whose own error code or main message has one of `phrases`.

    Such an answer is not retried with the same key. Set `or_stale` if the vendor refuses a stale timestamp in
    the same words. The call may then still be retried if the `Date` header shows that our clock is wrong.
    """
    rule = Rejection("key", status=status, text=phrases, code_at=code_at)
    rule._reads_own_error, rule._may_be_stale = True, or_stale
    return rule


def wrong_key_codes(
    path: str, *codes: str | int, status: int | Iterable[int] | None = None, or_stale: bool = False
) -> list[Rejection]:
    """Return a wrong-key rule for each of `codes`, which the vendor puts in the JSON member at `path`."""
    return [wrong_key(status=status, code_at=(path, code), or_stale=or_stale) for code in codes]


def one_or_many(value: object) -> tuple[Any, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return (value,)


def is_pair(pair: object, value_types: tuple[type, ...]) -> bool:
    match pair:
        case None:
            return True
        case [str(), value]:
            return isinstance(value, value_types)
    return False


USUAL_REJECTIONS = (usual_rejection("timestamp"), usual_rejection("replay"))
# The rules for a vendor whose error messages are unknown. A 401 or 403 is retried only if its `Date` header
# shows that our clock is wrong.
DATE_ONLY = (Rejection("timestamp", status=REFUSALS, date_only=True),)
