"""LINE Pay, version 3."""

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import wrong_key_codes
from .._schemes.replies import Refusal, Reply, json_reply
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
            headers={"Content-Type": "application/json"},
            auth=auth,
        )

    LINE Pay requires that `Content-Type` on every call, even a GET.

    It answers most errors with a 200, so check that the body's `returnCode` is `"0000"`. The code `"1106"`
    means a wrong secret, or that your server's address is not on the channel's list.

    The signature has no timestamp and so can't go stale. A refused call is therefore sent again only if a
    `Rotating` has found a new secret.

    Args:
        key_id: The channel ID.
        secret: The channel secret key.

    `from_env()` reads `LINE_PAY_CHANNEL_ID` and `LINE_PAY_CHANNEL_SECRET`.
    """

    variables = {"key_id": "LINE_PAY_CHANNEL_ID", "secret": "LINE_PAY_CHANNEL_SECRET"}
    cli_name = "line-pay"
    retry_on = tuple(wrong_key_codes("returnCode", "1104", "1106", status=(200, 400)))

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

    def stand_in_success(self, request: RequestView) -> Reply:
        return json_reply(200, {"returnCode": "0000", "returnMessage": "Success."})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        return json_reply(200, {"returnCode": "1106", "returnMessage": "Header information error."})
