"""Records how far a vendor's clock is from ours, so that timestamps can be signed by the vendor's time."""

from typing import NamedTuple


class ClockOffset(NamedTuple):
    """The difference between a vendor's clock and ours, and how far that difference is trusted.

    A `Date` header may be written by a gateway, and not by the server that checks signatures. So an offset
    that rests on a `Date` alone is *on trial*: it is kept if the vendor accepts a call that was signed with
    it, and dropped if the vendor refuses one.

    Attributes:
        seconds: What to add to the local clock to get the vendor's time.
        is_on_trial: Whether the offset rests on a `Date` alone. The vendor did not say that our timestamp was
            wrong, and has not yet accepted a call that was signed with this offset.
        refuted: An earlier offset, in seconds, that turned out to be wrong. A `Date` that shows the same
            offset again earns no retry.
        fallback: The offset, in seconds, to go back to if the trial fails.
        is_doubted: Whether the latest refusal's `Date` disagreed with this offset, and no call has succeeded
            since. A second such refusal puts the `Date`'s offset on trial.
    """

    seconds: float = 0.0
    is_on_trial: bool = False
    refuted: float | None = None
    fallback: float = 0.0
    is_doubted: bool = False

    def trying(self, seconds: float) -> "ClockOffset":
        return ClockOffset(seconds, True, self.refuted, self.without_trial().seconds)

    def confirmed(self) -> "ClockOffset":
        """Return this offset as a trusted one, because the vendor has accepted a call signed with it."""
        return ClockOffset(self.seconds, refuted=self.refuted)

    def without_trial(self) -> "ClockOffset":
        """Return the previous offset if this one is an unconfirmed guess from a `Date`, and else this one.

        This drops the guess when a call is refused for an unknown reason. Such a refusal does not prove the
        guess wrong, so it is not recorded in `refuted`, and may be tried again.
        """
        return ClockOffset(self.fallback, refuted=self.refuted) if self.is_on_trial else self

    def given_up(self) -> "ClockOffset":
        """Return the offset to go back to, with this one recorded in `refuted` as having been wrong.

        An offset of zero is returned unchanged, because it is our own clock and there is nothing to undo.
        """
        return ClockOffset(self.fallback, refuted=self.seconds) if self.seconds else self


class Success(NamedTuple):
    """The record of a call that the vendor accepted, kept to compare its `Date` with a later refusal's.

    If both headers are equally far from our clock, then that difference is not why the later call failed.

    Attributes:
        offset: The clock offset, in seconds, that the call was signed with.
        signed_at: The local time at which the call was signed.
        round_trip: The seconds from then until the answer came.
        date: The answer's `Date` header, or an empty string if it had none.
    """

    offset: float
    signed_at: float
    round_trip: float
    date: str
