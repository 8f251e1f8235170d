"""Works out the `Diagnosis` of a refusal, from its answer and from the earlier requests of its call."""

from collections.abc import Sequence

from .._core.urls import Origin
from .._retry.causes import Cause
from .._retry.evidence import Evidence
from .._retry.resend import shows_that_nothing_ran
from .._schemes.scheme import Scheme
from .copies import Copy
from .diagnosis import Diagnosis
from .explanations import ASK_THE_VENDOR, UNSIGNED, explain


def diagnose(
    cause: Cause, evidence: Evidence, copies: Sequence[Copy], scheme: Scheme, origin: Origin
) -> Diagnosis:
    """Return the diagnosis of the last of `copies`, whose answer gave `evidence`."""
    *earlier, refused = copies
    may_have_run = not shows_that_nothing_ran(evidence) or any(copy.may_have_run for copy in earlier)
    explanation = explain(cause, evidence, scheme, refused.signed, origin)
    if may_have_run and not all(copy.is_a_read for copy in copies):
        explanation += f" {ASK_THE_VENDOR}"
    status = evidence.answer.status
    diagnosis = Diagnosis(cause, may_have_run, status, str(origin), scheme.key_id, evidence.clock_offset)
    return diagnosis._explained_by(explanation)


def diagnose_unsigned(status: int, copies: Sequence[Copy], scheme: Scheme, origin: Origin) -> Diagnosis:
    """Return the diagnosis of a 401 or 403 from another origin, whose time says nothing of the vendor's."""
    explanation = UNSIGNED if all(copy.is_a_read for copy in copies) else f"{UNSIGNED} {ASK_THE_VENDOR}"
    return Diagnosis("unsigned", True, status, str(origin), scheme.key_id, None)._explained_by(explanation)
