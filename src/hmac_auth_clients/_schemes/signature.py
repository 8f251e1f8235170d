"""What a scheme makes of a request: a signature when it signs, and a claim when it reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .._core.body import Body

Message = Sequence[bytes | Body]


class Signature:
    """The `headers` to add to a request, and the parts of the message that they sign.

    A scheme that signs in the query sets `target` to the path and query to send, and its `rewrite` takes its
    parameters out again. `Scheme.sign` also fills in `url`, which is the URL as it must be sent.
    """

    __slots__ = ("canonical_request", "headers", "parts", "target", "url")

    def __init__(self, headers: dict[str, str], parts: Message, canonical_request: bytes = b"") -> None:
        self.headers = headers
        self.parts = parts
        self.canonical_request = canonical_request
        self.target = self.url = ""

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        for name, value in ({"target": ""} | state[1]).items():  # format version 1 has no target
            setattr(self, name, value)

    @property
    def message(self) -> bytes:
        """The exact bytes that were signed. They hold the secret if the vendor's message does."""
        return b"".join(map(bytes, self.parts))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Signature):
            return False
        return (self.headers, self.target, self.url) == (other.headers, other.target, other.url)

    def __repr__(self) -> str:
        places = [*self.headers, "the query"] if self.target else self.headers
        return f"<Signature in {', '.join(places)}>"


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What a received request says of itself. `Verifier` does the comparing and the judging.

    Attributes:
        offered: The signatures that the request carries.
        expected: The signatures that the scheme's keys give, spelt the same way.
        parts: The message that those sign.
        timestamp: When the request says it was signed, in Unix seconds.
        nonce: Its nonce, if the signature covers one.
        expires: When it says it stops being valid, if it does.
        key_tags: For a scheme with several secrets, the `key_tag` behind each of `expected`.
        macs: The bare signatures, if `expected` wraps them in text that a sender can change.
        delivery: For a sender whose deliveries can carry equal signatures, an id that tells them apart. Only
            a request with the same signature and the same id is a replay.
    """

    offered: Sequence[str] = field(repr=False)
    expected: Sequence[str] = field(repr=False)
    parts: Message = field(default=(), repr=False)
    timestamp: float | None = None
    nonce: str | None = None
    expires: float | None = None
    key_tags: Sequence[bytes] = field(default=(), repr=False)
    macs: Sequence[str] = field(default=(), repr=False)
    delivery: str = ""
