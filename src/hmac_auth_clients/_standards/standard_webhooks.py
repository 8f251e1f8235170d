"""Standard Webhooks, with symmetric (`v1`) signatures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from .._core.request import RequestView
from .._core.settings import Secret, checked_id, decode_secret, revealed
from .._retry.rejections import USUAL_REJECTIONS, Rejection, wrong_key
from .._schemes.signature import Claim, Signature
from .._template.bases import WebhookTemplate
from .._template.template import listed_secrets

_HEADERS = ("id", "timestamp", "signature")


class StandardWebhooks(WebhookTemplate):
    """Signs and verifies webhooks by the Standard Webhooks specification, with symmetric (`v1`) signatures.

    The message id is the request's `webhook-id` header if you set one, and random if not. Either way the id
    stays the same across a retry. A verifier also reads the `svix-` headers that Svix, Clerk and Resend send.

    `from_env()` reads `WEBHOOK_SECRET`.

    Args:
        secret: The signing secret, which is base64 text after an optional `whsec_` or `v1,whsec_`. Bytes with
            neither prefix are used as the key itself. During a rotation, give a list of secrets. A request
            then carries one signature for each secret, and a verifier accepts any of them.
    """

    variables: ClassVar[Mapping[str, str]] = {"secret": "WEBHOOK_SECRET"}
    cli_name = "standard-webhooks"
    retry_on = (
        *USUAL_REJECTIONS,
        # These rules apply when this class signs a webhook and sends it. The specification's reference
        # libraries and Svix's raise errors with these messages, which a receiver often passes on in a 400.
        Rejection("timestamp", status=400, text=("Message timestamp too old", "Message timestamp too new")),
        wrong_key("No matching signature found"),
    )

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(
            [_key_of(each) for each in listed_secrets(secret)],
            message="{nonce}.{timestamp}.{body}",
            headers={
                "webhook-id": "{nonce}",
                "webhook-timestamp": "{timestamp}",
                "webhook-signature": "v1,{signature}",
            },
            encoding="base64",
            list_separator=" ",
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        message_id = checked_id("webhook-id", request.header("webhook-id") or nonce)
        signatures = self._build_with_each_secret(request, timestamp, message_id)
        listed = " ".join(signature.headers["webhook-signature"] for signature in signatures)
        return Signature(signatures[0].headers | {"webhook-signature": listed}, signatures[0].parts)

    def read(self, request: RequestView) -> Claim:
        if not request.header("webhook-signature") and request.header("svix-signature"):
            renamed = {f"webhook-{name}": request.header(f"svix-{name}") or "" for name in _HEADERS}
            request = request.changed(request.target, adding=renamed)
        # A sender keeps the message id when it delivers a webhook again. So the claim must not give the id as
        # a nonce, or the verifier would refuse the second delivery as a replay.
        return replace(super().read(request), nonce=None)


def _key_of(secret: object) -> bytes:
    """Return the HMAC key that `secret` stands for.

    Text is decoded as base64, after an optional `whsec_` or `v1,whsec_` is removed. Bytes that start with one
    of those prefixes are treated as text, and any other bytes are the key itself.
    """
    secret = revealed(secret)
    if isinstance(secret, bytes) and secret.startswith((b"whsec_", b"v1,whsec_")):
        secret = secret.decode("latin-1")
    if not isinstance(secret, str):
        return decode_secret(secret, "utf-8")
    written = secret.removeprefix("v1,").removeprefix("whsec_")
    cure = (
        "it should be whsec_ and then base64. If the sender issued it as plain text, as Polar does,"
        " base64-encode the whole secret first"
    )
    return decode_secret(written, "base64", cure)
