"""The filters of the template language, as in `{method|lower}`. Each takes bytes and gives bytes."""

import base64
import hashlib
from collections.abc import Callable, Mapping
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from .._core.body import Body
from .._core.encodings import ENCODERS
from .._core.percent import percent_encoded

Change = Callable[[bytes], bytes]


class Filter(NamedTuple):
    """One filter of the template language.

    Attributes:
        apply: The function that changes the bytes.
        undo: The inverse of `apply`, if it has one. A verifier uses it to read a timestamp or a nonce back.
        digest: For a hash filter, the `hashlib` name of the algorithm and the function that encodes the hash.
    """

    apply: Change
    undo: Change | None = None
    digest: tuple[str, Callable[[bytes], str]] | None = None

    def __call__(self, value: bytes | Body) -> bytes:
        if isinstance(value, Body) and self.digest:
            # `Body.digest` hashes in chunks, so a large body is not read into memory.
            algorithm, encode = self.digest
            return encode(value.digest(algorithm)).encode()
        return self.apply(bytes(value))


def _hash(algorithm: str, encoding: str) -> Filter:
    encode = ENCODERS[encoding]
    return Filter(
        lambda raw: encode(hashlib.new(algorithm, raw).digest()).encode(), digest=(algorithm, encode)
    )


def _hex(raw: bytes) -> bytes:
    return raw.hex().encode()


def _unhex(text: bytes) -> bytes:
    return base64.b16decode(text, casefold=True)


def _in_text(change: Callable[[str], str]) -> Change:
    return lambda raw: change(raw.decode("utf-8", "surrogateescape")).encode("utf-8", "surrogateescape")


HASHES: Mapping[str, Filter] = {
    algorithm + suffix: _hash(algorithm, encoding)
    for algorithm in ("md5", "sha1", "sha256", "sha384", "sha512")
    for suffix, encoding in (("", "hex"), ("_base64", "base64"))
}
FILTERS: Mapping[str, Filter] = {
    "lower": Filter(_in_text(str.lower)),
    "upper": Filter(_in_text(str.upper)),
    "quote": Filter(lambda raw: percent_encoded(raw).encode(), unquote_to_bytes),
    "unquote": Filter(unquote_to_bytes),
    "hex": Filter(_hex, _unhex),
    "unhex": Filter(_unhex),
    "base64": Filter(base64.b64encode, base64.b64decode),
    "base64url": Filter(base64.urlsafe_b64encode, base64.urlsafe_b64decode),
    **HASHES,
}


def filter_named(text: str) -> Filter | None:
    name, _, prefix = text.partition(":")
    if name == "removeprefix" and prefix and not set(prefix) & set("()"):
        return Filter(lambda raw: raw.removeprefix(prefix.encode()))
    return FILTERS.get(text)
