"""Compiles a template's text, such as `"{method|lower} {path}"`, into literal text and placeholders."""

import re
import string
from collections.abc import Callable, Mapping, Sequence

from .._core.body import Body
from .._core.errors import ConfigError
from .._core.log import log
from .._core.request import to_bytes
from .._core.settings import HEADER_NAME
from .builtin_fields import A_CREDENTIAL, BUILT_IN, FUNCTION, HASHED_BODY, reader_of
from .filters import FILTERS, Filter, filter_named
from .values import FieldFunction, Piece, Placeholder, Value, Values, format_of, needs_of

BAD_FIELDS = "fields must map names to text, or to functions of the request and the stamp"

_DEEPEST = 100
_MOST_EXPANDED = 100_000
# Each of these filters makes a value longer, so a chain of them grows exponentially.
_ENLARGING, _MOST_ENLARGEMENTS = ("hex", "base64", "base64url", "quote"), 8


class Compiler:
    """Compiles the texts of one template, which may use the built-in fields and the template's own fields.

    Attributes:
        placeholders: Every placeholder compiled so far, keyed by its text, such as `"method|lower"`.
    """

    def __init__(self, fields: Mapping[str, str | FieldFunction], secret_fields: Sequence[str]) -> None:
        if not all(isinstance(value, str) or callable(value) for value in fields.values()):
            raise ConfigError(BAD_FIELDS)
        names = [*BUILT_IN, "header", *fields, *secret_fields]
        if len(set(names)) < len(names) or not all(re.fullmatch(r"[A-Za-z]\w*", str(name)) for name in names):
            raise ConfigError(
                "each name in fields and secret_fields must be one word, and not that of a built-in field"
            )
        self._fields, self._secret_fields = fields, secret_fields
        # The fields whose expansion is under way. A field that turns up here twice contains itself.
        self._open: list[str] = []
        # How many characters of field definitions have been expanded so far, counting every use. The total is
        # limited, because fields that each use the next one twice would grow exponentially.
        self._expanded = 0
        # How many enlarging filters apply to the field that is being expanded, through the fields that hold
        # it.
        self._enlargements = 0
        self.placeholders: dict[str, Placeholder] = {}

    def parse(self, text: object, place: str, *, without: tuple[str, ...]) -> list[Piece]:
        """Compile `text` into pieces, and raise `ConfigError` if it uses a field that `without` lists.

        `place` tells error messages where the text came from, such as `"message"` or `"the X-Sig header"`.
        """
        if not isinstance(text, str) or not text:
            raise ConfigError(f"{place} must be a template string, like '{{timestamp}}.{{nonce}}'")
        pieces = self._pieces(text, place)
        if misplaced := needs_of(pieces).intersection(without):
            field = min(misplaced)
            raise ConfigError(f"{place} has the unknown field {{{field}}}: {_WHY_NOT[field]}")
        return pieces

    def _pieces(self, text: str, place: str) -> list[Piece]:
        try:
            parsed = list(string.Formatter().parse(text))
        except ValueError:
            raise ConfigError(f"{place} has an unpaired brace; write a literal one as {{{{ or }}}}") from None
        pieces: list[Piece] = []
        for literal, name, spec, conversion in parsed:
            if name is None:
                pieces.append((literal, None))
                continue
            written = name + (f"!{conversion}" if conversion else "") + (f":{spec}" if spec else "")
            if isinstance(self._fields.get(written), str):
                # A field that is defined as a format string, and used with no filter, is expanded in place. A
                # verifier can then read back the placeholders inside it, such as `{timestamp}`.
                pieces += [(literal, None), *self._pieces_of_field(written)]
            else:
                pieces.append((literal, self._placeholder(written, place)))
        return _merged(pieces)

    def _pieces_of_field(self, name: str) -> list[Piece]:
        if name in self._open:
            raise ConfigError(f"the field {name} holds itself; take {{{name}}} out of it")
        self._expanded += len(str(self._fields[name]))
        if len(self._open) >= _DEEPEST or self._expanded > _MOST_EXPANDED:
            raise ConfigError(
                f"the field {name} is past the limit: fields may hold each other {_DEEPEST} deep, and come to"
                f" {_MOST_EXPANDED:,} characters over all their uses; join some of them into one"
            )
        self._open.append(name)
        pieces = self._pieces(str(self._fields[name]), f"the field {name}")
        self._open.pop()
        return pieces

    def _placeholder(self, written: str, place: str) -> Placeholder:
        field, *names = (word.strip() for word in written.split("|"))
        # `|` is legal in a header's name. So in `{header:A|B}`, if B is not a filter, the name is `A|B`.
        if _is_a_header(written) and not all(map(filter_named, names)):
            log.warning(_NO_SUCH_FILTER, place, written)
            field, names = written, []
        if _is_a_header(field):
            field = field.lower()
        elif field not in (known := [*BUILT_IN, *self._fields, *self._secret_fields]):
            choices = ", ".join(f"{{{each}}}" for each in (*known, "header:Name"))
            raise ConfigError(f"{place} has the unknown field {{{written}}}; use one of {choices}")
        filters = tuple(found for name in names if (found := filter_named(name)))
        if len(filters) < len(names):
            choices = ", ".join([*FILTERS, "removeprefix:TEXT"])
            raise ConfigError(f"{place} has an unknown filter in {{{written}}}; use one of {choices}")
        around = self._enlargements
        self._enlargements += sum(name in _ENLARGING for name in names)
        if self._enlargements > _MOST_ENLARGEMENTS:
            raise ConfigError(
                f"{place} encodes {{{field}}} over {_MOST_ENLARGEMENTS} times, which is the limit; remove"
                f" some of the filters {', '.join(_ENLARGING)}"
            )
        needs, compute = self._source(field)
        self._enlargements = around
        if "body" in needs and any(each.digest for each in filters):
            needs = needs - {"body"} | {HASHED_BODY}
        text = "|".join([field, *names])
        placeholder = self.placeholders[text] = Placeholder(
            text, field, filters, needs, _filtered(compute, filters, text)
        )
        return placeholder

    def _source(self, field: str) -> tuple[frozenset[str], Callable[[Values], Value]]:
        definition = self._fields.get(field)
        if isinstance(definition, str):
            pieces = self._pieces_of_field(field)
            return needs_of(pieces), format_of(pieces).__mod__
        if definition is not None:
            return frozenset([FUNCTION]), lambda values: _checked(
                definition(values.request, values.stamp), field
            )
        needs = frozenset([A_CREDENTIAL if field in self._secret_fields else field])
        if field == "body":
            return needs, lambda values: values.request.body
        if read := reader_of(field):
            return needs, lambda values: read(values.request)
        return needs, lambda values: values.get(field, "")


def _is_a_header(field: str) -> bool:
    return field.startswith("header:") and HEADER_NAME.fullmatch(field.removeprefix("header:")) is not None


_NO_SUCH_FILTER = (
    "%s has {%s}, which is read as one header's name, because what follows a bar in it is no filter;"
    " if you meant a filter, check its spelling"
)
_WHY_NOT = {
    "signature": "a signature can't cover itself",
    "body": "only the message can hold the body; send a hash of it, like {body_sha256}",
    "secret": "only the message and derive_key can hold the secret, which is never sent",
}


def _checked(value: object, field: str) -> Value:
    if value is None or isinstance(value, str | bytes | Body):
        return value
    raise ConfigError(
        f"the function for the field {field} returned {type(value).__name__}; return text, bytes or None"
    )


def _filtered(
    compute: Callable[[Values], Value], filters: tuple[Filter, ...], placeholder: str
) -> Callable[[Values], Value]:
    def run(values: Values) -> Value:
        value = compute(values)
        if value is None:
            return None
        data = to_bytes(value) if isinstance(value, str) else value
        try:
            for each in filters:
                data = each(data)
        except ValueError:
            raise ConfigError(
                f"{{{placeholder}}} was given text that is not hex; check that field's value"
            ) from None
        return data

    return run if filters else compute


def _merged(pieces: list[Piece]) -> list[Piece]:
    merged: list[Piece] = []
    for literal, placeholder in pieces:
        before = merged.pop()[0] if merged and merged[-1][1] is None else ""
        merged.append((before + literal, placeholder))
    return merged
