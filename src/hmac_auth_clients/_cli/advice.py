"""Explains the response that `hmac-auth request` got: why the request failed, and what to check.

A refusal is explained by `why_refused`. This file puts that in the command's terms, and adds other failures.
"""

import re

import httpx

from .._clients.refusals import why_refused
from .._retry.answers import Answer
from .._schemes.credentials import CREDENTIALS
from .._signer.diagnosis import Diagnosis
from .._signer.events import ClockAdjusted, Event
from .._signer.explanations import one_of, skew_in_words, wrong_credentials
from .profiles import Profile
from .terminal import say


def advise(profile: Profile, response: httpx.Response, start: bytes, events: list[Event]) -> int:
    """Print any advice about the response on standard error, and return the exit status."""
    answer = Answer(response.status_code, response.headers, start)
    status = f"{response.status_code} {response.reason_phrase}"
    why = why_refused(response)
    # The command prints the whole answer, so its advice may quote that answer too.
    vendors_advice = profile.scheme._advice_on(answer, may_quote=True)
    if why:  # some vendors refuse a request in the body of a 200 response
        is_quoting = vendors_advice != profile.scheme._advice_on(answer)
        say(f"{status}: {vendors_advice if is_quoting else _refusal(profile, why)}")
        return 1
    if response.is_error:
        say(f"{status}: {_in_our_terms(profile, vendors_advice or _other_failure(answer))}")
        return 1
    if vendors_advice:
        say(f"{status}: {vendors_advice}")
    for event in events:
        if isinstance(event, ClockAdjusted) and event.offset:
            skew = skew_in_words(event.offset)
            say(f"accepted on the retry. The server's clock is {skew}; check the time sync.")
    if response.has_redirect_location:
        place = response.headers["location"].partition("?")[0]
        say(f"{status}: the redirect to {place} was not followed; add -L to follow it")
    return 0


def _refusal(profile: Profile, why: Diagnosis) -> str:
    sentences = [_in_our_terms(profile, str(why))]
    if CREDENTIALS in str(why):
        if "${" in profile.secrets.get(profile.secret_variable, ""):
            sentences.append(f"{profile.secret_variable} holds a ${{...}}, which is not expanded.")
        else:
            sentences.append(
                "If all that is right, compare `hmac-auth sign --explain` with the vendor's page."
            )
    if why.cause != "timestamp" and why.clock_offset is not None:
        sentences.append(f"Clock skew: the server's clock is {skew_in_words(why.clock_offset)}.")
    return " ".join(sentences)


def _other_failure(answer: Answer) -> str:
    retry_after = f" Retry-After: {answer.headers['retry-after']}." if "retry-after" in answer.headers else ""
    if answer.status == 429:
        return f"this is a rate limit.{retry_after} Wait before the next call."
    if answer.status >= 500:
        return (
            "the server or a gateway failed, which is no verdict on the request. Check the vendor's status,"
            f" and before you send it again, note that the work may have been done.{retry_after}"
        )
    if "signature" in answer.wording:
        return wrong_credentials()
    return "the answer says nothing of the signature; check the path and the body."


def _in_our_terms(profile: Profile, advice: str) -> str:
    """Reword advice so that it names the variables of the credentials, and gives an option as `-O`."""
    advice = advice.replace(CREDENTIALS, one_of(profile.credential_names))
    return re.sub(r"\b[a-z_]+=\w+", r"-O \g<0>", advice)
