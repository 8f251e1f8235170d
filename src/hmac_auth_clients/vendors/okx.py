"""OKX, version 5."""

from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class Okx(NamedTemplate):
    """Signs calls to version 5 of OKX's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Okx

        auth = HttpxAuth(Okx.from_env())
        response = httpx.get("https://www.okx.com/api/v5/account/balance", auth=auth)

    The passphrase is sent in clear, in the `OK-ACCESS-PASSPHRASE` header. If a call is redirected to another
    origin, that header is left out.

    Args:
        key_id: The API key.
        secret: The secret key that belongs to the API key.
        passphrase: The passphrase that was set when the API key was created. It is required.

    `from_env()` reads `OKX_API_KEY`, `OKX_SECRET` and `OKX_PASSPHRASE`.
    """

    variables = {"key_id": "OKX_API_KEY", "secret": "OKX_SECRET", "passphrase": "OKX_PASSPHRASE"}
    secret_arguments = ("secret", "passphrase")
    cli_name = "okx"
    window = 30
    retry_on = (
        Rejection("timestamp", code_at=("code", "50102")),
        *wrong_key_codes("code", "50100", "50101", "50105", "50111", "50113", "50119"),
        # OKX's table of error codes lists 50119, an unknown API key, with the status 200. The rules above
        # match only a 4xx, so that case needs a rule of its own.
        *wrong_key_codes("code", "50119", status=200),
    )
    _wrong_key_reply = json_reply(401, {"code": "50113", "msg": "Invalid signature."})

    def __init__(self, key_id: str, secret: Secret, *, passphrase: SecretText) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}{method}{target}{body}",
            headers={
                "OK-ACCESS-KEY": "{key_id}",
                "OK-ACCESS-TIMESTAMP": "{timestamp}",
                "OK-ACCESS-SIGN": "{signature}",
            },
            secret_headers={"OK-ACCESS-PASSPHRASE": passphrase},
            encoding="base64",
            timestamp="iso8601-ms",
        )
