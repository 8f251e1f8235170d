"""Recording a verified request in the ledger, so that a copy of it is refused."""

from .._core.errors import ReplayedRequest
from .._core.request import to_bytes
from .._ledgers.base import Ledger, hashed_key
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim

# The record of a seen request is kept this many seconds after the request becomes too old to accept. Another
# verifier that shares the ledger may have a slightly slower clock, and would otherwise accept a replay.
_CLOCK_MARGIN = 1.0


def use_up(ledger: Ledger, signed: list[tuple[Scheme, Claim]], now: float, held: dict[bytes, float]) -> None:
    """Record the request's signatures and nonces as used, or raise `ReplayedRequest` if one already is.

    The key of each ledger entry goes into `held` as soon as the entry is made, with its expiry.
    `Verifier.release` removes those entries if the sender is to be allowed to send the request again.
    """
    until = max(max(now, claim.timestamp or now) + scheme.window for scheme, claim in signed)

    def take(key: bytes, margin: float = _CLOCK_MARGIN) -> bool:
        is_free = ledger.claim(key, now, until + margin)
        if is_free:
            held[key] = until
        return is_free

    def take_or_refuse(key: bytes) -> None:
        if not take(key):
            raise ReplayedRequest("this signature or nonce has been used before; sign each request afresh")

    signatures = {key: claim.delivery for scheme, claim in signed for key in _signature_keys(scheme, claim)}
    nonces = {_nonce_key(scheme, claim.nonce) for scheme, claim in signed if claim.nonce is not None}
    # Every verifier records the ledger entries in the same order, so that if two copies of a request arrive
    # together, one copy gets them all and passes. In different orders, each copy could take one entry and
    # both would be refused. The signatures come first, so that a replay is refused before it can mark a nonce
    # as used.
    for key, delivery in sorted(signatures.items()):
        if delivery:
            take_or_refuse(hashed_key(key + to_bytes(f"delivery {delivery}")))
        # Separate webhooks may carry the same signature, and differ only in `delivery`, an id such as
        # Shopify's webhook id. The entry above therefore combines the two. A verifier from an earlier release
        # may share this ledger, and it looks only for the signature alone (`key`), so the first webhook
        # records that too. Later ones must skip `key`, or they would be refused as replays. The "first
        # delivery" entry tells them to, and is kept longer so that it does not expire before `key` does.
        if not delivery or take(hashed_key(key + b"first delivery"), 2 * _CLOCK_MARGIN):
            take_or_refuse(key)
    for key in sorted(nonces):
        take_or_refuse(key)


def _signature_keys(scheme: Scheme, claim: Claim) -> list[bytes]:
    """Return the ledger keys under which a received request's signatures are recorded as used.

    The keys come from the signatures that we computed, not the text that was sent, so a replay can't get
    through by spelling a signature differently. Recording only the nonce would not be enough: if the signed
    message joins fields with no separator, a replay can move a character between the nonce and the next
    field.
    """
    # A sender with an old and a new secret may sign one request with both. We record the signature for every
    # secret, or else the request could pass once with each. Each is recorded under the `key_tag` (a hash that
    # identifies a secret) of its own secret, so that a verifier which lists the secrets differently computes
    # the same ledger key.
    tags = claim.key_tags or [scheme.key_tag] * len(claim.expected)
    tagged = [*zip(tags, claim.expected, strict=True), *((scheme.key_tag, mac) for mac in claim.macs)]
    return [hashed_key(tag + to_bytes(signature)) for tag, signature in tagged]


def _nonce_key(scheme: Scheme, nonce: str) -> bytes:
    return hashed_key(scheme.key_tag + to_bytes(f"nonce {nonce}"))
