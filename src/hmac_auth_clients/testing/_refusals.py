"""Chooses the status and the message with which a fake vendor refuses a request.

They are taken from the scheme's `retry_on` rules, so that the client under test retries as it would against
the real vendor.
"""

from .._core.errors import MissingSignature, ReplayedRequest, StaleTimestamp, VerificationError
from .._core.request import RequestView
from .._retry.rejections import Reason
from .._schemes.replies import WRONG_SIGNATURE, Refusal
from .._schemes.scheme import Scheme


def refusal_of(scheme: Scheme, request: RequestView, error: VerificationError, now: float) -> Refusal:
    reason, message = _describe(error)
    rule = next((rule for rule in scheme.retry_on if reason and rule.reason in (reason, "unspecified")), None)
    if rule is None:
        return Refusal(request, reason, None, 401, message, now)
    if rule.phrases and not any(phrase.lower() in message for phrase in rule.phrases):
        message = rule.phrases[0]
    return Refusal(request, reason, rule, rule.statuses[0] if rule.statuses else 401, message, now)


def _describe(error: VerificationError) -> tuple[Reason | None, str]:
    if isinstance(error, StaleTimestamp):
        return "timestamp", "timestamp out of window"
    if isinstance(error, ReplayedRequest):
        return "replay", "replay detected"
    return None, "missing signature" if isinstance(error, MissingSignature) else WRONG_SIGNATURE
