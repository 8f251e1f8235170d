"""Recording a verified request in the ledger, so that a copy of it is refused."""

from .._core.errors import ReplayedRequest
from .._core.request import to_bytes
from .._ledgers.base import Ledger, hashed_key
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim

_CLOCK_MARGIN = 1.0  # seconds; the verifiers that share a ledger don't quite share a clock


def use_up(ledger: Ledger, signed: list[tuple[Scheme, Claim]], now: float) -> dict[bytes, float]:
    """Record the request, or raise `ReplayedRequest`.

    Returns the ledger keys that the request has taken, each with the time at which it expires.
    """
    until = max(max(now, claim.timestamp or now) + scheme.window for scheme, claim in signed)
    taken: list[bytes] = []

    def take(key: bytes, margin: float = _CLOCK_MARGIN) -> bool:
        is_free = ledger.claim(key, now, until + margin)
        if is_free:
            taken.append(key)
        return is_free

    def take_or_refuse(key: bytes) -> None:
        if not take(key):
            raise ReplayedRequest("this signature or nonce has been used before; sign each request afresh")

    signatures = {key: claim.delivery for scheme, claim in signed for key in _signature_keys(scheme, claim)}
    nonces = {_nonce_key(scheme, claim.nonce) for scheme, claim in signed if claim.nonce is not None}
    # Every verifier takes the keys in the same order, so that of two equal requests one gets them all. The
    # signatures come first, so that a replay uses up no nonce.
    for key, delivery in sorted(signatures.items()):
        if delivery:
            take_or_refuse(hashed_key(key + to_bytes(f"delivery {delivery}")))
        # Earlier releases know only the signature's own key, and may share this ledger. So the first delivery
        # takes that key too, and a marker tells later deliveries to leave it alone. The marker lasts longer.
        if not delivery or take(hashed_key(key + b"first delivery"), 2 * _CLOCK_MARGIN):
            take_or_refuse(key)
    for key in sorted(nonces):
        take_or_refuse(key)
    return dict.fromkeys(taken, until)


def _signature_keys(scheme: Scheme, claim: Claim) -> list[bytes]:
    """Made from our own spelling of a signature, so that no other spelling gets around them.

    A nonce alone would not do: where fields adjoin, a replay can move a character from one to the next.
    """
    # All of a scheme's secrets count, since a replay could offer just the signature that the original lacked.
    # Each goes under its own tag, so that a verifier which lists them differently finds it too.
    tags = claim.key_tags or [scheme.key_tag] * len(claim.expected)
    tagged = [*zip(tags, claim.expected, strict=True), *((scheme.key_tag, mac) for mac in claim.macs)]
    return [hashed_key(tag + to_bytes(signature)) for tag, signature in tagged]


def _nonce_key(scheme: Scheme, nonce: str) -> bytes:
    return hashed_key(scheme.key_tag + to_bytes(f"nonce {nonce}"))
