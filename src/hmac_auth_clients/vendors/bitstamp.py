"""Bitstamp, authentication version 2."""

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp


def _content_type(request: RequestView, stamp: Stamp) -> str | None:
    return request.header("Content-Type") if request.body.size else None


class Bitstamp(NamedTemplate):
    """Signs calls to Bitstamp's API, with authentication version 2.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Bitstamp

        auth = HttpxAuth(Bitstamp.from_env())
        response = httpx.post("https://www.bitstamp.net/api/v2/account_balances/", auth=auth)

    Bitstamp refuses a `Content-Type` header on a call that has no body. aiohttp adds that header to a POST
    with no body, unless you pass `skip_auto_headers=["Content-Type"]`.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.

    `from_env()` reads `BITSTAMP_API_KEY` and `BITSTAMP_API_SECRET`.
    """

    variables = {"key_id": "BITSTAMP_API_KEY", "secret": "BITSTAMP_API_SECRET"}
    cli_name = "bitstamp"
    window = 150
    retry_on = (
        Rejection("timestamp", status=(403, 400, 401), text="API0017"),
        Rejection("replay", status=(403, 400, 401), text="API0004"),
        wrong_key("API0001", "API0005", "API0008", "API0011"),
    )
    _wrong_key_reply = json_reply(403, {"status": "error", "reason": "Invalid signature", "code": "API0005"})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"content_type": _content_type},
            message="BITSTAMP {key_id}{method}{host}{target}{content_type}{nonce}{timestamp}v2{body}",
            headers={
                "X-Auth": "BITSTAMP {key_id}",
                "X-Auth-Nonce": "{nonce}",
                "X-Auth-Timestamp": "{timestamp}",
                "X-Auth-Version": "v2",
                "X-Auth-Signature": "{signature}",
            },
            timestamp="ms",
        )
