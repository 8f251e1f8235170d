"""How Coinbase Exchange's REST API wants a request signed, in its `CB-ACCESS-` headers."""

from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class CoinbaseExchange(NamedTemplate):
    """Signs calls to the Coinbase Exchange API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import CoinbaseExchange

        auth = HttpxAuth(CoinbaseExchange.from_env())
        response = httpx.get("https://api.exchange.coinbase.com/accounts", auth=auth)

    The passphrase is sent in clear, in the `CB-ACCESS-PASSPHRASE` header. If a call is redirected to another
    origin, that header is left out.

    Args:
        key_id: The API key.
        secret: The API secret, in base64 as Coinbase shows it.
        passphrase: The passphrase that was set when the API key was created. It is required.

    `from_env()` reads `COINBASE_EXCHANGE_API_KEY`, `COINBASE_EXCHANGE_API_SECRET` and
    `COINBASE_EXCHANGE_PASSPHRASE`.
    """

    variables = {
        "key_id": "COINBASE_EXCHANGE_API_KEY",
        "secret": "COINBASE_EXCHANGE_API_SECRET",
        "passphrase": "COINBASE_EXCHANGE_PASSPHRASE",
    }
    secret_arguments = ("secret", "passphrase")
    cli_name = "coinbase-exchange"
    window = 30
    retry_on = (
        Rejection("timestamp", status=(400, 401), text="request timestamp expired"),
        *wrong_key_codes("message", "invalid signature", "Invalid API Key", "Invalid Passphrase"),
    )
    _wrong_key_reply = json_reply(401, {"message": "invalid signature"})

    def __init__(self, key_id: str, secret: Secret, *, passphrase: SecretText) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}{method}{target}{body}",
            headers={
                "CB-ACCESS-KEY": "{key_id}",
                "CB-ACCESS-TIMESTAMP": "{timestamp}",
                "CB-ACCESS-SIGN": "{signature}",
            },
            secret_headers={"CB-ACCESS-PASSPHRASE": passphrase},
            secret_encoding="base64",
            encoding="base64",
        )
