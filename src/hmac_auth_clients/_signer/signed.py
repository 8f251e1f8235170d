"""A signature that an auth has made, and the record of how."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from .._core.request import RequestView, SignedParts
from .._retry.clock_offset import ClockOffset, Success
from .._retry.evidence import Attempt

_FRESH_FOR = 0.5  # seconds
_READS = ("GET", "HEAD", "OPTIONS")


# No repr, and no NamedTuple: an error tracker would record either, with any credential in `headers`.
@dataclass(repr=False, slots=True)
class Signed:
    """One hop's signature. It holds no request, so a spooled body's file can go before it does.

    Attributes:
        target: The path and query to send, if the signature is in the query.
        parts: What the scheme read of the request.
        timestamp: The time that was signed, by the vendor's clock.
        made_at: The local time when it was made, and `tick` is the same moment by `time.monotonic`.
        random_nonce: The nonce that we drew for it, if any. The scheme may not have used it.
    """

    headers: Mapping[str, str]
    target: str
    parts: SignedParts
    timestamp: float
    offset: ClockOffset
    made_at: float
    tick: float
    random_nonce: str

    @property
    def has_random_nonce(self) -> bool:
        sent = (self.target, *self.headers.values())
        return bool(self.random_nonce) and any(self.random_nonce in text for text in sent)

    def covers(self, request: RequestView) -> bool:
        return self.parts.are_unchanged_in(request, self.headers)

    def is_fresh(self, now: float) -> bool:
        """Whether it has hardly waited by the vendor's time `now`, and the clock has not moved under it."""
        made_at = self.made_at + self.offset.seconds
        return made_at - _FRESH_FOR <= now <= max(made_at, self.timestamp) + _FRESH_FOR

    def attempt(
        self, offset: ClockOffset, now: float, round_trip: float, *, is_idempotent: bool, is_resent: bool
    ) -> Attempt:
        """The facts for a verdict on an answer that has come at the local time `now`."""
        # The monotonic clock stands still while a machine is suspended. The wall clock shows that time.
        suspended = max((now - self.made_at) - (time.monotonic() - self.tick), 0)
        is_a_read = self.parts.method in _READS
        return Attempt(
            self.timestamp, offset, now, round_trip + suspended, is_idempotent, is_resent, is_a_read
        )

    def success(self, date: str) -> Success:
        """The record of its having just been accepted."""
        return Success(self.offset.seconds, self.made_at, time.monotonic() - self.tick, date)
