"""A template's placeholders, and their values for one request."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from .._core.body import Body
from .._core.request import RequestView, to_text
from .builtin_fields import STAMP
from .filters import Filter


class Stamp(NamedTuple):
    """The time and the nonce of one signature, which a template passes to each field function.

    A function is given the same values when a request is signed and when that request is verified.

    Attributes:
        time: The time in Unix seconds, with only the precision that the timestamp's format keeps.
        timestamp: The text of `{timestamp}`.
        nonce: The text of `{nonce}`.
    """

    time: float
    timestamp: str
    nonce: str


Value = str | bytes | Body | None
FieldFunction = Callable[[RequestView, Stamp], Value]


class Placeholder(NamedTuple):
    """The compiled form of one `{field}` or `{field|filter}` in a template.

    Attributes:
        text: The text between the braces, such as `"method|lower"`.
        needs: The names of the built-in fields that the value depends on, directly or through other fields.
            The set may also hold `FUNCTION`, `HASHED_BODY` or `A_CREDENTIAL`, if the value depends on a field
            function, a hash filter applied to the body, or one of the `secret_fields`. A template combines
            its placeholders' `needs` to work out what it signs and what it sends.
    """

    text: str
    field: str
    filters: tuple[Filter, ...]
    needs: frozenset[str]
    compute: Callable[["Values"], Value]

    @property
    def carries_stamp(self) -> bool:
        """Whether this is the timestamp or the nonce, with only filters that a verifier can undo.

        A verifier can't compute those two values, so it has to read them from such a placeholder.
        """
        return self.field in STAMP and all(each.undo for each in self.filters)

    def undone(self, text: str) -> str:
        data = text.encode()
        for each in reversed(self.filters):
            data = each.undo(data) if each.undo else data
        return data.decode("ascii")


# A format string is compiled into a list of pieces. Each is literal text and the placeholder that follows it,
# if any. For example, `"t={timestamp};"` gives `("t=", <timestamp>)` and `(";", None)`.
Piece = tuple[str, Placeholder | None]


class Values(dict[str, str]):
    """Maps each placeholder to its text for one request.

    Some values are given at the start, such as the timestamp. The rest are computed on first use.

    Attributes:
        absent: The placeholders whose field function has returned None. Their text is empty, and a header or
            parameter that is made only of field functions is not sent if it holds one of them.
    """

    __slots__ = ("_placeholders", "_read_time", "absent", "request")

    def __init__(
        self,
        given: Mapping[str, str],
        request: RequestView,
        placeholders: Mapping[str, Placeholder],
        read_time: Callable[[str], float],
    ) -> None:
        self.update(given)
        self.request = request
        self.absent: tuple[str, ...] = ()
        self._placeholders, self._read_time = placeholders, read_time

    @property
    def stamp(self) -> Stamp:
        text = self.get("timestamp", "")
        return Stamp(self._read_time(text) if text else 0, text, self.get("nonce", ""))

    def __missing__(self, placeholder: str) -> str:
        value = self._placeholders[placeholder].compute(self)
        if value is None:
            self.absent += (placeholder,)
        text = self[placeholder] = value if isinstance(value, str) else to_text(bytes(value or b""))
        return text

    def __repr__(self) -> str:
        return "<Values>"


def needs_of(pieces: list[Piece]) -> frozenset[str]:
    return frozenset().union(*(placeholder.needs for _, placeholder in pieces if placeholder))


def format_of(pieces: list[Piece]) -> str:
    # The result is used as `format % values`. The `%` operator does not scan the values that it inserts, so
    # text from a request is never read as template syntax.
    return "".join(
        text.replace("%", "%%") + (f"%({placeholder.text})s" if placeholder else "")
        for text, placeholder in pieces
    )
