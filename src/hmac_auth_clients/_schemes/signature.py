"""The results of a scheme's work: a `Signature` from signing a request, and a `Claim` from reading one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .._core.body import Body

Message = Sequence[bytes | Body]


class Signature:
    """The result of signing a request: the headers to add, and the message that was signed.

    Args:
        headers: The headers to add to the request.
        parts: The pieces of the signed message, in order. `message` joins them.
        canonical_request: For a scheme such as AWS's, whose message holds only a hash of the request, the
            text that was hashed. `hmac-auth sign --explain` shows it.
        body: The body to send in place of the caller's, for a scheme that writes into the body. Build it with
            `RequestView.form_with` or `json_with`, and put its `Content-Type` in `headers`.

    Attributes:
        target: The path and query to send, if the signature goes in the query, and otherwise `""`. A scheme
            that sets this must also define `rewrite` to remove the signature's parameters from a query.
            Otherwise a URL that already has them, such as a redirect's, would be signed with the old ones.
        url: The URL as it must be sent. Only `Scheme.sign` fills this in.
    """

    __slots__ = ("_callers_body", "_written_body", "canonical_request", "headers", "parts", "target", "url")

    def __init__(
        self,
        headers: dict[str, str],
        parts: Message,
        canonical_request: bytes = b"",
        *,
        body: bytes | None = None,
    ) -> None:
        # The two are kept apart, because a `build` may return what another scheme's `sign` gave it. An auth
        # must not then take that call's body, which may be empty, for one to send in place of the caller's.
        self._written_body = body
        self._callers_body: bytes | None = None
        self.headers = headers
        self.parts = parts
        self.canonical_request = canonical_request
        self.target = self.url = ""

    def __setstate__(self, state: tuple[None, dict[str, object]]) -> None:
        # A `Signature` that an earlier release pickled may have no `target` or `body`, so it gets the
        # defaults.
        for name, value in ({"target": "", "_written_body": None, "_callers_body": None} | state[1]).items():
            setattr(self, name, value)

    @property
    def body(self) -> bytes | None:
        """The body to send. After `Scheme.sign`, that is the caller's own if the scheme leaves it alone."""
        return self._callers_body if self._written_body is None else self._written_body

    @property
    def message(self) -> bytes:
        """The exact bytes that were signed. They include the secret if the vendor's rules sign the secret."""
        return b"".join(map(bytes, self.parts))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Signature):
            return False
        return all(
            getattr(self, name) == getattr(other, name)
            for name in ("headers", "target", "url", "_written_body")
        )

    def __repr__(self) -> str:
        places = [*self.headers]
        if self.target:
            places.append("the query")
        if self._written_body is not None:
            places.append("the body")
        return f"<Signature in {', '.join(places)}>" if places else "<Signature that adds nothing>"


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What a scheme's `read` found in a received request, together with the signatures that it expects.

    A claim is not yet trusted. The `Verifier` compares the signatures, checks the time and looks for a
    replay.

    Attributes:
        offered: The signatures that the request carries.
        expected: The signatures that the scheme computes with its own secrets, written in the same form as
            `offered`. The request is genuine if any offered signature equals any expected one.
        parts: The pieces of the message that the expected signatures sign.
        timestamp: When the request says it was signed, in Unix seconds.
        nonce: The request's nonce, if the signature covers one.
        expires: When the request says it stops being valid, in Unix seconds, if it says so.
        key_tags: For a scheme with several secrets, the `Scheme.key_tag` (a fingerprint) of the secret behind
            each item of `expected`. A verifier records each signature under its secret's tag, so verifiers
            that list the secrets in different orders still recognise the same replay.
        macs: The signatures alone, for when each item of `expected` also holds other text, as the base64 of
            `id:signature` does. The verifier remembers these too, so that changing the text around a
            signature does not disguise a replay.
        delivery: An id that tells one webhook delivery from another, such as Shopify's webhook id, for a
            sender whose separate deliveries can carry equal signatures. A request is then a replay only if
            both its signature and this id were seen together before.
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
