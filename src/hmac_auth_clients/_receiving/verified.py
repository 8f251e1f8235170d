"""The result of `Verifier.verify`, which tells a handler whose key signed the request, and when."""

from dataclasses import dataclass

from .._schemes.scheme import Scheme


@dataclass(frozen=True, init=False)
class Verified:
    """The result for a request that passed verification.

    `scheme` is the scheme whose key signed the request. `timestamp` is the signing time that the request
    states, in Unix seconds, or None if it states none.
    """

    # `_held` maps the key of each ledger entry that records this request as seen to the entry's expiry, so
    # that `Verifier.release` can remove them. It is a slot rather than a field, so that `asdict` and `vars`
    # show only `scheme` and `timestamp`.
    __slots__ = ("__dict__", "__weakref__", "_held")

    scheme: Scheme
    timestamp: float | None

    def __init__(
        self, scheme: Scheme, timestamp: float | None, _held: dict[bytes, float] | None = None
    ) -> None:
        self._held: dict[bytes, float]
        self.__setstate__({"scheme": scheme, "timestamp": timestamp, "_held": _held or {}})

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_held": self._held}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in ({"_held": {}} | state).items():  # pickle format version 1 has no `_held`
            object.__setattr__(self, name, value)

    @property
    def key_id(self) -> str | None:
        """The id of the key that signed, if the scheme has ids."""
        return self.scheme.key_id
