"""The record of what a call has written to the network, and of what became of each request.

A layer below the auth, such as urllib3's `Retry`, may send one request several times. Each of those attempts
is a *copy*. We usually sign each copy afresh, so that the vendor does not refuse it as a replay. But that
refusal is also what keeps a payment from running twice. For example:

    12:00:00   We sign a payout with the nonce A. The vendor pays, and a gateway answers 502.
    12:00:01   urllib3 sends the request again.

With a new nonce B, the vendor takes the second copy for a new payout, and pays again. With A, it refuses the
copy if the first got in, and pays if the first did not. So under `retry="safe"`, once a copy of a POST is in
doubt, the later copies keep its signature. So does a 307 that follows one, since it repeats the same POST.
"""

from http import HTTPStatus
from typing import NamedTuple

from .._core.request import IDEMPOTENT_METHODS, RequestView
from .._retry.evidence import READS, Evidence
from .._retry.resend import may_mean_a_replay, shows_that_nothing_ran
from .signed import Signed


class Copy(NamedTuple):
    """One request that may have reached the vendor.

    Attributes:
        status: The status of its answer, or None if no answer has come.
        evidence: What its answer showed, if we have read that answer.
    """

    signed: Signed
    status: int | None = None
    evidence: Evidence | None = None

    @property
    def is_in_doubt(self) -> bool:
        """Whether the vendor may have done the work, although the caller has been given no result."""
        if self.status is None or self.status == HTTPStatus.REQUEST_TIMEOUT or self.status >= 500:
            return True
        return self.evidence is not None and may_mean_a_replay(self.evidence)

    @property
    def may_have_run(self) -> bool:
        """Whether the vendor may have accepted this copy, because its answer does not show otherwise."""
        if self.status == HTTPStatus.TOO_MANY_REQUESTS:
            return False
        return self.evidence is None or not shows_that_nothing_ran(self.evidence)

    @property
    def is_a_read(self) -> bool:
        return self.signed.parts.method in READS


def could_run_twice(request: RequestView, signed: Signed, copies: tuple[Copy, ...]) -> bool:
    """Return whether a new signature could let `request` repeat the work of a copy that had `signed`."""
    if request.method in IDEMPOTENT_METHODS:
        return False
    if not any(copy.signed is signed and copy.is_in_doubt for copy in copies):
        return False
    # Vendors spell this header in many ways, such as `X-Idempotency-Key` and `Idempotence-Key`. A program
    # that sends one relies on the vendor to answer each copy, and would be surprised by a refusal.
    idempotency_keys = request.headers_where(lambda name: "idempoten" in name)
    return not any(value for values in idempotency_keys.values() for value in values)
