"""Percent-encoding and decoding, with no loop in Python.

The results are those of `urllib.parse`, which takes seconds over a large form. A verifier has to decode a
form before it knows who sent it, so anybody could make it spend that time.
"""

import re
import string

_UNRESERVED = (string.ascii_letters + string.digits + "-._~").encode()
_IS_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]*")
_LONE_PERCENT = re.compile(rb"%(?![0-9A-Fa-f]{2})")

# Each byte's encoded form, padded with NULs to three characters. `_COLUMNS` holds three tables for
# `bytes.translate`, which give the first, the second and the third of those characters.
_ENCODED = [bytes([byte, 0, 0]) if byte in _UNRESERVED else b"%%%02X" % byte for byte in range(256)]
_COLUMNS = [bytes(column) for column in zip(*_ENCODED, strict=True)]


def percent_decoded(text: str) -> bytes:
    """Replace each escape with its byte. A `%` that starts no escape is kept."""
    data = text.encode("utf-8", "surrogateescape")
    if b"%" not in data:
        return data
    # Python has a fast decoder for `\x41`, so each `%41` is written in that way.
    escaped = _LONE_PERCENT.sub(b"%25", data).replace(b"\\", b"%5C").replace(b"%", b"\\x")
    return escaped.decode("unicode_escape").encode("latin-1")


def percent_encoded(data: bytes) -> str:
    """Escape all but RFC 3986's unreserved characters."""
    padded = bytearray(3 * len(data))
    for position, table in enumerate(_COLUMNS):
        padded[position::3] = data.translate(table)
    return padded.translate(None, b"\0").decode()


def strictly_encoded(text: str) -> str:
    """Escape all but RFC 3986's unreserved characters in a path segment, a query key or a value.

    The text is decoded first, so an existing escape such as `%20` is not encoded twice.
    """
    return text if _IS_UNRESERVED.fullmatch(text) else percent_encoded(percent_decoded(text))


def count_lone_percents(data: bytes, *, at_most: int) -> int:
    return _LONE_PERCENT.subn(b"", data, count=at_most)[1]
