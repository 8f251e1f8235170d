"""Explains the response that `hmac-auth request` got: why the request failed, and what to check."""

import time

import httpx

from .._core.body import Body
from .._core.errors import InvalidSignature
from .._receiving.received import received
from .._retry.answers import Answer
from .._schemes.rising_nonce import rising_nonce_of
from .._signer.events import ClockAdjusted, Event, RequestRejected, RequestRetried, RequestSigned
from .profiles import Profile
from .terminal import say


def advise(profile: Profile, body: Body, response: httpx.Response, start: bytes, events: list[Event]) -> int:
    """Print any advice about the response on standard error, and return the exit status."""
    starts = [at for at, event in enumerate(events) if isinstance(event, RequestSigned | RequestRetried)]
    last_attempt = events[max(starts, default=0) :]
    reason = next((event.reason for event in last_attempt if isinstance(event, RequestRejected)), None)
    answer = Answer(response.status_code, response.headers, start)
    status = f"{response.status_code} {response.reason_phrase}"
    vendors_advice = profile.scheme._advice_on(answer)
    if reason == "other" and not vendors_advice:
        vendors_advice = _fault_of_the_request(profile, response.request, body)
    if response.is_error or reason:  # some vendors refuse a request in the body of a 200 response
        say(f"{status}: {vendors_advice or _explanation(profile, answer, reason)}")
        return 1
    if vendors_advice:
        say(f"{status}: {vendors_advice}")
    for event in events:
        if isinstance(event, ClockAdjusted) and event.offset:
            say(f"accepted on the retry. The server's clock is {_skew(event.offset)}; check the time sync.")
    if response.has_redirect_location:
        place = response.headers["location"].partition("?")[0]
        say(f"{status}: the redirect to {place} was not followed; add -L to follow it")
    return 0


def _fault_of_the_request(profile: Profile, sent: httpx.Request, body: Body) -> str | None:
    """Return advice if the request itself, rather than the secret, explains the refusal. Else return None."""
    request = received(sent.method, str(sent.url), sent.headers.raw, body)
    try:
        profile.scheme._check_as_the_vendor(request)
    except InvalidSignature as error:
        return f"{error}."
    if not profile.scheme._vendor_wants_signed(request):
        return (
            "this path takes no signature, so the secret is not at fault. Check that the vendor serves this"
            " machine's address, and the key id if the path needs one."
        )
    return None


def _explanation(profile: Profile, answer: Answer, reason: str | None) -> str:
    retry_after = f" Retry-After: {answer.headers['retry-after']}." if "retry-after" in answer.headers else ""
    if answer.status == 429:
        return f"this is a rate limit.{retry_after} Wait before the next call."
    if answer.status >= 500 and reason is None:
        return (
            "the server or a gateway failed, which is no verdict on the request. Check the vendor's status,"
            f" and before you send it again, note that the work may have been done.{retry_after}"
        )
    if reason is None and "signature" not in answer.wording:
        return "the answer says nothing of the signature; check the path and the body."
    if reason == "replay" and (rule := rising_nonce_of(profile.scheme)):
        return (
            "the nonce was not higher than the key's last. Either another program is using this key, or the"
            f" key has been used with a finer unit than {rule.unit}, and needs that unit or a new key."
        )
    if reason == "timestamp":
        cause = "the timestamp was refused. Check this machine's time sync, and the timestamp's unit"
    elif reason == "replay":
        cause = "the call was taken for a replay. Other workers may use this secret; give them one ledger"
    elif "missing" in answer.wording:
        cause = (
            "the server found no signature. Check that this is its scheme, and that no proxy drops headers"
        )
    elif answer.status == 403 and "signature" not in answer.wording:
        cause = (
            f"either {_one_of(profile.credential_names)} is wrong, or the account is unknown, inactive or may"
            " not do this. Check the credentials, and the account's state with the vendor"
        )
    elif "${" in profile.secrets.get(profile.secret_variable, ""):
        cause = (
            f"the signature was refused. {profile.secret_variable} holds a ${{...}}, which is not expanded"
        )
    else:
        cause = (
            f"the signature was refused. Most likely {_one_of(profile.credential_names)} is wrong,"
            " rotated or for another environment; if not, compare `hmac-auth sign --explain` with the"
            " vendor's page"
        )
    stated = profile.scheme.time_stated_in(answer)
    skew = _skew(stated.seconds + stated.step / 2 - time.time()) if stated else "unknown"
    return f"{cause}. Clock skew: the server's clock is {skew}."


def _one_of(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def _skew(seconds: float) -> str:
    return f"{abs(seconds):.0f} s {'ahead of' if seconds >= 0 else 'behind'} this machine's"
