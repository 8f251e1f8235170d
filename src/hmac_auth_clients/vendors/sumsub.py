"""Sumsub: https://docs.sumsub.com/reference/authentication"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Sumsub(NamedTemplate):
    """Sumsub, with an app token and its secret key.

    `from_env()` reads `SUMSUB_APP_TOKEN` and `SUMSUB_SECRET_KEY`.
    """

    variables = {"key_id": "SUMSUB_APP_TOKEN", "secret": "SUMSUB_SECRET_KEY"}
    cli_name = "sumsub"
    window = 60
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}{method}{target}{body}",
            headers={
                "X-App-Token": "{key_id}",
                "X-App-Access-Ts": "{timestamp}",
                "X-App-Access-Sig": "{signature}",
            },
        )
