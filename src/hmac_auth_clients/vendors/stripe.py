"""Stripe's webhooks."""

from collections.abc import Sequence

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import Secret, starts_with
from .._retry.rejections import DATE_ONLY, Rejection, wrong_key
from .._schemes.signature import Signature
from .._template.bases import WebhookTemplate, listed_secrets

_HEADER = "Stripe-Signature"


class Stripe(WebhookTemplate):
    """Stripe's webhooks. The secret is an endpoint's whole `whsec_` text.

    Give a list of secrets during a rotation: each signs, and any verifies.

    `from_env()` reads `STRIPE_WEBHOOK_SECRET`.
    """

    variables = {"secret": "STRIPE_WEBHOOK_SECRET"}
    cli_name = "stripe"
    retry_on = (
        *DATE_ONLY,
        # The messages of Stripe's libraries. A receiver may pass them on, or answer in words of its own.
        Rejection("timestamp", status=(400, 401, 403), text="Timestamp outside the tolerance zone"),
        wrong_key("No signatures found matching the expected signature"),
    )

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        if any(starts_with(each, "sk_", "rk_", "pk_") for each in listed_secrets(secret)):
            raise ConfigError(
                "that is an API key; give the endpoint's signing secret, which starts with whsec_"
            )
        super().__init__(
            secret,
            message="{timestamp}.{body}",
            headers={_HEADER: "t={timestamp},v1={signature}"},
            list_separator=",",
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        first, *others = self._build_with_each_secret(request, timestamp, nonce)
        for other in others:
            first.headers[_HEADER] += "," + other.headers[_HEADER].partition(",")[2]
        return first
