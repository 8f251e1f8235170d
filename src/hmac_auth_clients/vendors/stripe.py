"""The signature that Stripe sends with a webhook, in `Stripe-Signature`."""

from collections.abc import Sequence

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import Secret, starts_with
from .._retry.rejections import DATE_ONLY, Rejection, wrong_key
from .._schemes.signature import Signature
from .._template.bases import WebhookTemplate
from .._template.template import listed_secrets

_HEADER = "Stripe-Signature"


class Stripe(WebhookTemplate):
    """Verifies Stripe's webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import Stripe

        router = SignedRouter(Verifier(Stripe.from_env()), allow_redelivery=True)

        @router.post("/webhooks/stripe")
        async def receive_webhook(request: Request):
            print(await request.json())

        app = FastAPI()
        app.include_router(router)

    While you rotate the secret, pass a list of secrets. A request that is signed with any of them is
    accepted. When this class signs a request, it adds one signature for each secret.

    Args:
        secret: The endpoint's signing secret, including its `whsec_` prefix, or a list of such secrets. An
            API key is refused.

    `from_env()` reads `STRIPE_WEBHOOK_SECRET`.
    """

    variables = {"secret": "STRIPE_WEBHOOK_SECRET"}
    cli_name = "stripe"
    retry_on = (
        *DATE_ONLY,
        # These rules apply when this class signs a webhook and sends it to a receiver. They match the errors
        # of Stripe's libraries, which the receiver may pass on. If the receiver answers in words of its own,
        # `DATE_ONLY` still retries a 401 or 403 response whose `Date` header shows that our clock is wrong.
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
