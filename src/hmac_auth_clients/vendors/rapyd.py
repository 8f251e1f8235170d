"""Rapyd: https://docs.rapyd.net/en/request-signatures.html"""

from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._template.bases import NamedTemplate


class Rapyd(NamedTemplate):
    """Rapyd. Send compact JSON, and no body at all in place of `{}`.

    `from_env()` reads `RAPYD_ACCESS_KEY` and `RAPYD_SECRET_KEY`.
    """

    variables = {"key_id": "RAPYD_ACCESS_KEY", "secret": "RAPYD_SECRET_KEY"}
    cli_name = "rapyd"
    window = 60
    window_ahead = 0
    retry_on = (
        Rejection("timestamp", text="timestamp header is out of allowed range"),
        Rejection("replay", text="salt header value is not valid, same value used"),
        wrong_key("signature did not match"),
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method|lower}{target}{nonce}{timestamp}{key_id}{secret}{body}",
            headers={
                "access_key": "{key_id}",
                "salt": "{nonce}",
                "timestamp": "{timestamp}",
                "signature": "{signature|base64}",  # of the hex text
            },
            nonce="hex16",
        )
