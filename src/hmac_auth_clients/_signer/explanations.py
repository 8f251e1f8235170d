"""Words the likely cause and the cure of a refusal, for `why_refused`, the log and the `hmac-auth` command.

Every word is ours. A vendor's answer may repeat the request or its signature, so none of it is quoted.
"""

from .._core.body import CHUNK
from .._core.errors import InvalidSignature
from .._core.urls import Origin
from .._retry.causes import Cause, says_no_signature
from .._retry.evidence import DATE_NOISE, Evidence
from .._schemes.credentials import CREDENTIALS
from .._schemes.rising_nonce import rising_nonce_of
from .._schemes.scheme import Scheme
from .signed import Signed

ASK_THE_VENDOR = "The call may have run, so ask the vendor before you send it again."
UNSIGNED = (
    "a redirect took the call to another origin, which gets no signature. If that origin is the vendor's too,"
    " call its URL directly."
)


def explain(cause: Cause, evidence: Evidence, scheme: Scheme, signed: Signed, origin: Origin) -> str:
    if advice := scheme._advice_on(evidence.answer):
        return advice
    if cause == "timestamp":
        return _stale_timestamp(evidence)
    if cause == "replay":
        return _replay(evidence, scheme, signed)
    if fault := _fault_of_the_request(scheme, signed, origin):
        return fault
    if says_no_signature(evidence):
        return (
            "the server found no signature. Check that this is its scheme, and that no proxy drops headers."
        )
    or_a_proxy = _or_a_proxy(scheme, signed)
    if cause == "key":
        return wrong_credentials(evidence.rules.wrong_key_label(evidence.answer), or_a_proxy)
    if cause == "unspecified":
        return (
            "the vendor gives this one answer for several faults, such as a stale timestamp or a replay. If"
            f" every call gets it, most likely {CREDENTIALS} is wrong{or_a_proxy}."
        )
    return (
        f"the answer gives no reason that the scheme knows. Either {CREDENTIALS} is wrong, or the account is"
        f" unknown, inactive or may not do this{or_a_proxy}."
    )


def wrong_credentials(label: str | None = None, or_a_proxy: str = "") -> str:
    refused = f"the signature or the key was refused ({label})" if label else "the signature was refused"
    return f"{refused}. Most likely {CREDENTIALS} is wrong, rotated or for another environment{or_a_proxy}."


def one_of(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def skew_in_words(seconds: float) -> str:
    return f"{abs(seconds):.0f} s {'ahead of' if seconds >= 0 else 'behind'} this machine's"


def _stale_timestamp(evidence: Evidence) -> str:
    attempt, offset = evidence.attempt, evidence.clock_offset
    if attempt.round_trip > evidence.rules.window and not evidence.was_out_of_window:
        return (
            f"the timestamp ran out on the way, since the call took {attempt.round_trip:.0f} s and the window"
            f" is {evidence.rules.window:g} s. Send less at once, and let nothing hold a signed call so long."
        )
    if offset is None:
        return (
            "the timestamp was refused, and the answer gives no time. Check this machine's time sync, and the"
            " timestamp's unit."
        )
    if evidence.server_clock and evidence.offset_other_than(attempt.offset.seconds) is None:
        agrees_with = "the time that was signed" if attempt.offset.seconds else "this machine's clock"
        return (
            f"the timestamp was refused, but the answer's Date agrees with {agrees_with}, so a gateway may"
            " have written it. Have the gateway pass on the vendor's Date, or check the timestamp's unit."
        )
    if attempt.offset.seconds and abs(offset) <= DATE_NOISE:
        return (
            "the timestamp was refused, because it still allowed for a clock skew that the answer's Date no"
            " longer shows. The clocks agree again, so later calls should pass."
        )
    return (
        f"the timestamp was refused, and the server's clock is {skew_in_words(offset)}. Check this machine's"
        " time sync."
    )


def _replay(evidence: Evidence, scheme: Scheme, signed: Signed) -> str:
    if evidence.attempt.is_resent or signed.has_random_nonce:
        return "the call was taken for a replay, so a gateway or the HTTP client has probably sent it twice."
    if rule := rising_nonce_of(scheme):
        return (
            "the nonce was not higher than the key's last. Either another program is using this key, and"
            " needs a key of its own or the same ledger, or the key has been used with a finer unit than"
            f" {rule.unit!r}, and needs that unit or a new key."
        )
    if scheme.has_nonce:
        return "the call was taken for a replay, because its nonce has been used. Give each call a new one."
    return (
        "the call was taken for a replay. Either a gateway sent it twice, or other workers use this secret"
        " and need to share one ledger."
    )


def _fault_of_the_request(scheme: Scheme, signed: Signed, origin: Origin) -> str | None:
    """Return advice if the request itself, rather than the secret, explains the refusal. Else return None."""
    request = signed.as_sent(origin, largest_body=CHUNK)  # checking more could hold up an event loop
    try:
        scheme._check_as_the_vendor(request)
    except InvalidSignature as error:
        return f"{error}."
    if not scheme._vendor_wants_signed(request):
        return (
            "this path takes no signature, so the secret is not at fault. Check that the vendor serves this"
            " machine's address, and the key id if the path needs one."
        )
    return None


def _or_a_proxy(scheme: Scheme, signed: Signed) -> str:
    """Return a clause that names the signed parts which a proxy often changes, if there are any."""
    is_signed = {
        "the Host header": signed.parts.include_header("host"),
        "the path": scheme.signs_target,
        "the body": signed.parts.body != b"",
    }
    parts = [part for part in is_signed if is_signed[part]]
    return f"; if not, a proxy on the way may have changed {one_of(parts)}" if parts else ""
