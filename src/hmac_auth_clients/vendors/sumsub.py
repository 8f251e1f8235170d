"""Sumsub: https://docs.sumsub.com/reference/authentication"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class Sumsub(NamedTemplate):
    """Signs calls to Sumsub's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Sumsub

        auth = HttpxAuth(Sumsub.from_env())
        response = httpx.get("https://api.sumsub.com/resources/status/api", auth=auth)

    This class does not verify Sumsub's webhooks, which are signed in a different way.

    Args:
        key_id: The app token.
        secret: The secret key that belongs to the app token.

    `from_env()` reads `SUMSUB_APP_TOKEN` and `SUMSUB_SECRET_KEY`.
    """

    variables = {"key_id": "SUMSUB_APP_TOKEN", "secret": "SUMSUB_SECRET_KEY"}
    cli_name = "sumsub"
    window = 60
    retry_on = (
        Rejection("timestamp", code_at=("errorCode", 4004)),
        *DATE_ONLY,
        *wrong_key_codes("errorCode", 4001, 4002, 4003, or_stale=True),
    )
    _wrong_key_reply = json_reply(
        401, {"code": 401, "errorCode": 4003, "description": "Request signature mismatch"}
    )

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
