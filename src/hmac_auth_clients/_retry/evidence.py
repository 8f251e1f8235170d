"""Works out what an answer shows about the request that it answers.

`resend.py` decides from this evidence whether to retry, and `next_clock.py` which clock to sign by next.
"""

import math
import re
from functools import cached_property
from typing import NamedTuple

from .._core.time_formats import ServerTime
from .answers import Answer
from .clock_offset import ClockOffset
from .rejections import REFUSALS, Reason
from .rules import Rules

# How many seconds a correct `Date` header may be off. It counts whole seconds, and servers cache its value.
DATE_NOISE = 2.0

_DAY = 86_400

READS = ("GET", "HEAD", "OPTIONS")


class Attempt(NamedTuple):
    """The facts about one request that are needed to judge its answer: what was sent, and when.

    Attributes:
        timestamp: The time that was signed.
        offset: The clock offset that the request was signed with.
        answered_at: The local time at which the answer came.
        round_trip: The seconds between the send and the answer. It may be too high, but never too low.
        is_idempotent: Whether the vendor would do the work once if it got the request twice.
        is_resent: Whether an earlier copy of the request is known to have been sent, for example by urllib3's
            `Retry`. The vendor may have accepted that copy.
        method: The request's HTTP method.
    """

    timestamp: float
    offset: ClockOffset
    answered_at: float
    round_trip: float
    is_idempotent: bool
    is_resent: bool
    method: str

    @property
    def is_a_read(self) -> bool:
        """Whether the method was GET, HEAD or OPTIONS, which change nothing at the vendor."""
        return self.method in READS


class ServerClock(NamedTuple):
    """The range of times that the vendor's clock may have read between the send and the answer.

    `stated` is the time that the answer itself gives, usually in its `Date` header.
    """

    earliest: float
    latest: float
    stated: float


class Evidence:
    """What one answer shows about why a request failed, as read by the scheme's retry rules.

    Attributes:
        stated: The reasons, such as `"replay"`, of the rules that the answer matches. The list is empty if
            the answer is final, meaning that signing again with the same key can't help (`Rules.is_final`).
        is_exactly_stale: Whether a rule written for this vendor says that the timestamp was refused. A match
            with the common ways of saying "stale" (`wording/usual.py`) does not count, as it is only a guess.
        server_clock: The vendor's time, from the `Date` or from a time in the body that a rule points to. It
            is None if the answer is final, or gives no time that can be trusted.
        is_date_refuted: Whether `server_clock` shows an offset that has already turned out to be wrong.
        was_out_of_window: Whether `server_clock` puts our timestamp outside the window for the whole time
            from the send to the answer.
        reason: Why the signature was refused, if a fresh signature could cure that. Otherwise it is None.
    """

    def __init__(self, rules: Rules, attempt: Attempt, answer: Answer) -> None:
        self.rules, self.attempt, self.answer = rules, attempt, answer
        is_final = rules.is_final(answer)
        matched = [] if is_final else rules.matched_by(answer)
        self.stated = [rule.reason for rule in matched]
        self.is_exactly_stale = any(rule.reason == "timestamp" and not rule.is_usual for rule in matched)
        self.server_clock = None if is_final else self._server_clock()
        self.is_date_refuted = self._is_date_refuted()
        self.was_out_of_window = self._was_out_of_window()
        self.reason = self._reason()

    @cached_property
    def blames_the_key(self) -> bool:
        return "replay" not in self.stated and self.rules.blames_the_key(self.answer)

    @property
    def clock_offset(self) -> float | None:
        """The seconds by which the answer's time is ahead of the local clock, however far that is."""
        time = self._stated_time()
        return None if time is None else time.seconds + time.step / 2 - self.attempt.answered_at

    @property
    def is_a_refusal(self) -> bool:
        """Whether the status alone suggests that the credentials were refused, whatever the body says.

        That is a 401 or 403. The answer to a HEAD has no body, so there a 400 counts too, if the vendor may
        use that status for a wrong key, as S3 does for an expired token.
        """
        status = self.answer.status
        is_a_bare_400 = status == 400 and self.attempt.method == "HEAD" and self.rules.may_blame_the_key(400)
        return status in REFUSALS or is_a_bare_400

    @property
    def may_be_about_the_key(self) -> bool:
        """Whether a changed key could explain the answer, so that the credentials are worth reloading.

        Even if this call is not retried, later calls can use the new key.
        """
        is_unexplained = self.reason is None and self.is_a_refusal
        return is_unexplained or self.reason == "unspecified" or self.blames_the_key

    def date_fits(self, least: float, most: float) -> bool:
        """Return whether the answer's `Date` fits a clock that is `least` to `most` seconds ahead of ours."""
        if self.server_clock is None:
            return False
        _, latest, stated = self.server_clock
        answered_at, round_trip = self.attempt.answered_at, self.attempt.round_trip
        return stated - answered_at <= most and least <= latest + round_trip - answered_at

    def offset_other_than(self, seconds: float) -> float | None:
        """Return the offset that the `Date` shows, or None if it shows none or `seconds` will do."""
        if self.server_clock is None:
            return None
        _, latest, stated = self.server_clock
        if self._date_is_near(seconds):
            # A small difference is usually noise. But many vendors accept almost no time ahead of their own,
            # so it counts if the vendor's exact error blames a timestamp that was certainly ahead. The start
            # of the `Date`'s second is then the one guess that can't be ahead again.
            was_ahead = not self.date_fits(seconds, math.inf)
            return stated - self.attempt.answered_at if self.is_exactly_stale and was_ahead else None
        # A `Date` is rounded down to a whole second, so the best guess is the middle of that second. Add less
        # if the vendor accepts very little time ahead of its clock, since our guess may run ahead of it.
        return stated + min((latest - stated) / 2, self.rules.window_ahead / 4) - self.attempt.answered_at

    def _date_is_near(self, offset: float) -> bool:
        slack = max(DATE_NOISE, self.rules.window / 4) if offset else DATE_NOISE
        # The slack lets a `Date` that is slightly off count as the same clock. Allow none if the vendor's
        # window for timestamps is so narrow that it may refuse a clock error of that size.
        if min(self.rules.window, self.rules.window_ahead) < 2 * slack:
            slack = 0
        return self.date_fits(offset - slack, offset + slack)

    def _stated_time(self) -> ServerTime | None:
        is_from_a_cache = re.search("[1-9]", self.answer.headers.get("age", ""))
        # A cached answer keeps the `Date` of the original, which says nothing about the present time.
        return None if is_from_a_cache else self.rules.server_time(self.answer)

    def _server_clock(self) -> ServerClock | None:
        time = self._stated_time()
        if time is None or not abs(time.seconds - self.attempt.answered_at) <= _DAY:
            return None
        # `Date` is when the answer was written, rounded down to a second (RFC 9110 §6.6.1). So the vendor may
        # have checked the signature from a whole round trip before that time until one `step` after it.
        return ServerClock(time.seconds - self.attempt.round_trip, time.seconds + time.step, time.seconds)

    def _is_date_refuted(self) -> bool:
        refuted = self.attempt.offset.refuted
        return refuted is not None and "timestamp" not in self.stated and self._date_is_near(refuted)

    def _was_out_of_window(self) -> bool:
        if self.server_clock is None or self.is_date_refuted:
            return False
        earliest, latest, _ = self.server_clock
        return not earliest - self.rules.window <= self.attempt.timestamp <= latest + self.rules.window_ahead

    def _reason(self) -> Reason | None:
        if self.stated:
            is_explained = self.stated[0] == "unspecified" and self.was_out_of_window
            return "timestamp" if is_explained else self.stated[0]
        status = self.answer.status
        if self.was_out_of_window and status in REFUSALS and self.rules.covers(status):
            return "timestamp"
        return None
