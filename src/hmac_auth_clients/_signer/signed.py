"""A signature that an auth has made, with a record of when and from what it was made."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from .._core.body import Body
from .._core.request import IDEMPOTENT_METHODS, RequestView, SignedParts, to_text
from .._core.urls import Origin
from .._retry.clock_offset import ClockOffset, Success
from .._retry.evidence import Attempt

# How many seconds a signature may wait unsent. After that the request is signed again, so that the wait does
# not use up the time for which the vendor accepts the timestamp.
_FRESH_FOR = 0.5

CONTENT_HEADERS = ("Content-Type", "Content-Length")


@dataclass(repr=False, slots=True)
class Content:
    """A request's body, together with those of `CONTENT_HEADERS` that describe it."""

    data: bytes
    headers: dict[str, str]

    @classmethod
    def of(cls, request: RequestView) -> Self:
        headers = {name: value for name in CONTENT_HEADERS if (value := request.header(name))}
        return cls(bytes(request.body), headers)


@dataclass(repr=False, slots=True)
class Rewrite:
    """The content that a scheme has put in place of the caller's, and the caller's own.

    The caller's content is kept because each later request of the call is signed afresh from it, and because
    it is all that another origin may get.
    """

    ours: Content
    callers: Content


# This class has no repr and is not a NamedTuple, because `headers` may hold a credential. An error tracker
# that records local variables would store the repr, or each item of a tuple.
@dataclass(repr=False, slots=True)
class Signed:
    """One request's signature, kept to decide whether it can still be sent and to judge the answer.

    It does not refer to the request, so keeping a signature does not keep a large body's temporary file
    alive.

    Attributes:
        target: The path and query to send, if the signature is in the query.
        rewrite: The body to send, if the scheme writes into the body.
        parts: The parts of the request that the scheme read, kept to tell whether they have changed since.
        timestamp: The time that was signed, by the vendor's clock.
        made_at: The local time at which the signature was made.
        tick: The same moment as `made_at`, by `time.monotonic`.
        random_nonce: The random nonce that we drew for the signature, if any. The scheme may not have used
            it. If the vendor calls such a nonce a replay, something on the way has sent the request twice.
    """

    headers: Mapping[str, str]
    target: str
    rewrite: Rewrite | None
    parts: SignedParts
    timestamp: float
    offset: ClockOffset
    made_at: float
    tick: float
    random_nonce: str

    @property
    def body(self) -> bytes | None:
        return self.rewrite.ours.data if self.rewrite else None

    @property
    def has_random_nonce(self) -> bool:
        sent = (self.target, *self.headers.values(), to_text(self.body or b""))
        return bool(self.random_nonce) and any(self.random_nonce in text for text in sent)

    def as_sent(self, origin: Origin, *, largest_body: int) -> RequestView:
        """Return the signed request, with only our own headers, and with no body if its body is too large."""
        data = self.parts.body if self.body is None else self.body
        body = Body(data if isinstance(data, bytes) and len(data) <= largest_body else b"")
        return RequestView(
            self.parts.method, origin, self.target or self.parts.target, body, self.headers.items
        )

    def covers(self, request: RequestView) -> bool:
        return self.parts.are_unchanged_in(request, self.headers)

    def is_fresh(self, now: float) -> bool:
        """Return whether the signature is new enough to send at `now`, which is by the vendor's clock.

        It is not if it has waited for over `_FRESH_FOR` seconds, or if the clock or the offset has jumped by
        that much since it was made.
        """
        made_at = self.made_at + self.offset.seconds
        return made_at - _FRESH_FOR <= now <= max(made_at, self.timestamp) + _FRESH_FOR

    def attempt(self, offset: ClockOffset, now: float, round_trip: float, *, is_resent: bool) -> Attempt:
        """Return the facts needed to judge the answer to the signed request. The answer came at `now`."""
        # The monotonic clock stands still while a machine is suspended, so `round_trip` misses that time. The
        # wall clock keeps going, and the difference between the two clocks is the time to add.
        suspended = max((now - self.made_at) - (time.monotonic() - self.tick), 0)
        is_idempotent = self.parts.method in IDEMPOTENT_METHODS
        return Attempt(
            self.timestamp, offset, now, round_trip + suspended, is_idempotent, is_resent, self.parts.method
        )

    def success(self, date: str) -> Success:
        """Return a record that the vendor has just accepted this signature, in a response dated `date`.

        The record is evidence that our timestamps are right, if a later call is refused for no clear reason.
        """
        return Success(self.offset.seconds, self.made_at, time.monotonic() - self.tick, date)
