"""The events that an auth reports to `on_event` and to the log.

They hold only metadata: never a secret, a signature, a body or even a URL's path.
"""

import logging
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, Literal, Self

from .._retry.causes import Cause
from .._retry.rejections import Reason


@dataclass(frozen=True, slots=True)
class Event:
    """The base of all events. `kind` is a short name for the class, fit for a metric's label."""

    kind: ClassVar[str]
    level: ClassVar[int]

    origin: str
    key_id: str | None


@dataclass(frozen=True, slots=True)
class RequestSigned(Event):
    """A signature was made. Each request or redirect gets one, and another if it waits too long unsent."""

    kind = "signed"
    level = logging.DEBUG

    method: str
    timestamp: float
    body_size: int

    def __str__(self) -> str:
        return f"signed a {self.method} of {self.body_size} bytes to {self.origin} at {self.timestamp:.3f}"


@dataclass(frozen=True)
class RequestRejected(Event):
    """The vendor refused a signature.

    The reason is `"other"` for a refusal that a fresh signature would not cure: an answer of any status that
    blames the key, or any other 401 or 403. `cause` tells those two apart.
    """

    kind = "rejected"
    level = logging.INFO

    status: int
    reason: Reason | Literal["other"]

    # This is not a field, so that programs which compare or unpack these events still find four fields.
    @cached_property
    def cause(self) -> Cause:
        """The `cause` of the refusal's `Diagnosis`."""
        return self.reason

    def _caused_by(self, cause: Cause) -> Self:
        vars(self)["cause"] = cause
        return self

    def __getstate__(self) -> list[object]:
        return [*(getattr(self, field.name) for field in fields(self)), self.cause]

    def __setstate__(self, state: list[object]) -> None:
        # The pickles of earlier releases end before the cause.
        for name, value in zip([*(field.name for field in fields(self)), "cause"], state, strict=False):
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        return f"{self.origin} rejected a call with {self.status} (reason: {self.reason})"


@dataclass(frozen=True, slots=True)
class RequestRetried(Event):
    """A call whose signature the vendor refused is being signed again and sent once more."""

    kind = "retried"
    level = logging.INFO

    reason: Reason

    def __str__(self) -> str:
        return f"retrying a call to {self.origin} with a fresh signature (reason: {self.reason})"


@dataclass(frozen=True, slots=True)
class ClockAdjusted(Event):
    """From now on, `offset` seconds are added to the local clock for this origin."""

    kind = "clock_adjusted"
    level = logging.WARNING

    offset: float

    def __str__(self) -> str:
        if not self.offset:
            return f"{self.origin} refused the time in its own Date header; back to the local clock"
        if abs(self.offset) < 1:
            return f"the clocks agree again: {self.origin} is within a second of the local clock"
        return (
            f"clock skew: {self.origin} is {self.offset:+.0f} s from the local clock;"
            " timestamps now follow it, but check this machine's time sync"
        )


@dataclass(frozen=True, slots=True)
class KeyChanged(Event):
    """A `Rotating` has loaded new credentials. A new secret may have the same `key_id` as the old."""

    kind = "key_changed"
    level = logging.INFO

    old_key_id: str | None

    def __str__(self) -> str:
        return f"signing for {self.origin} with new credentials"


@dataclass(frozen=True, slots=True)
class LedgerUnavailable(Event):
    """The auth's `ledger`, the store in which workers reserve timestamps, has stopped answering.

    Signing goes on, but equal requests from two processes may now get the same signature, and the vendor may
    refuse one as a replay. Rising nonces stay in order only within each process. This is reported once for
    each outage.
    """

    kind = "ledger_unavailable"
    level = logging.WARNING

    cause: str

    def __str__(self) -> str:
        return f"signing from the in-process ledger until the shared one is back: {self.cause}"
