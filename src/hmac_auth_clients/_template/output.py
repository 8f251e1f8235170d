"""An output, which is one header or query parameter that a template adds to a request."""

import re
from collections.abc import Mapping
from itertools import pairwise

from .._core.errors import ConfigError, InvalidSignature, MissingSignature
from .._core.percent import percent_decoded
from .._core.request import RequestView, to_text
from .._core.settings import HEADER_NAME
from .._core.urls import parameter_name
from .._schemes.headers import required_header
from .builtin_fields import FUNCTION
from .compiler import Compiler
from .values import Piece, Placeholder, Values, format_of, needs_of

_NOT_SENT = ("body", "secret")


class Output:
    """One header or parameter that a template sends. It writes the value, and parses a received value."""

    def __init__(
        self, compiler: Compiler, name: str, text: str, place: str, timestamp: str, separator: str | None
    ) -> None:
        self.name = name
        self.place = place
        self._pieces = compiler.parse(text, place, without=_NOT_SENT)
        self._format = format_of(self._pieces)
        if (
            not (self._format.isascii() and self._format.isprintable())
            or self._format != self._format.strip()
        ):
            raise ConfigError(f"{place} must be one line of ASCII with no white space around it")
        self.placeholders = [placeholder for _, placeholder in self._pieces if placeholder]
        self.needs = needs_of(self._pieces)
        # An output that contains the signature is written last, after the message is signed. The others are
        # written first, so that the message can cover them.
        self.is_last = "signature" in self.needs
        self.is_optional = self.needs == {FUNCTION}
        # A filter or a field function can produce any text, including a line break, so `write` has to check
        # the result.
        self._is_unchecked = any(
            placeholder.filters or FUNCTION in placeholder.needs for placeholder in self.placeholders
        )
        self._separator = separator if self.is_last else None
        items = text.split(self._separator) if self._separator else [text]
        self._items = [
            _Item(compiler.parse(item.strip(), place, without=_NOT_SENT), timestamp) for item in items
        ]
        # `shape` holds everything that decides how this header or parameter is parsed. A verifier with many
        # schemes parses the key id only once for all those whose shapes are equal. See `Scheme.key_id_place`.
        self.shape = place, self._format, timestamp, self._separator

    def write(self, values: Values) -> str | None:
        """Return the text to send, or None to leave this header or parameter out.

        It is left out if all its placeholders come from field functions and one of them returned None.
        """
        text = self._format % values
        if not self._is_unchecked:
            return text
        if self.is_optional and any(placeholder.text in values.absent for placeholder in self.placeholders):
            return None
        if not (text.isascii() and text.isprintable()):
            raise ConfigError(
                f"{self.place} came out with a line break or non-ASCII text; add a filter, like |quote"
            )
        return text

    def holds(self, field: str) -> bool:
        """Return whether this output sends `field` unchanged, as in `{key_id}` but not `{key_id|lower}`."""
        return any(placeholder.text == field for placeholder in self.placeholders)

    def separators_of(self, field: str) -> str:
        """Return the characters that `field` must not contain, because they act as separators here.

        For example, in `"{key_id}:{signature}"` a colon inside the key id would seem to end the key id.
        """
        if not self.holds(field):
            return ""
        literals = "".join(literal for literal, _ in self._pieces)
        following = {
            after[:1]
            for (_, placeholder), (after, _) in pairwise(self._pieces)
            if placeholder and placeholder.text == field
        }
        marks = {mark for mark in following if not mark.isalnum()} | (set(literals) & set(",;&'"))
        return "".join(sorted(marks))

    def check_readable(self, known: Mapping[str, str]) -> None:
        """Raise `ConfigError` if two fields adjoin in such a way that `read` would divide them wrongly.

        The check writes a sample value and parses it back. `known` gives the real text of some fields, and
        each other field gets an example that is hard to tell from its neighbours.
        """
        for item in self._items:
            if not item.has_adjoining_fields:
                continue
            texts = {each.text: known.get(each.text) or _example_of(each) for each in item.placeholders}
            match = item.pattern.fullmatch(item.format % texts)
            if match is None or list(match.groups()) != [texts[each.text] for each in item.placeholders]:
                raise ConfigError(
                    f"{self.place} can't be read back, since nothing shows where one of its fields ends and"
                    " the next begins; put fixed text between them, like {key_id},{args}"
                )

    def read(self, request: RequestView) -> list[tuple[Placeholder, str]]:
        """Parse this output in a received request, and return each placeholder with its received text."""
        value = self._received(request)
        received = [item.strip() for item in value.split(self._separator)] if self._separator else [value]
        found = []
        for item in self._items:
            matches = [match for text in received if (match := item.pattern.fullmatch(text))]
            if not matches:
                raise InvalidSignature(f"{self.place} is malformed")
            found += [
                pair for match in matches for pair in zip(item.placeholders, match.groups(), strict=True)
            ]
        return found

    def _received(self, request: RequestView) -> str:
        raise NotImplementedError


class HeaderOutput(Output):
    """An output that goes in a header. A received request must have that header exactly once."""

    def __init__(
        self, compiler: Compiler, name: object, text: str, timestamp: str, separator: str | None
    ) -> None:
        if not isinstance(name, str) or not HEADER_NAME.fullmatch(name):
            raise ConfigError("a name in headers is not a valid header name; use letters, digits and dashes")
        super().__init__(compiler, name, text, f"the {name} header", timestamp, separator)

    def _received(self, request: RequestView) -> str:
        return required_header(request, self.name)


class QueryOutput(Output):
    """An output that goes in the query. A received value is percent-decoded before it is parsed."""

    def __init__(self, compiler: Compiler, name: object, text: str, timestamp: str) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9._~-]+", name):
            raise ConfigError("a name in query must be made of letters, digits and ._~-")
        super().__init__(compiler, name, text, f"the {name} parameter", timestamp, None)
        # This is what a received `+` is read as. If the value can contain a space, `+` means a space, because
        # form encoders write one that way. Otherwise `+` is kept, because it may be part of base64 text that
        # the sender did not percent-encode.
        self._plus = " " if " " in text or ("timestamp" in self.needs and " " in timestamp) else "+"

    def _received(self, request: RequestView) -> str:
        values = [
            pair.partition("=")[2] for pair in request.query.split("&") if parameter_name(pair) == self.name
        ]
        if not values:
            raise MissingSignature(f"the request has no {self.name} parameter")
        value = to_text(percent_decoded(values[0].replace("+", self._plus)))
        if len(values) > 1 or len(value) > 8192 or not (value.isascii() and value.isprintable()):
            raise InvalidSignature(f"{self.place} is malformed or repeated")
        return value


class _Item:
    """The regular expression that parses an output's value, or one item of a value that is a list."""

    def __init__(self, pieces: list[Piece], timestamp: str) -> None:
        self.placeholders = [placeholder for _, placeholder in pieces if placeholder]
        self.format = format_of(pieces)
        self.has_adjoining_fields = any(placeholder and not literal for literal, placeholder in pieces[1:])
        self.pattern = re.compile(
            "".join(
                _with_any_spaces(literal) + (f"({_pattern(placeholder, timestamp)})" if placeholder else "")
                for literal, placeholder in pieces
            )
        )


def _example_of(placeholder: Placeholder) -> str:
    if FUNCTION in placeholder.needs:
        # `check_readable` parses these examples to test that adjoining fields can be told apart. It has no
        # request to give a field function, so we assume that the function's result starts with a separator.
        return ";a"
    return {"method": "GET", "path": "/a", "target": "/a"}.get(placeholder.text, "0a0")


def _with_any_spaces(literal: str) -> str:
    """Return a regular expression that matches `literal`, but is lenient about spaces.

    A space matches a run of spaces. A comma followed by a space matches a comma with or without spaces on
    either side. HTTP allows this spacing in an `Authorization` header, so a verifier must accept it.
    """
    listed = (" {1,64}".join(map(re.escape, re.split(" +", part))) for part in re.split(" *, +", literal))
    return " {0,64}, {0,64}".join(listed)


def _pattern(placeholder: Placeholder, timestamp: str) -> str:
    # Each pattern matches a limited number of characters, so that no request can make matching slow.
    plain = {
        "timestamp": timestamp,
        "signature": r"[\w+/=-]{1,128}",
        "nonce": ".{1,256}?",
        "key_id": ".{1,1024}?",
    }
    return plain.get(placeholder.text) or (".{1,1024}?" if "signature" in placeholder.needs else ".{0,2048}?")
