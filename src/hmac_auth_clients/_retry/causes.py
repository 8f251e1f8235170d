"""Names the cause of a refusal, for the caller. Unlike `Evidence.reason`, the cause decides nothing."""

from typing import Literal

from .evidence import Evidence
from .rejections import REFUSALS
from .wording.own_errors import is_own_error
from .wording.usual import says_replayed, says_stale

Cause = Literal["timestamp", "replay", "key", "unspecified", "other", "unsigned"]


def cause_of(evidence: Evidence) -> Cause | None:
    """Return why the vendor refused the request, or None if the answer is no refusal."""
    answer = evidence.answer
    if evidence.reason:
        return evidence.reason
    if evidence.blames_the_key:
        return "key"
    if answer.status not in REFUSALS:
        return None
    if says_no_signature(evidence):
        return "key"
    # The usual wording is only a guess, so it is used only for an error whose real wording the scheme lacks.
    known = {rule.reason for rule in evidence.rules.retry_on if not rule.date_only}
    if "replay" not in known and says_replayed(answer):
        return "replay"
    if "timestamp" not in known and says_stale(answer):
        return "timestamp"
    return "other"


def says_no_signature(evidence: Evidence) -> bool:
    return is_own_error(evidence.answer, ("missing signature", "missing_signature"))
