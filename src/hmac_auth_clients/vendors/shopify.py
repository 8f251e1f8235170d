"""The signature that Shopify sends with a webhook, in `X-Shopify-Hmac-Sha256`."""

from collections.abc import Sequence
from dataclasses import replace

from .._core.request import RequestView
from .._core.settings import Secret
from .._schemes.signature import Claim
from .._template.bases import WebhookTemplate

_HEADER, _NEWER_HEADER = "X-Shopify-Hmac-Sha256", "Shopify-Hmac-Sha256"


class Shopify(WebhookTemplate):
    """Verifies Shopify's webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import Shopify

        router = SignedRouter(Verifier(Shopify.from_env()), allow_redelivery=True)

        @router.post("/webhooks/shopify")
        async def receive_webhook(request: Request):
            print(await request.json())

        app = FastAPI()
        app.include_router(router)

    Shopify signs only the body. A verifier uses the `X-Shopify-Webhook-Id` header to distinguish two
    deliveries that have the same body. That header is not signed, so the replay check drops accidental
    duplicates but does not stop an attacker. Anyone who has a copy of a delivery can change the header, or
    wait five minutes until the verifier has forgotten the delivery.

    While you rotate the secret, pass a list of secrets. A request that is signed with any of them is
    accepted, and the first secret is used for signing.

    Args:
        secret: The app's client secret, also called its API secret key, or a list of such secrets.

    `from_env()` reads `SHOPIFY_API_SECRET`.
    """

    variables = {"secret": "SHOPIFY_API_SECRET"}
    cli_name = "shopify"
    retry_on = ()

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(secret, message="{body}", headers={_HEADER: "{signature}"}, encoding="base64")

    def read(self, request: RequestView) -> Claim:
        if not request.header(_HEADER) and (signature := request.header(_NEWER_HEADER)):
            request = request.changed(request.target, adding={_HEADER: signature})
        delivery = request.header("X-Shopify-Webhook-Id") or request.header("Shopify-Webhook-Id") or ""
        return replace(super().read(request), delivery=delivery)
