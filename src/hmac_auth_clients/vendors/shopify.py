"""Shopify's webhooks."""

from collections.abc import Sequence
from dataclasses import replace

from .._core.request import RequestView
from .._core.settings import Secret
from .._schemes.signature import Claim
from .._template.bases import WebhookTemplate

_HEADER, _NEWER_HEADER = "X-Shopify-Hmac-Sha256", "Shopify-Hmac-Sha256"


class Shopify(WebhookTemplate):
    """Shopify's webhooks. They sign only the body.

    A verifier tells two deliveries of one body apart by `X-Shopify-Webhook-Id`. That header is not signed, so
    the replay check only drops duplicates: anyone who has a copy can change it, or wait five minutes.

    Give a list of secrets during a rotation: the first signs, and any verifies.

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
