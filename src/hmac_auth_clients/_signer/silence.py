"""Noticing that a vendor has stopped answering, so that the calls in a key's queue do not go out late.

A client's timeout starts only once a request has its turn. Say that the vendor hangs for a minute, while two
orders a second are made with a timeout of 2 s. Only one order fails every 2 s, so the rest pile up, and they
would all be placed when the vendor came back. Without turns, each of them would have failed after 2 s.

We don't know the client's timeout, but we see its effect: requests that end with no answer. One of those
proves little. But a call that has waited through two in a row, and for long enough, is too late to send.
"""

import math
import time


class Silence:
    """The requests of one key that have ended with no answer, since the last answer came.

    All times are by `time.monotonic`.
    """

    def __init__(self) -> None:
        self._answered_at = self._too_late_since = -math.inf
        # When the first of the unanswered requests began to connect, and when the last of them ended.
        self._span: tuple[float, float] | None = None

    def note_answer(self) -> None:
        self._answered_at, self._span = time.monotonic(), None

    def note_no_answer(self, began_at: float, shortest: float) -> None:
        """Record that a request has ended with no answer. A silence counts if it lasts `shortest` seconds."""
        now = time.monotonic()
        if began_at < self._answered_at:  # the vendor has answered another request since this one began
            return
        if self._span:
            first_began_at, previous_ended_at = self._span
            began_at = min(began_at, first_began_at)
            if now - began_at >= shortest:
                self._too_late_since = min(previous_ended_at, now - shortest)
        self._span = began_at, now

    def has_outlasted(self, waiting_since: float) -> bool:
        """Return whether a call has waited through a silence. A later answer does not undo that."""
        return waiting_since <= self._too_late_since
