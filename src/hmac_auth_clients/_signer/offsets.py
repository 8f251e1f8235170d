"""Keeps how far each origin's clock is from ours, so that later calls are signed by that origin's time."""

from typing import Any

from .._core.concurrency import fork_safe_lock
from .._core.urls import Origin
from .._retry.clock_offset import ClockOffset, Success
from .._retry.evidence import Evidence
from .._retry.next_clock import next_offset
from .reporter import Reporter

_MOST_ORIGINS = 1024
_NO_OFFSET = ClockOffset()

_lock = fork_safe_lock()


class Offsets:
    """A clock offset for each origin, so that one server's wrong clock spoils no call to another."""

    def __init__(self) -> None:
        self.by_origin: dict[Origin, ClockOffset] = {}
        self._last_success: dict[Origin, Success] = {}

    def of(self, origin: Origin) -> ClockOffset:
        return self.by_origin.get(origin, _NO_OFFSET)

    def updated(self, origin: Origin, signed_with: ClockOffset) -> ClockOffset:
        """Return the clock offset `signed_with`, updated with what other calls have since learnt about it.

        While the call that used this offset was under way, the answers to other calls may have shown it right
        or wrong. That affects whether this call is retried, and which offset is used next.
        """
        current = self.of(origin)
        if current.seconds == signed_with.seconds:
            return current
        return signed_with._replace(refuted=current.refuted)

    def confirm(self, origin: Origin, signed_with: ClockOffset) -> None:
        """Mark the origin's clock offset as proven, if the vendor has just accepted a call signed with it.

        An offset that was only a guess from a `Date` header would otherwise be dropped at the next refusal.
        """
        current = self.of(origin)
        if (current.is_on_trial or current.is_doubted) and current.seconds == signed_with.seconds:
            self._replace(origin, current, current.confirmed())

    def record_success(self, origin: Origin, success: Success) -> None:
        with _lock:
            _put(self._last_success, origin, success)

    def learn(self, origin: Origin, evidence: Evidence, report: Reporter, *, will_retry: bool) -> ClockOffset:
        """Update the origin's offset from an answer, report any change, and return the offset to use next."""
        old = evidence.attempt.offset
        new = next_offset(evidence, self._last_success.get(origin), will_retry=will_retry)
        if self._replace(origin, old, new) and new.seconds != old.seconds:
            report.clock_adjusted(origin, new.seconds)
        return new

    def _replace(self, origin: Origin, old: ClockOffset, new: ClockOffset) -> bool:
        """Store `new` if the origin's offset is still `old`, and return whether it was stored.

        When several calls that were signed with `old` are refused together, only the first answer changes the
        offset. The change is thus reported once, and a late answer can't overwrite a newer offset.
        """
        with _lock:
            if self.of(origin) != old:
                return False
            _put(self.by_origin, origin, new)
            return True


def _put(table: dict[Origin, Any], origin: Origin, value: object) -> None:
    table[origin] = value
    if len(table) > _MOST_ORIGINS:
        del table[next(iter(table))]
