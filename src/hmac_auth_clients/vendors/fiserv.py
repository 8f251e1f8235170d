"""Fiserv Commerce Hub: https://github.com/Fiserv/Commerce-Hub"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Fiserv(NamedTemplate):
    """Fiserv Commerce Hub.

    The request id is also the idempotency key. Set `Client-Request-Id` on a call that you may send again;
    otherwise each signature has a new one.

    This class is for calls to the API. It does not verify Fiserv's webhooks, which are set up apart from it.

    `from_env()` reads `FISERV_API_KEY` and `FISERV_API_SECRET`.
    """

    variables = {"key_id": "FISERV_API_KEY", "secret": "FISERV_API_SECRET"}
    cli_name = "fiserv"
    nonce_header = "Client-Request-Id"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{key_id}{nonce}{timestamp}{body}",
            headers={
                "Api-Key": "{key_id}",
                "Client-Request-Id": "{nonce}",
                "Timestamp": "{timestamp}",
                "Auth-Token-Type": "HMAC",
                "Authorization": "{signature}",
            },
            encoding="base64",
            timestamp="ms",
        )
