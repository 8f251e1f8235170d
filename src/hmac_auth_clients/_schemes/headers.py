"""Reading the headers of a received request, for a scheme's `read`."""

import hmac
import re
from collections.abc import Sequence

from .._core.errors import InvalidSignature, MissingSignature
from .._core.request import RequestView

_LONGEST_HEADER = 8192
_ATTRIBUTE = r'\b(\w++)="([^"\\]*+)" *+(?:, *+|$)'


def required_header(request: RequestView, name: str, *, repeatable: bool = False) -> str:
    """Return the value of a header that a received request must have in order to be verified.

    Raise `MissingSignature` if the header is absent or empty. Raise `InvalidSignature` if it is too long, is
    not printable ASCII, or is repeated and `repeatable` is false.
    """
    value = request.header(name)
    if not value:
        raise MissingSignature(f"the request has no {name} header")
    if len(request.header_values(name)) > 1 and not repeatable:
        raise InvalidSignature(f"the request has more than one {name} header")
    if len(value) > _LONGEST_HEADER or not (value.isascii() and value.isprintable()):
        raise malformed(name)
    return value


def parse_attributes(value: str, auth_scheme: str) -> dict[str, str] | None:
    """Parse a header value like `Hawk id="1", ts="2"`, whose first word is `auth_scheme`, into a dict.

    Return None if the value has any other form, or repeats an attribute.
    """
    name, _, rest = value.partition(" ")
    pairs = re.findall(_ATTRIBUTE, rest) if len(value) <= _LONGEST_HEADER else []
    is_whole = (
        name.lower() == auth_scheme.lower() and not re.sub(_ATTRIBUTE, "", rest[:_LONGEST_HEADER]).strip()
    )
    return dict(pairs) if is_whole and len(dict(pairs)) == len(pairs) else None


def attributes_of(request: RequestView, auth_scheme: str, required: Sequence[str]) -> dict[str, str]:
    """Return the attributes of a received Authorization header, which must include all of `required`."""
    found = parse_attributes(required_header(request, "Authorization"), auth_scheme)
    if found is None or not all(found.get(name) for name in required):
        raise malformed("Authorization")
    return found


def malformed(name: str) -> InvalidSignature:
    return InvalidSignature(f"the {name} header is malformed")


def unknown_key() -> InvalidSignature:
    return InvalidSignature("the request names a key id that is not known here")


def require_secret_header(request: RequestView, name: str, secret: str) -> None:
    if not hmac.compare_digest(required_header(request, name), secret):
        raise InvalidSignature(f"the {name} header does not match")
