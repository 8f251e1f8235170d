"""LINE Pay, version 3."""

from .._core.settings import Secret
from .._template.bases import NamedTemplate
from .._template.field_functions import query_or_body


class LinePay(NamedTemplate):
    """LINE Pay, with a channel's id and secret. It has no timestamp, and nothing is retried.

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
