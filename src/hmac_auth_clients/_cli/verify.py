"""Check a captured request, and name the mistake if its signature does not match."""

import argparse
import sys
import time
from contextlib import suppress

from .._core.errors import ConfigError, MissingSignature, StaleTimestamp, VerificationError
from .._core.request import RequestView
from .._receiving.claims import check_age, claims_of, is_genuine
from .._receiving.received import received, target_over
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Message
from .calls import CallArguments, add_call_arguments, body_of, data_of, words_of, written_call
from .captures import LARGEST_CAPTURE, Capture, read_captures
from .mistakes import LARGEST_RESPELT, mismatch_cause, unit_mistake
from .profiles import Profile, add_profile_arguments, load_profile
from .sign import explained
from .terminal import harmless


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    add_call_arguments(parser, "FILE | [METHOD] URL")
    parser.add_argument("--entry", type=int, metavar="N", help="which of a file's requests, counted from 1")
    parser.add_argument("--at", type=float, metavar="SECONDS", help="check the window too, at this Unix time")


def run(arguments: argparse.Namespace) -> int:
    profile = load_profile(arguments)
    scheme = profile.scheme
    scheme.check_readable()
    capture = _capture(arguments, scheme)
    if capture.is_wrong:
        raise ConfigError(f"{words_of(arguments)[0]}: {capture.doubt}")
    request = _as_signed(scheme, capture.call)
    try:
        claim = claims_of([scheme], request)[0][1]
    except VerificationError as error:
        if capture.doubt and not isinstance(error, MissingSignature):
            raise ConfigError(f"{words_of(arguments)[0]}: {error}; also, {capture.doubt}") from None
        return _invalid(mismatch_cause(profile, request, None) or f"{error}.")
    if not is_genuine(claim):
        if cause := mismatch_cause(profile, request, claim):
            return _invalid(cause)
        if capture.doubt:
            raise ConfigError(f"{words_of(arguments)[0]}: {capture.doubt}")
        return _invalid(_no_mistake_fits(profile, request, claim.parts))
    if mistake := unit_mistake(claim):
        return _invalid(mistake)
    stale = _staleness(scheme, claim, time.time() if arguments.at is None else arguments.at)
    if stale and arguments.at is not None:
        return _invalid(f"the signature matches, but {stale}.")
    print("valid: the signature matches." + (f" Sent now, it would be stale: {stale}." if stale else ""))
    return 0


def _capture(arguments: argparse.Namespace, scheme: Scheme) -> Capture:
    words = words_of(arguments)
    if len(words) != 1 or "://" in words[0] or arguments.request or arguments.header:
        if len(words) == 1 and not ("://" in words[0] or words[0].startswith("/")):
            raise ConfigError("-H and -X go with a URL; a captured file holds its own")
        return Capture(written_call(arguments, LARGEST_CAPTURE))
    [path], data = words, data_of(arguments)
    captures = read_captures(path, body_of(data, LARGEST_CAPTURE) if data else None)
    if arguments.entry is not None:
        if not 1 <= arguments.entry <= len(captures):
            raise ConfigError(f"{path} has {len(captures)} requests; give an --entry from 1 to that")
        return captures[int(arguments.entry) - 1]
    signed = [number for number, each in enumerate(captures, 1) if _has_a_signature(scheme, each.call)]
    if len(signed) > 1:
        listed = ", ".join(map(str, signed[:20]))
        raise ConfigError(f"{path} has {len(signed)} signed requests ({listed}); pick one with --entry")
    return captures[signed[0] - 1 if signed else 0]


def _view_of(call: CallArguments, url_scheme: str = "https") -> RequestView:
    return received(call.method, target_over(url_scheme, call.url), call.headers, bytes(call.body))


def _has_a_signature(scheme: Scheme, call: CallArguments) -> bool:
    try:
        claims_of([scheme], _view_of(call))
    except VerificationError as error:
        return not isinstance(error, MissingSignature)
    return True


def _as_signed(scheme: Scheme, call: CallArguments) -> RequestView:
    """Return the request as if it came over http, if its signature matches that way, or else over https.

    A saved request line does not say which was used, and some vendors sign the URL's `http://` or `https://`.
    """
    with suppress(VerificationError):
        if is_genuine(claims_of([scheme], plain := _view_of(call, "http"))[0][1]):
            return plain
    return _view_of(call)


def _staleness(scheme: Scheme, claim: Claim, now: float) -> StaleTimestamp | None:
    try:
        check_age(scheme, claim, now)
    except StaleTimestamp as error:
        return error
    return None


def _no_mistake_fits(profile: Profile, request: RequestView, message: Message) -> str:
    notes = []
    if not request.body.size and request.method in ("POST", "PUT", "PATCH"):
        notes = ["It was checked with an empty body; if it had one, give that with --data."]
    elif request.body.size > LARGEST_RESPELT:
        notes = [
            "The body is too large to try other spellings of, so it may also have been serialised again."
        ]
    return "\n".join(
        [
            "the signature does not match, and none of the usual mistakes fits. Most likely the sender's"
            f" secret is not {profile.secret_variable}, or the request was changed on the way.",
            *notes,
            *explained("What should have been signed", message, profile),
        ]
    )


def _invalid(cause: str) -> int:
    sys.stdout.buffer.write(harmless(f"invalid: {cause}\n").encode())
    return 1
