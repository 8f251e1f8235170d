"""The local clock, and the checks on a clock or a timestamp that the user supplies."""

import inspect
import time
from collections.abc import Callable

from .errors import ConfigError

# The year 3000 in Unix seconds. A larger reading must be in a finer unit, such as milliseconds.
YEAR_3000 = 32_503_680_000


def system_time() -> float:
    """Return `time.time()`, looking the function up each time so that tools like freezegun can patch it."""
    return time.time()


def checked_timestamp(timestamp: float | None) -> float:
    """Return a `timestamp=` argument after checking that it is Unix seconds, or the current time for None."""
    if timestamp is None:
        return time.time()
    if not isinstance(timestamp, int | float) or not 0 <= timestamp < YEAR_3000:
        raise ConfigError("timestamp must be Unix seconds, even where the vendor wants milliseconds")
    return timestamp


class Clock:
    """Wraps the user's `clock=` function, and raises `ConfigError` if a reading is not Unix seconds."""

    def __init__(self, read: Callable[[], float]) -> None:
        if not callable(read) or inspect.iscoroutinefunction(read):
            raise ConfigError("clock must be a plain function that gives Unix seconds, like time.time")
        self._read = read
        # Try the clock at once if it is from the `time` module, to catch a mistake like `time.time_ns` early.
        # Other clocks are not safe to call yet: one may return a fixed series of readings for a test, and
        # another may work only while a request is being signed or verified.
        if getattr(read, "__module__", None) == "time":
            self()

    @property
    def option(self) -> Callable[[], float] | None:
        """The function that the user passed as `clock=`, or None for the default.

        A pickled auth or verifier stores this in place of the `Clock`, so the pickle does not name this
        private class.
        """
        return None if self._read is system_time else self._read

    def __call__(self) -> float:
        now = self._read()
        try:
            if now < YEAR_3000:
                return float(now)
        except TypeError:
            raise ConfigError(f"clock must give Unix seconds as a number, not {type(now).__name__}") from None
        raise ConfigError(
            "clock must give Unix seconds, like time.time, and this one gives milliseconds or a finer unit;"
            " the scheme converts to the vendor's unit"
        )
