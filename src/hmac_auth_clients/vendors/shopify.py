"""Shopify's webhooks."""

from collections.abc import Sequence

from .._core.request import RequestView
from .._core.settings import Secret
from .._schemes.signature import Claim
from .._template.bases import WebhookTemplate

_HEADER, _NEWER_HEADER = "X-Shopify-Hmac-Sha256", "Shopify-Hmac-Sha256"


class Shopify(WebhookTemplate):
    """Shopify's webhooks. They sign only the body.

    So a verifier takes two events with one body, within five minutes, for a replay. To get both, give it
    `replay=False`, and tell a redelivery by its `X-Shopify-Webhook-Id`.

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
        return super().read(request)
