"""The fields that any template can use without defining them, such as `{method}` and `{timestamp}`."""

from collections.abc import Callable
from operator import attrgetter

from .._core.request import RequestView
from .filters import HASHES, Filter

Reader = Callable[[RequestView], str]

STAMP = ("timestamp", "nonce")

# `Placeholder.needs` lists the built-in fields that a placeholder depends on. These three strings go in that
# set for what is not a built-in field. Each has a space, so it can't be the name of any field.
FUNCTION = "a function"  # A field function may read any part of the request, the timestamp or the nonce.
HASHED_BODY = "a hash of the body"
A_CREDENTIAL = "a secret field"


def _body_hash(hashing: Filter) -> Reader:
    assert hashing.digest
    algorithm, encode = hashing.digest
    return lambda request: encode(request.body.digest(algorithm))


_READERS: dict[str, Reader] = {
    **{name: attrgetter(name) for name in ("method", "host", "hostname", "path", "query", "target")},
    "url_scheme": attrgetter("origin.scheme"),
    **{f"body_{name}": _body_hash(hashing) for name, hashing in HASHES.items()},
}
BUILT_IN = (*_READERS, *STAMP, "key_id", "signature", "secret", "body")


def reader_of(field: str) -> Reader | None:
    """Return the function that reads `field` from a request as text, or None if there is no such function.

    There is none for a field that the request does not supply, such as `nonce`, nor for the raw `body`.
    """
    if field.startswith("header:"):
        return lambda request: request.header(field.removeprefix("header:")) or ""
    return _READERS.get(field)
