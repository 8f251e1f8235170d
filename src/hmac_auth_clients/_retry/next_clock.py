"""Chooses the clock offset that the next call to an origin is signed with.

Some vendors refuse a stale timestamp in words that none of the scheme's retry rules match. Such an answer is
often not retried, so unless we learnt from its `Date` header, every call from a machine with a wrong clock
could fail.

For example, the vendor accepts a timestamp for 180 s, and our clock is 5 minutes slow. A round trip takes
just 0.2 s. The scheme does not know the vendor's error for a stale timestamp, which is only "Bad Request":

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

If an answer is recognised as one that a fresh signature can cure, such as "timestamp expired", the offset
that its Date shows is used at once. In every case, a wrong offset costs only a refused call, while a wrong
retry may repeat a payment. So choosing an offset takes less evidence than a retry does (`resend.py`).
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
        # The timestamp had expired by our own estimate of the vendor's time too. So the request was simply
        # too slow, and the offset is not to blame.
        return offset
    if offset.is_on_trial:
        return offset.given_up()
    if last_success and not evidence.is_exactly_stale:
        # The vendor has recently accepted a call with this offset, and the answer only matches a common way
        # of saying "stale", not this vendor's known error. The words may be the application's own error,
        # about an expired token of its own, so keep the offset.
        return offset
    # The vendor has called the timestamp stale, although this offset was trusted until now. Perhaps only one
    # of its servers has a wrong clock, so keep the offset if the call is about to be retried. Otherwise, as
    # when a retry has been refused too, go back to our own clock.
    return offset if will_retry else offset.given_up()


def _after_an_unexplained_refusal(evidence: Evidence, last_success: Success | None) -> ClockOffset:
    """Return the offset to use after a 400, 401 or 403 that no rule explains.

    If two such refusals in a row have a `Date` that shows another clock, the next call is signed by that
    clock as a trial. The first refusal only marks the current offset as doubted, so that a single odd `Date`
    makes no call fail.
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
