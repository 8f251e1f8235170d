"""The vendors' clocks, as learnt from their rejections."""

from collections.abc import Callable

from .._core.concurrency import fork_safe_lock
from .._core.urls import Origin
from .._schemes.formats import read_http_date

_DAY = 86_400
_DATE_NOISE = 2.0  # a Date counts whole seconds, and servers cache it
_MOST_ORIGINS = 1024

_lock = fork_safe_lock()


class Clocks:
    """An offset for each origin, so that one server's wrong clock spoils no call to another."""

    def __init__(self, local: Callable[[], float]) -> None:
        self._local = local
        self._offsets: dict[Origin, float] = {}

    def now(self, origin: Origin) -> float:
        return self._local() + self._offsets.get(origin, 0.0) if self._offsets else self._local()

    def believable(self, date: str | None) -> float | None:
        """A `Date` header in Unix seconds, unless it is missing, malformed or over a day away."""
        try:
            moment = read_http_date(date or "")
        except ValueError:
            return None
        return moment if abs(moment - self._local()) <= _DAY else None

    def learn(self, origin: Origin, date: float, round_trip: float, window: float) -> float | None:
        """Take in a rejection's date. Returns the new offset, or None if the old one explains it."""
        # The server read its clock at some point during the round trip.
        least = date - self._local()
        most = least + round_trip + 1
        with _lock:
            offset = self._offsets.get(origin, 0.0)
            # Calls that were rejected together measure a little apart: they make one adjustment.
            slack = max(_DATE_NOISE, window / 4) if offset else _DATE_NOISE
            if least - slack <= offset <= most + slack:
                return None
            if len(self._offsets) >= _MOST_ORIGINS:
                del self._offsets[next(iter(self._offsets))]
            self._offsets[origin] = offset = least + 0.5
            return offset
