"""Explains a wrong signature by trying the usual signing mistakes until one reproduces it."""

import hmac
import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from .._core.body import Body
from .._core.encodings import DIGESTS, ENCODERS
from .._core.errors import ConfigError, VerificationError
from .._core.files import MIB
from .._core.request import RequestView, to_bytes
from .._core.settings import SECRET_DECODERS
from .._core.time_formats import milliseconds
from .._receiving.claims import is_genuine, read_or_refuse
from .._schemes.signature import Claim
from .profiles import Profile

# The largest JSON body that is serialised in other ways, to see whether one of them was what the sender
# signed. There are twenty ways, some indented, so a larger body would take too long.
LARGEST_RESPELT = MIB

_DIFFERENCES = (
    "the secret was used {}, where the scheme wants it {}.",
    "the hash was {}, where the scheme wants {}.",
    "the signature is written in {}, where the scheme wants {}.",
)


def mismatch_cause(profile: Profile, request: RequestView, claim: Claim | None) -> str | None:
    """Return the mistake that explains why the signature does not match, or None if none fits.

    `claim` is None if the scheme refused to read the request, as it does when a body digest is wrong.
    """
    for cause, variant in _other_requests(request):
        with suppress(VerificationError):
            if is_genuine(read_or_refuse(profile.scheme.read, variant)):
                return cause
    if claim is None:
        return None
    message = b"".join(map(bytes, claim.parts))
    keys = dict(_keys(profile.secrets[profile.secret_variable]))
    right = _recipe_of(claim.expected[0], keys, message)
    # No decoding of the secret gives the expected signature, so the scheme derives its key, as AWS does. The
    # checks below recompute the HMAC from the secret, and can't work for such a scheme.
    if right is None:
        return None
    for cause, variant_message in _other_messages(message, request, claim):
        if _signature(keys, right, variant_message) in claim.offered:
            return cause
    for offered in claim.offered:
        if used := _recipe_of(offered, keys, message):
            differences = zip(_DIFFERENCES, used, right, strict=True)
            return " ".join(text.format(was, wanted) for text, was, wanted in differences if was != wanted)
    return None


def unit_mistake(claim: Claim) -> str | None:
    """Return a message if the timestamp is in the wrong unit, or else None.

    Such a request has a matching signature, but a time in 1970 or thousands of years away.
    """
    if claim.timestamp is not None and 1e6 < claim.timestamp < 1e7:
        return "the timestamp is in seconds, where the scheme wants milliseconds."
    if claim.timestamp is not None and 1e12 < claim.timestamp < 1e13:
        return "the timestamp is in milliseconds, where the scheme wants seconds."
    return None


def _other_requests(request: RequestView) -> Iterator[tuple[str, RequestView]]:
    def changed(target: str = request.target, body: bytes = bytes(request.body)) -> RequestView:
        fields = [(name, value) for name, values in request.headers.items() for value in values]
        return RequestView(request.method, request.origin, target, Body(body), lambda: fields)

    body = bytes(request.body)
    for newline in (b"\n", b"\r\n"):
        if body.endswith(newline):
            cause = "the body has a trailing newline that was not signed. `echo` and editors add one."
            yield cause, changed(body=body.removesuffix(newline))
        yield "the signed body had a trailing newline that this one lacks.", changed(body=body + newline)
    for other in (body.replace(b"\r\n", b"\n"), body.replace(b"\n", b"\r\n")):
        yield "the body's line endings were changed after signing.", changed(body=other)
    for other in _serialisations(body):
        cause = "the JSON was serialised again after signing. Sign, send and verify the very same bytes."
        yield cause, changed(body=other)
    yield "the body was left out of the signed string.", changed(body=b"")
    yield "the query was left out of the signed string, where the scheme signs it.", changed(request.path)


def _serialisations(body: bytes) -> Iterator[bytes]:
    if len(body) > LARGEST_RESPELT:
        return
    try:
        document = json.loads(body)
        layouts = [(None, (",", ":")), (None, None), (2, None), (4, None), ("\t", None)]
        for (indent, separators), sort, escape in product(layouts, (False, True), (False, True)):
            text = json.dumps(
                document, indent=indent, separators=separators, sort_keys=sort, ensure_ascii=escape
            )
            yield text.encode(errors="replace")
    except ValueError:
        return
    except RecursionError:
        raise ConfigError(
            "the signature does not match, and the body is nested too deeply to look for the cause"
        ) from None


def _other_messages(message: bytes, request: RequestView, claim: Claim) -> Iterator[tuple[str, bytes]]:
    path, target = to_bytes(request.path), to_bytes(request.target)
    yield (
        "the query was left in the signed string, where the scheme signs the path alone.",
        message.replace(path, target, 1),
    )
    if claim.timestamp is not None:
        seconds, millis = b"%d" % claim.timestamp, b"%d" % milliseconds(claim.timestamp)
        cause = "the signed string has the timestamp in {}, where the scheme wants {}."
        yield cause.format("seconds", "milliseconds"), message.replace(millis, seconds, 1)
        yield cause.format("milliseconds", "seconds"), message.replace(seconds, millis, 1)
    yield "the signed string had a trailing newline. `echo` adds one.", message + b"\n"


def _keys(secret: str) -> Iterator[tuple[str, bytes]]:
    text = to_bytes(secret)
    yield "as plain text (not decoded)", text
    yield "with a trailing newline", text + b"\n"
    forms = {"": text, " without its prefix": text.partition(b"_")[2]}
    for (form, written), (encoding, decode) in product(forms.items(), SECRET_DECODERS.items()):
        with suppress(ValueError):
            if (key := decode(written)) and key != text:
                yield ("as plain text" if encoding == "utf-8" else f"decoded from {encoding}") + form, key


def _recipe_of(signature: str, keys: dict[str, bytes], message: bytes) -> tuple[str, ...] | None:
    """Find how `signature` was computed from `message` by trying every combination, or return None.

    The result is three names: how the secret was turned into a key (one of `keys`), the hash, and the
    signature's encoding.
    """
    recipes = product(keys, DIGESTS, ENCODERS)
    return next((recipe for recipe in recipes if _signature(keys, recipe, message) == signature), None)


def _signature(keys: dict[str, bytes], recipe: tuple[str, ...], message: bytes) -> str:
    key, digest, spelling = recipe
    return ENCODERS[spelling](hmac.digest(keys[key], message, digest))
