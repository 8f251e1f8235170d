"""Reads the signatures and the timestamp that a request carries (its `Claim`), and checks them.

Both `Verifier` and the `hmac-auth verify` command use these functions.
"""

import hmac
from collections.abc import Callable, Iterable, Sequence
from gzip import BadGzipFile
from typing import TypeVar

from .._core.deadlines import Caught
from .._core.errors import (
    ConnectionCheck,
    InvalidSignature,
    LedgerError,
    MissingSignature,
    StaleTimestamp,
    VerificationError,
)
from .._core.request import RequestView
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim

T = TypeVar("T")


def claims_of(
    schemes: Iterable[Scheme], request: RequestView, errors: Sequence[VerificationError] = ()
) -> list[tuple[Scheme, Claim]]:
    """Return each scheme that finds its signature in the request, with what it parsed there (a `Claim`).

    The signatures are not yet checked. If no scheme finds one, raise the most informative error among the
    schemes' own and `errors`, which holds the failures from looking up the request's key id.
    """
    claims: list[tuple[Scheme, Claim]] = []
    failures: list[VerificationError] = []
    for scheme in schemes:
        try:
            claims.append((scheme, read_or_refuse(scheme.read, request)))
        except VerificationError as error:
            failures.append(error)
    if not claims:
        raise max([*failures, *errors], key=_how_telling)
    return claims


def _how_telling(error: VerificationError) -> int:
    if isinstance(error, ConnectionCheck):
        return 2
    return 0 if isinstance(error, MissingSignature) else 1


def read_or_refuse(read: Callable[[RequestView], T], request: RequestView) -> T:
    """Run a scheme's `read` or `key_ids_in`, and turn any unexpected error into `InvalidSignature`.

    Anyone can send a malformed request, so a failure to parse one must be a refusal and not a crash. A
    `LedgerError` or an `OSError` is let through, because it shows that a store is down and not a forgery.
    """
    with Caught() as caught:
        return read(request)
    is_an_outage = isinstance(caught.error, LedgerError | OSError) and not isinstance(
        caught.error, BadGzipFile
    )
    if caught.error and (is_an_outage or isinstance(caught.error, VerificationError)):
        raise caught.error
    # The original error is not chained to this one. It may quote a credential from the request, which would
    # then appear in logged tracebacks.
    cause = type(caught.error).__name__
    raise InvalidSignature(f"a signed part of the request is missing or malformed ({cause})")


def is_genuine(claim: Claim) -> bool:
    return any(
        offered.isascii() and hmac.compare_digest(offered, expected)
        for offered in claim.offered
        for expected in claim.expected
    )


def check_age(scheme: Scheme, claim: Claim, now: float) -> None:
    if claim.timestamp is None:
        return
    age = now - claim.timestamp
    if claim.expires is not None and now > claim.expires:
        raise StaleTimestamp(age, min(scheme.window, claim.expires - claim.timestamp))
    window = scheme.window if age >= 0 else scheme.answer_rules.window_ahead
    if not abs(age) <= window:
        raise StaleTimestamp(age, window)
