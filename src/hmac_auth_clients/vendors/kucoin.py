"""KuCoin: https://github.com/Kucoin/kucoin-universal-sdk"""

import hmac
from collections.abc import Collection

from .._core.encodings import ENCODERS
from .._core.percent import percent_decoded
from .._core.request import RequestView
from .._core.settings import Secret, SecretText, checked_header_value, choose, decode_secret
from .._retry.answers import Answer
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.credentials import CREDENTIALS
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp


def _decoded_target(request: RequestView, stamp: Stamp) -> bytes:
    path, mark, query = request.target.partition("?")
    return percent_decoded(path + mark + query.replace("+", " "))


class KuCoin(NamedTemplate):
    """Signs calls to KuCoin's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import KuCoin

        auth = HttpxAuth(KuCoin.from_env())
        response = httpx.get("https://api.kucoin.com/api/v1/accounts", auth=auth)

    A new key is version 3, and the default is 2. So for a new key, use `KuCoin.from_env(key_version=3)`.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.
        passphrase: The API passphrase, as you set it when you created the key. It is required. This class
            sends the passphrase's HMAC, as KuCoin expects.
        key_version: The version that KuCoin's API page shows for your key: 2 (the default) or 3.

    `from_env()` reads `KUCOIN_API_KEY`, `KUCOIN_API_SECRET` and `KUCOIN_API_PASSPHRASE`.
    """

    variables = {
        "key_id": "KUCOIN_API_KEY",
        "secret": "KUCOIN_API_SECRET",
        "passphrase": "KUCOIN_API_PASSPHRASE",
    }
    secret_arguments = ("secret", "passphrase")
    cli_name = "kucoin"
    window = 5
    single_use = False
    retry_on = (
        Rejection("timestamp", status=400, code_at=("code", "400002")),
        *wrong_key_codes("code", "400003", "400004", "400005"),
    )
    _wrong_key_reply = json_reply(401, {"code": "400005", "msg": "Invalid KC-API-SIGN"})

    def __init__(self, key_id: str, secret: Secret, *, passphrase: SecretText, key_version: int = 2) -> None:
        self._is_version_2 = str(key_version) == "2"
        phrase = checked_header_value("passphrase", passphrase).encode()
        signed_passphrase = hmac.digest(decode_secret(secret, "utf-8"), phrase, "sha256")
        super().__init__(
            secret,
            key_id=key_id,
            fields={"decoded_target": _decoded_target},
            message="{timestamp}{method}{decoded_target}{body}",
            headers={
                "KC-API-KEY": "{key_id}",
                "KC-API-KEY-VERSION": choose("key_version", str(key_version), {"2": "2", "3": "3"}),
                "KC-API-TIMESTAMP": "{timestamp}",
                "KC-API-SIGN": "{signature}",
            },
            secret_headers={"KC-API-PASSPHRASE": ENCODERS["base64"](signed_passphrase)},
            encoding="base64",
            timestamp="ms",
        )

    @property
    def encoded_credentials(self) -> Collection[str]:
        return ["KC-API-PASSPHRASE"]

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        if not (self._is_version_2 and self.answer_rules.blames_the_key(answer)):
            return None
        return (
            "the key was refused. It was sent as version 2, but a new key is version 3, so try"
            f" key_version=3. If that is refused too, {CREDENTIALS} is wrong."
        )
