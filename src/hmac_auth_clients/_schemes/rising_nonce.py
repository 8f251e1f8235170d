"""`RisingNonce`, by which a scheme says that its vendor wants each nonce to be higher than the last."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from .._core.settings import checked_flag, checked_seconds, choose

NonceUnit = Literal["s", "ms", "us", "10ns", "ns"]

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "10ns": 10**8, "ns": 10**9}


@dataclass(frozen=True)
class RisingNonce:
    """Says that each nonce must be higher than the last one to reach the vendor with the same key.

    Set it as the `rising_nonce` of a `Scheme` subclass, or pass it as a `Template`'s `nonce`. The nonce is
    then the local time, or one more than the last nonce if that is higher. Requests can overtake each other
    on the way, so they also take turns: each key has one request in flight, and the others wait in order.

    Args:
        unit: The unit in which the nonce counts the time: `"s"`, `"ms"`, `"us"`, `"10ns"` or `"ns"`. A key
            that has been used with a finer unit refuses a coarser one for good.
        turns: Whether requests take turns. Turn this off only if the vendor lets nonces arrive out of order.
        timeout: How many seconds a request may wait for its turn, before it fails with `TurnTimeout`.
    """

    unit: NonceUnit = "ms"
    _: KW_ONLY
    turns: bool = True
    timeout: float = 30

    def __post_init__(self) -> None:
        choose("the nonce's unit", self.unit, _PER_SECOND)
        checked_flag("turns", self.turns)
        checked_seconds("the timeout for a turn", self.timeout)

    def at(self, seconds: float) -> int:
        """Return the nonce that stands for a Unix time."""
        # A float holds the present time only to about a microsecond, so any finer digits are left at zero.
        return round(seconds * 10**6) * _PER_SECOND[self.unit] // 10**6


def rising_nonce_of(scheme: object) -> RisingNonce | None:
    # A subclass that was written for an earlier release may use this attribute's name for something else.
    setting = getattr(scheme, "rising_nonce", None)
    return setting if isinstance(setting, RisingNonce) else None
