"""Builds the bytes to sign for a request, from a `Template`'s `message`, such as `"{timestamp}.{body}"`."""

from .._core.body import Body
from .._core.request import to_bytes
from .builtin_fields import FUNCTION
from .values import Piece, Placeholder, Values, format_of, needs_of


class SecretPart(bytes):
    """A part of a signed message that holds a credential, which reprs and the `hmac-auth` command hide."""

    def __repr__(self) -> str:
        return "<secret>"

    __str__ = __repr__


class MessageTemplate:
    """A compiled text whose result is signed: a template's message, or one step of its `derive_key`.

    The result is a list of parts and not one string. A body stays a `Body`, so that it can be streamed, and a
    secret becomes a `SecretPart`, so that it can be hidden when the message is shown.
    """

    def __init__(self, pieces: list[Piece], confidential: set[str]) -> None:
        """A placeholder becomes a `SecretPart` if it depends on any field that `confidential` names."""
        self.needs = needs_of(pieces)
        self._confidential = confidential
        # The text is split at each placeholder that must be a part of its own: the body, a secret, or a
        # function, which may return the body. A segment is the `%` format for the text before such a
        # placeholder, and then the placeholder.
        self._segments: list[tuple[str, Placeholder]] = []
        start = 0
        for at, (literal, placeholder) in enumerate(pieces):
            if placeholder and placeholder.needs & {"body", FUNCTION, *confidential}:
                self._segments.append((format_of([*pieces[start:at], (literal, None)]), placeholder))
                start = at + 1
        self._end = format_of(pieces[start:])

    def parts(self, values: Values) -> list[bytes | Body]:
        parts: list[bytes | Body] = []
        for text, placeholder in self._segments:
            parts.append(to_bytes(text % values))
            if placeholder.needs & self._confidential:
                parts.append(SecretPart(to_bytes(values[placeholder.text])))
            else:
                value = placeholder.compute(values)
                parts.append(to_bytes(value) if isinstance(value, str) else value or b"")
        parts.append(to_bytes(self._end % values))
        return parts
