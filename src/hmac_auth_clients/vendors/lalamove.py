"""Lalamove, version 3: https://github.com/lalamove/delivery-nodejs-sdk"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Lalamove(NamedTemplate):
    """Lalamove. Set `Market` on each call.

    This class does not verify Lalamove's webhooks, which follow another rule.

    `from_env()` reads `LALAMOVE_API_KEY` and `LALAMOVE_API_SECRET`.
    """

    variables = {"key_id": "LALAMOVE_API_KEY", "secret": "LALAMOVE_API_SECRET"}
    cli_name = "lalamove"
    single_use = False
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}\r\n{method}\r\n{target}\r\n\r\n{body}",
            headers={"Authorization": "hmac {key_id}:{timestamp}:{signature}"},
            timestamp="ms",
        )
