"""Decides whether to send a call again, which can run a payment twice if the vendor has accepted it.

Even a true refusal may follow an accepted copy of the call. For example, the window is 30 s, and we sign a
payout at 12:00:00. The answer is 401 "timestamp out of window", with a Date of 12:00:35. That very answer can
come about in two ways:

- Our clock is 35 s slow, and the round trip took 0.2 s. The vendor's clock read at least 12:00:34.8 when the
  request left us, and the timestamp had expired at 12:00:30. No copy can have been accepted, so a retry is
  safe.
- Our clock is right, and the round trip took 35.2 s. A gateway passed the request on at 12:00:00, and the
  vendor paid. The gateway lost that answer and sent the request again at 12:00:35, and we see only the answer
  to the second copy. A retry would pay again.

Subtracting the round trip from the Date tells the two apart: it gives 12:00:34.8 in the first case, and
11:59:59.8 in the second. With `retry="safe"`, `should_retry` retries only the first. By default it retries
both, unless the HTTP client is known to have resent the request by itself, as urllib3's `Retry` can.

In any mode, a retry needs evidence that the signature was refused, which is `Evidence.reason`. The first row
that fits decides whether there is a reason:

    The answer                                                                        A reason
    has a status that none of the scheme's rules names                                no
    has an error that signing again can't cure, such as one in `never_retry`          no
    matches a rule's wording, code or header                                          yes
    is a 401 or 403 whose Date puts the signature outside the window all along        yes
    is anything else                                                                  no

An answer that blames the signature or the key gives no such reason, and is retried only if a `Rotating` has
found a new key. With a new key, a GET, a HEAD or an OPTIONS is also retried after any 401 or 403, because
those methods change nothing at the vendor. So is a HEAD after a 400 that may hide a wrong key.
"""

from typing import NamedTuple

from .evidence import Evidence
from .rejections import Reason, RetryMode
from .wording.usual import mentions_a_duplicate
from .wording.work import reports_work

# A round trip is prompt if it takes at most this share of the vendor's window for timestamps. In so short a
# time, it is unlikely that one copy of a request was accepted and a second copy was refused, so a retry is
# unlikely to repeat any work.
_PROMPT = 0.1
# With `retry="safe"`, a call that is not idempotent is retried with a new signing key only if its round trip
# took at most this many seconds, however long the window is. In a longer time, a gateway may have sent the
# request twice, and the vendor may have accepted the first copy before the old key was revoked.
_LONGEST_PROMPT = 3.0


class EarnedRetry(NamedTuple):
    """The one retry that a call has earned.

    Attributes:
        idempotency_key: The refused request's `Idempotency-Key`. The retry is safe only with that same key,
            but a hook of the user's may make a new one for each request.
        is_safe: Whether `retry="safe"` would have allowed it too, whatever the auth's own mode is.
    """

    reason: Reason
    idempotency_key: str | None
    is_safe: bool


def should_retry(evidence: Evidence, mode: RetryMode) -> bool:
    if evidence.reason is None or not mode:
        return False
    attempt = evidence.attempt
    if (mode is True or attempt.is_idempotent) and not attempt.is_resent:
        return True
    # A gateway, or the HTTP client itself, may have sent several copies of the request, and we see only the
    # answer to the last. So retry only if the answer shows that no earlier copy was accepted.
    return _every_copy_was_stale(evidence)


def should_retry_with_a_new_key(evidence: Evidence, mode: RetryMode) -> bool:
    attempt = evidence.attempt
    if not mode:
        return False
    if attempt.is_a_read and evidence.is_a_refusal:
        return True
    if (mode is True or attempt.is_idempotent) and not attempt.is_resent:
        return evidence.blames_the_key
    return _every_copy_had_a_wrong_key(evidence)


def shows_that_nothing_ran(evidence: Evidence) -> bool:
    """Return whether no copy of the request can have been accepted, as `"safe"` demands for a plain POST."""
    return _every_copy_was_stale(evidence) or _every_copy_had_a_wrong_key(evidence)


def may_mean_a_replay(evidence: Evidence) -> bool:
    """Return whether the vendor may have refused this request because it had accepted an earlier copy."""
    if evidence.reason is None:
        return False
    if "replay" in evidence.stated:
        return True
    # If the timestamp was outside the window for the whole round trip, every copy was refused.
    if evidence.was_out_of_window:
        return False
    return evidence.reason != "timestamp" or mentions_a_duplicate(evidence.answer) or _may_have_aged(evidence)


def _every_copy_was_stale(evidence: Evidence) -> bool:
    if evidence.reason is None or may_mean_a_replay(evidence):
        return False
    if evidence.was_out_of_window:
        return bool(evidence.stated) or not reports_work(evidence.answer)
    return evidence.is_exactly_stale


def _every_copy_had_a_wrong_key(evidence: Evidence) -> bool:
    # If the HTTP client sent several copies of the request, or a gateway had the time to, an earlier copy may
    # have been accepted just before the key was revoked.
    attempt = evidence.attempt
    is_prompt = attempt.round_trip <= min(evidence.rules.window * _PROMPT, _LONGEST_PROMPT)
    return evidence.blames_the_key and is_prompt and not attempt.is_resent


def _may_have_aged(evidence: Evidence) -> bool:
    """Return whether the timestamp may have expired between two copies of the request.

    If a gateway sent the request twice, the first copy may then have been accepted, so a retry is not safe.
    """
    attempt, clock, window = evidence.attempt, evidence.server_clock, evidence.rules.window
    ran_out_on_the_way = clock is not None and clock.earliest <= attempt.timestamp + window <= clock.latest
    return ran_out_on_the_way or attempt.round_trip > window * _PROMPT
