"""Chooses the clock offset that the next call to an origin is signed with.

Some vendors refuse a stale timestamp in words that no rule knows. Such an answer earns no retry, so unless we
learnt from its `Date` header, every call from a machine with a wrong clock would fail.

For example, the window is 180 s, our clock is 5 minutes slow, and a round trip takes 0.2 s. The scheme has no
exact wording for a stale timestamp, and the vendor says only "Bad Request":

    Our clock   Signed as   Answer   Its Date   What we do next
    12:00:00    12:00:00    400      12:05:00   Doubt our clock, but keep it. One odd Date proves little.
    12:00:10    12:00:10    400      12:05:10   Put an offset of +300.3 s on trial.
    12:00:20    12:05:20    200      12:05:20   Keep that offset, since the vendor has accepted it.

(A Date counts whole seconds, so we take the middle of its second: 12:05:10.5 less 12:00:10.2 is 300.3 s.)

The first two answers would look the same if our clock were right, the two requests really were bad, and a
gateway whose clock is 5 minutes fast had written the Date. That is why the offset is only on trial. In that
case the vendor refuses the third call as stale, and we go back to our own clock. The fourth call then gets a
200 whose Date is also 5 minutes ahead, which shows that the Date does not come from the clock that checks
signatures. We don't try that Date again for ten minutes.

If the answer is recognised as a rejection, the offset that its Date shows is used at once. In every case, a
wrong offset costs only a refused call, so choosing one takes less evidence than a retry does (`resend.py`).
"""

from .._core.time_formats import read_http_date
from .clock_offset import ClockOffset, Success
from .evidence import DATE_NOISE, Attempt, Evidence
from .rejections import REFUSALS

# How many seconds an accepted call counts as evidence that our clock is right. It does not count for ever,
# because its endpoint may not have checked the signature at all.
_SUCCESS_COUNTS_FOR = 600


def next_offset(evidence: Evidence, last_success: Success | None, *, will_retry: bool) -> ClockOffset:
    offset, status = evidence.attempt.offset, evidence.answer.status
    if last_success and not _still_counts(last_success, evidence.attempt):
        last_success = None
    if evidence.reason:
        return _after_a_rejection(evidence, last_success, will_retry=will_retry)
    if evidence.rules.may_hide_a_wrong_clock(status):
        return _after_an_unexplained_refusal(evidence, last_success)
    return offset.without_trial() if status in REFUSALS else offset


def _after_a_rejection(evidence: Evidence, last_success: Success | None, *, will_retry: bool) -> ClockOffset:
    attempt, offset = evidence.attempt, evidence.attempt.offset
    is_called_stale = "timestamp" in evidence.stated
    shown = None if evidence.is_date_refuted else evidence.offset_other_than(offset.seconds)
    if shown is not None:
        return ClockOffset(shown) if is_called_stale else offset.trying(shown)
    if not is_called_stale:
        return offset if "replay" in evidence.stated else offset.without_trial()
    if attempt.answered_at + offset.seconds - attempt.timestamp > evidence.rules.window:
        # The timestamp had left the window by our own reckoning too, so the offset is not to blame.
        return offset
    if offset.is_on_trial:
        return offset.given_up()
    if last_success and not evidence.is_exactly_stale:
        # A call has recently passed with this offset, and only the usual wording says "stale". Those words
        # may be the application's own error, about an expired token of its own.
        return offset
    # An offset that is not on trial is kept for the retry, in case only one of the vendor's servers has a
    # wrong clock. It is given up if no retry follows, as when the retry itself is refused.
    return offset if will_retry else offset.given_up()


def _after_an_unexplained_refusal(evidence: Evidence, last_success: Success | None) -> ClockOffset:
    """Return the offset to use after a 400, 401 or 403 that no rule explains.

    If two such refusals in a row have a `Date` that shows another clock, that clock is put on trial. The
    first only marks the current offset as doubted, so that a single odd `Date` makes no call fail.
    """
    signed_with = evidence.attempt.offset
    offset = signed_with.without_trial()
    shown = evidence.offset_other_than(offset.seconds)
    if shown is None:
        return offset
    if last_success and _had_the_same_date(last_success, evidence):
        return signed_with.given_up() if signed_with.is_on_trial else offset
    return offset.trying(shown) if offset.is_doubted else offset._replace(is_doubted=True)


def _still_counts(success: Success, attempt: Attempt) -> bool:
    is_recent = abs(attempt.answered_at - success.signed_at) <= _SUCCESS_COUNTS_FOR
    return is_recent and success.offset == attempt.offset.without_trial().seconds


def _had_the_same_date(success: Success, evidence: Evidence) -> bool:
    """Return whether the accepted call's `Date` was as far from our clock as this refusal's `Date` is.

    If so, the `Date` does not come from the clock that checks signatures, or that call would have failed too.
    """
    try:
        offset = read_http_date(success.date) - success.signed_at
    except ValueError:
        return False
    return evidence.date_fits(offset - success.round_trip - DATE_NOISE, offset + DATE_NOISE)
