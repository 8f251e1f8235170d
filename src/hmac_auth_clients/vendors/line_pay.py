"""LINE Pay, version 3."""

from .._core.settings import Secret
from .._template.bases import NamedTemplate
from .._template.field_functions import query_or_body


class LinePay(NamedTemplate):
    """Signs calls to version 3 of the LINE Pay API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import LinePay

        auth = HttpxAuth(LinePay.from_env())
        response = httpx.get(
            "https://sandbox-api-pay.line.me/v3/payments",
            params={"orderId": "your-order-id"},
            auth=auth,
        )

    A refused call is not retried. The signature has no timestamp and so can't go stale, which means that
    signing the call again would not help.

    Args:
        key_id: The channel ID.
        secret: The channel secret key.

    `from_env()` reads `LINE_PAY_CHANNEL_ID` and `LINE_PAY_CHANNEL_SECRET`.
    """

    variables = {"key_id": "LINE_PAY_CHANNEL_ID", "secret": "LINE_PAY_CHANNEL_SECRET"}
    cli_name = "line-pay"
    retry_on = ()

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"payload": query_or_body},
            message="{secret}{path}{payload}{nonce}",
            headers={
                "X-LINE-ChannelId": "{key_id}",
                "X-LINE-Authorization-Nonce": "{nonce}",
                "X-LINE-Authorization": "{signature}",
            },
            encoding="base64",
        )
