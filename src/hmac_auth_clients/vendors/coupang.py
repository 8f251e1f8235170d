"""The `CEA` request signature of Coupang's Open API."""

from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class Coupang(NamedTemplate):
    """Signs calls to Coupang's Open API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Coupang

        auth = HttpxAuth(Coupang.from_env())
        path = "/v2/providers/seller_api/apis/api/v1/marketplace/meta/display-categories"
        response = httpx.get("https://api-gateway.coupang.com" + path, auth=auth)

    The body is not signed.

    Args:
        key_id: The access key.
        secret: The secret key.

    `from_env()` reads `COUPANG_ACCESS_KEY` and `COUPANG_SECRET_KEY`.
    """

    variables = {"key_id": "COUPANG_ACCESS_KEY", "secret": "COUPANG_SECRET_KEY"}
    cli_name = "coupang"
    retry_on = (
        Rejection("timestamp", status=(401, 403), text="signature is expired"),
        wrong_key("Specified key is not registered"),
    )
    never_retry = ("invalid signature",)
    _wrong_key_reply = json_reply(401, {"code": "ERROR", "message": "Invalid signature."})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}{method}{path}{query}",
            headers={
                "Authorization": "CEA algorithm=HmacSHA256, access-key={key_id}, signed-date={timestamp},"
                " signature={signature}"
            },
            timestamp="%y%m%dT%H%M%SZ",
        )
