"""Whether to send a call again. That can run a payment twice, so it takes evidence of a refusal.

The first row that fits decides whether the evidence has a `reason`:

    The answer                                                                        A reason
    has a status that none of the scheme's rules names                                no
    has wording that the scheme lists as final                                        no
    matches a rule's wording, code or header                                          yes
    is a 401 or 403 whose Date puts the signature outside the window all along        yes
    is anything else                                                                  no

An answer that blames the signature or the key has no such reason. Only a new key earns it the retry. A new
key also earns the retry after any 401 or 403 to a GET, a HEAD or an OPTIONS, because a read does no work.
"""

from .evidence import Evidence
from .rejections import REFUSALS, RetryMode
from .wording.usual import mentions_a_duplicate
from .wording.work import reports_work

_PROMPT = 0.1  # the share of the window that a round trip may take and still explain no stale timestamp
_LONGEST_PROMPT = 3.0  # seconds; a key can end at any moment, so a long window is no comfort


def should_retry(evidence: Evidence, mode: RetryMode) -> bool:
    if evidence.reason is None or not mode:
        return False
    attempt = evidence.attempt
    if (mode is True or attempt.is_idempotent) and not attempt.is_resent:
        return True
    # Several copies may have been sent, and this answer is to the last. Can an earlier one have passed?
    if "replay" in evidence.stated:
        return False
    if evidence.was_out_of_window:  # so was any earlier copy
        return bool(evidence.stated) or not reports_work(evidence.answer)
    is_only_stale = evidence.reason == "timestamp" and not mentions_a_duplicate(evidence.answer)
    return is_only_stale and evidence.is_exactly_stale and not _may_have_aged(evidence)


def should_retry_with_a_new_key(evidence: Evidence, mode: RetryMode) -> bool:
    attempt = evidence.attempt
    if not mode:
        return False
    if attempt.is_a_read and evidence.answer.status in REFUSALS:
        return True
    # If several copies were sent, an earlier one may have passed just before the old key ended.
    if not evidence.blames_the_key or attempt.is_resent:
        return False
    is_prompt = attempt.round_trip <= min(evidence.rules.window * _PROMPT, _LONGEST_PROMPT)
    return mode is True or attempt.is_idempotent or is_prompt


def _may_have_aged(evidence: Evidence) -> bool:
    """Whether the timestamp may have gone stale on the way, after an earlier copy had passed."""
    attempt, clock, window = evidence.attempt, evidence.server_clock, evidence.rules.window
    ran_out_on_the_way = clock is not None and clock.earliest <= attempt.timestamp + window <= clock.latest
    return ran_out_on_the_way or attempt.round_trip > window * _PROMPT
