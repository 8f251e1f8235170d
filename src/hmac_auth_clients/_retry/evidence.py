"""What an answer shows about the attempt that it answers. Both decisions on an answer are made from this."""

import re
from functools import cached_property
from typing import NamedTuple

from .answers import Answer
from .clock_offset import ClockOffset
from .rejections import REFUSALS, Reason
from .rules import Rules

DATE_NOISE = 2.0  # seconds; a Date counts whole ones, and servers cache it

_DAY = 86_400


class Attempt(NamedTuple):
    """What was sent, and when.

    Attributes:
        timestamp: The time that was signed.
        offset: The clock offset that it was signed with.
        answered_at: The local time at which the answer came.
        round_trip: At least as many seconds as passed between the send and the answer.
        is_idempotent: Whether the vendor would do the work once if it got the request twice.
        is_resent: Whether a lower layer is known to have sent an earlier copy.
        is_a_read: Whether it was a GET, a HEAD or an OPTIONS.
    """

    timestamp: float
    offset: ClockOffset
    answered_at: float
    round_trip: float
    is_idempotent: bool
    is_resent: bool
    is_a_read: bool


class ServerClock(NamedTuple):
    """What the vendor's clock may have read between the send and the answer, and what the answer `stated`."""

    earliest: float
    latest: float
    stated: float


class Evidence:
    """An answer, read by a scheme's rules.

    Attributes:
        stated: The reasons of the rules that it matches. A final answer matches none.
        is_exactly_stale: Whether a rule other than the usual wording says that the timestamp was refused.
        server_clock: The vendor's time by the `Date`, or by something finer, if that counts.
        is_date_refuted: Whether that shows an offset which the vendor has refused before.
        was_out_of_window: Whether it puts the signature outside the window, from the send to the answer.
        reason: Why the signature was refused, if a fresh one could cure it.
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
    def may_be_about_the_key(self) -> bool:
        """Whether it is worth looking for a new key, if only for later calls."""
        is_unexplained = self.reason is None and self.answer.status in REFUSALS
        return is_unexplained or self.reason == "unspecified" or self.blames_the_key

    def date_fits(self, least: float, most: float) -> bool:
        """Whether a clock whose offset from ours is in that range could have written the `Date`."""
        if self.server_clock is None:
            return False
        _, latest, stated = self.server_clock
        answered_at, round_trip = self.attempt.answered_at, self.attempt.round_trip
        return stated - answered_at <= most and least <= latest + round_trip - answered_at

    def offset_other_than(self, seconds: float) -> float | None:
        """The offset that the `Date` shows, unless there is none or it is near enough to `seconds`."""
        if self.server_clock is None or self._date_is_near(seconds):
            return None
        _, latest, stated = self.server_clock
        # The middle of the second that the answer names, unless the vendor is strict about the future.
        return stated + min((latest - stated) / 2, self.rules.window_ahead / 4) - self.attempt.answered_at

    def _date_is_near(self, offset: float) -> bool:
        slack = max(DATE_NOISE, self.rules.window / 4) if offset else DATE_NOISE
        if min(self.rules.window, self.rules.window_ahead) < 2 * slack:  # an error of that size is refused
            slack = 0
        return self.date_fits(offset - slack, offset + slack)

    def _server_clock(self) -> ServerClock | None:
        is_from_a_cache = re.search("[1-9]", self.answer.headers.get("age", ""))
        if is_from_a_cache:  # which has kept an earlier answer's Date
            return None
        time = self.rules.server_time(self.answer)
        if time is None or not abs(time.seconds - self.attempt.answered_at) <= _DAY:
            return None
        # Date is when the answer was written, in whole seconds (RFC 9110 §6.6.1). The signature may have been
        # checked a whole round trip before that.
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
