"""`Diagnosis`, which tells a caller why a call was refused, and whether it may have run."""

from dataclasses import dataclass
from typing import Self

from .._retry.causes import Cause


@dataclass(frozen=True)
class Diagnosis:
    """Why a call was refused, as `why_refused` returns it. `str()` gives the likely cause and the cure.

    That text never holds the vendor's own words, a path, a signature or a secret.

    Attributes:
        cause: `"timestamp"`; `"replay"`; `"key"` for a wrong or missing signature, the key or the account;
            `"unspecified"` if the vendor gives one answer for several of these; `"other"` for any other 401
            or 403; or `"unsigned"` for a 401 or 403 after a redirect to another origin.
        may_have_run: False only if the answers show that the vendor accepted no request of this call. If it
            is True, ask the vendor before you send the call again.
        status: The answer's HTTP status, which is 200 or 500 for some vendors.
        origin: The origin that the call was signed for, like `"https://api.example.com"`.
        key_id: The scheme's key id, if it has one.
        clock_offset: The seconds by which the answer's time is ahead of the local clock, or None if the
            answer gives no time.
    """

    cause: Cause
    may_have_run: bool
    status: int
    origin: str
    key_id: str | None
    clock_offset: float | None

    def _explained_by(self, explanation: str) -> Self:
        # The text is not a field, so that `repr`, `==` and `asdict` deal with the facts alone.
        vars(self)["_explanation"] = explanation
        return self

    def __str__(self) -> str:
        return str(vars(self).get("_explanation", f"the call was refused (cause: {self.cause})"))
