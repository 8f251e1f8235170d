"""Adding fields to a form or to a JSON object, for a scheme whose nonce or signature goes in the body.

The fields are spliced into the caller's text. Parsing JSON and writing it out again would respell it: a price
of `1.10` would become `1.1`.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import unquote_plus, urlencode

from .body import MEMORY_LIMIT, Body
from .errors import ConfigError

FORM, JSON = "application/x-www-form-urlencoded", "application/json"

_LIKE_A_FORM = re.compile(rb"[\w.%\[\]-]++=[!-~]*+")
_BETWEEN_JSON_TOKENS = re.compile(r"[ \t\r\n,:]*+")
# Numbers are kept as the text that spells them, since a vendor may sign that text.
_decoder = json.JSONDecoder(parse_float=str, parse_int=str)


def is_json(body: Body, media_type: str) -> bool:
    """Return whether the body is declared to be JSON, or has no declared type and starts like an object."""
    if media_type:
        return media_type == JSON or media_type.endswith("+json")
    return next(iter(body)).lstrip().startswith(b"{")


def form_with(body: Body, media_type: str, fields: Mapping[str, str]) -> bytes:
    data = _in_memory(body)
    if data and media_type != FORM and (media_type or not _LIKE_A_FORM.fullmatch(data)):
        raise _wrong_type("a form")
    theirs = [pair for pair in data.split(b"&") if _name_of(pair) not in fields] if data else []
    return b"&".join([urlencode(fields).encode(), *theirs])


def json_with(body: Body, media_type: str, members: Mapping[str, object], *, at_end: bool = False) -> bytes:
    if body.size and not is_json(body, media_type):
        raise _wrong_type("JSON")
    document = json_object(body)
    text = bytes(body).decode() or "{}"
    start, end = text.index("{") + 1, text.rindex("}")
    theirs = text[start:end]
    if document.keys() & members.keys():
        theirs = ",".join(member for name, member in _members_in(text, start, end) if name not in members)
    ours = json.dumps(members, separators=(",", ":"))[1:-1]
    comma = "," if ours and theirs.strip() else ""
    joined = theirs + comma + ours if at_end else ours + comma + theirs
    return (text[:start] + joined + text[end:]).encode()


def json_object(body: Body) -> dict[str, Any]:
    """Return the JSON object that the body holds, with each number as text. No body counts as `{}`."""
    data = _in_memory(body) or b"{}"
    # The parser's error holds the body, so it must not become the context of ours.
    with suppress(ValueError, RecursionError):
        if isinstance(document := _decoder.decode(data.decode()), dict):
            return document
    raise ConfigError(
        "this scheme writes into the body, which must be one JSON object in UTF-8, uncompressed"
    )


def _members_in(text: str, start: int, end: int) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each member in `text[start:end]`, the inside of a valid JSON object."""
    while (start := _next_token(text, start)) < end:
        name, after_name = _decoder.raw_decode(text, start)
        _, after_value = _decoder.raw_decode(text, _next_token(text, after_name))
        yield name, text[start:after_value]
        start = after_value


def _next_token(text: str, position: int) -> int:
    gap = _BETWEEN_JSON_TOKENS.match(text, position)
    assert gap is not None  # the gap may be empty
    return gap.end()


def _name_of(pair: bytes) -> str:
    return unquote_plus(pair.partition(b"=")[0].decode("latin-1"))


def _in_memory(body: Body) -> bytes:
    if body.size > MEMORY_LIMIT:
        raise ConfigError(
            f"this scheme writes into the body, so the body can be at most {MEMORY_LIMIT:,} bytes;"
            " split the call into smaller ones"
        )
    return bytes(body)


def _wrong_type(wanted: str) -> ConfigError:
    return ConfigError(
        f"this scheme writes into the body, which is not {wanted}; give the parameters with data= for a form"
        " or json= for JSON, whichever the vendor takes, and set no other Content-Type"
    )
