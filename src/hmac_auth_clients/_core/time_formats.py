"""How timestamps are written and read. No format depends on the locale or the time zone."""

import re
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import formatdate, parsedate_to_datetime
from typing import NamedTuple

from .errors import ConfigError


def milliseconds(seconds: float) -> int:
    # A float can store 0.123 as 0.1229999. Adding half a microsecond stops that from truncating to 122 ms.
    return int(seconds * 1000 + 0.0005)


def read_http_date(text: str) -> float:
    try:
        return _unix(parsedate_to_datetime(text))
    except (OverflowError, IndexError, TypeError) as error:
        raise ValueError("not an HTTP date") from error


def write_http_date(seconds: float) -> str:
    return formatdate(int(seconds), usegmt=True)


def read_iso8601(text: str) -> float:
    return _unix(datetime.fromisoformat(text))


def _write_iso8601(seconds: float, fraction: str = "") -> str:
    return time.strftime(f"%Y-%m-%dT%H:%M:%S{fraction}Z", time.gmtime(seconds))


def _write_iso8601_ms(seconds: float) -> str:
    whole, fraction = divmod(milliseconds(seconds), 1000)
    return _write_iso8601(whole, f".{fraction:03}")


def _unix(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class ServerTime(NamedTuple):
    """The server's time when it wrote a response, which is between `seconds` and `seconds + step`.

    `step` is the precision of the time that the server stated, such as one second for a `Date` header.
    """

    seconds: float
    step: float


class TimestampFormat(NamedTuple):
    """How to write Unix seconds as one kind of timestamp text, and how to read that text back.

    `pattern` is a regular expression that matches the text. `step_ms` is the format's precision in
    milliseconds, such as 1000 for whole seconds.
    """

    write: Callable[[float], str]
    read: Callable[[str], float]
    pattern: str
    step_ms: int


_DIGITS = r"[0-9]{1,16}"
_ISO8601 = r"[0-9-]{10}T[0-9:]{8}(?:\.[0-9]{1,9})?(?:Z|[+-][0-9:]{5})"

TIMESTAMPS = {
    "s": TimestampFormat(lambda seconds: str(int(seconds)), float, _DIGITS, 1000),
    "ms": TimestampFormat(
        lambda seconds: str(milliseconds(seconds)), lambda text: int(text) / 1000, _DIGITS, 1
    ),
    "us": TimestampFormat(
        lambda seconds: f"{milliseconds(seconds)}000", lambda text: int(text) / 1e6, _DIGITS, 1
    ),
    "ns": TimestampFormat(
        lambda seconds: f"{milliseconds(seconds)}000000", lambda text: int(text) / 1e9, r"[0-9]{1,20}", 1
    ),
    "iso8601": TimestampFormat(_write_iso8601, read_iso8601, _ISO8601, 1000),
    "iso8601-ms": TimestampFormat(_write_iso8601_ms, read_iso8601, _ISO8601, 1),
    "http-date": TimestampFormat(write_http_date, read_http_date, r"[A-Za-z0-9,: ]{25} GMT", 1000),
}


# strftime's names of days and months depend on the locale. So a pattern such as "%d %b %Y" is written and
# read with these tables instead. Each directive has a writer and a regular expression.
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DIRECTIVES: Mapping[str, tuple[Callable[[datetime], str], str]] = {
    "Y": (lambda moment: f"{moment.year}", "[0-9]{4}"),
    "y": (lambda moment: f"{moment.year % 100:02}", "[0-9]{2}"),
    "m": (lambda moment: f"{moment.month:02}", "[0-9]{2}"),
    "b": (lambda moment: _MONTHS[moment.month - 1], "[A-Za-z]{3}"),
    "d": (lambda moment: f"{moment.day:02}", "[0-9]{2}"),
    "a": (lambda moment: _DAYS[moment.weekday()], "[A-Za-z]{3}"),
    "H": (lambda moment: f"{moment.hour:02}", "[0-9]{2}"),
    "M": (lambda moment: f"{moment.minute:02}", "[0-9]{2}"),
    "S": (lambda moment: f"{moment.second:02}", "[0-9]{2}"),
    "L": (lambda moment: f"{moment.microsecond // 1000:03}", "[0-9]{3}"),
    "f": (lambda moment: f"{moment.microsecond:06}", "[0-9]{6}"),
    "%": (lambda moment: "%", "%"),
}
_DIRECTIVE = re.compile("%(.?)")


def timestamp_format(name: object) -> TimestampFormat:
    if isinstance(name, str) and name in TIMESTAMPS:
        return TIMESTAMPS[name]
    used = _DIRECTIVE.findall(name) if isinstance(name, str) else []
    whole = all(set(choices) & set(used) for choices in ("Yy", "mb", "d", "H", "M", "S"))
    if not (isinstance(name, str) and whole and set(used) <= _DIRECTIVES.keys()):
        raise ConfigError(
            f"unknown value for timestamp; use one of {', '.join(map(repr, TIMESTAMPS))}, or a pattern for a"
            f" whole date and time, like '%Y%m%dT%H%M%SZ', from %{' %'.join(_DIRECTIVES)}"
        )
    return _patterned(name, used)


def _patterned(pattern: str, used: list[str]) -> TimestampFormat:
    def regex(group: str) -> str:
        pieces = _DIRECTIVE.split(pattern)
        return "".join(
            f"({group}{_DIRECTIVES[each][1]})" if at % 2 else re.escape(each)
            for at, each in enumerate(pieces)
        )

    def write(seconds: float) -> str:
        whole, fraction = divmod(milliseconds(seconds), 1000)
        moment = datetime.fromtimestamp(whole, UTC).replace(microsecond=fraction * 1000)
        return _DIRECTIVE.sub(lambda match: _DIRECTIVES[match[1]][0](moment), pattern)

    def read(text: str) -> float:
        if not (match := re.fullmatch(regex(""), text)):
            raise ValueError("the time is not in the pattern")
        found = dict(zip(used, match.groups(), strict=True))
        year = int(found.get("Y") or f"20{found['y']}")
        month = int(found.get("m") or _MONTHS.index(found["b"]) + 1)
        day, hour, minute, second = (int(found[each]) for each in "dHMS")
        microsecond = int(found.get("f") or found.get("L", "0") + "000")
        return datetime(year, month, day, hour, minute, second, microsecond, UTC).timestamp()

    return TimestampFormat(write, read, regex("?:"), 1 if {"L", "f"} & set(used) else 1000)
