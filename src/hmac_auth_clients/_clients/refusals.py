"""`why_refused`, which gives the caller what the auth worked out when the response arrived."""

from .._core.errors import ConfigError
from .._signer.diagnosis import Diagnosis

_ATTRIBUTE = "hmac_auth_diagnosis"


def why_refused(response: object) -> Diagnosis | None:
    """Return why the vendor refused the call that got `response`, or None if our auth found no refusal.

    `response` is a response of httpx, httpx2, requests or aiohttp, including one in another's `history`.
    Nothing is read from it, so this is a plain function on async clients too, and a stream stays a stream.

    None does not mean that the call succeeded, or that it did not run. A 404 and a 502 both give None, and so
    does the `response` of a requests error that has none, such as a timeout.
    """
    if response is not None and (isinstance(response, BaseException) or not hasattr(response, "headers")):
        raise ConfigError(
            f"why_refused takes a response, and not {type(response).__name__}; await an async call first, and"
            " for an error pass its `response`. aiohttp's errors have none, so ask before raise_for_status()"
        )
    diagnosis = getattr(response, _ATTRIBUTE, None)
    return diagnosis if isinstance(diagnosis, Diagnosis) else None


def note_refusal(response: object, diagnosis: Diagnosis | None) -> None:
    """Keep `diagnosis` on the response, for `why_refused`."""
    if diagnosis is None:
        return
    # A call may be signed by two of our auths, as for a gateway and the vendor behind it. The one that knows
    # this refusal has more to say than the other.
    if diagnosis.cause != "other" or not why_refused(response):
        setattr(response, _ATTRIBUTE, diagnosis)
