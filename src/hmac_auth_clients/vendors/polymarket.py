"""Polymarket's order book (CLOB): the HMAC that it calls L2 authentication."""

import re

from .._core.errors import ConfigError
from .._core.settings import Secret, SecretText, checked_id
from .._retry.rejections import DATE_ONLY, wrong_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._template.bases import NamedTemplate

_REFUSAL = "Unauthorized/Invalid api key"


class Polymarket(NamedTemplate):
    """Signs calls to Polymarket's order book (CLOB) with an API key. Polymarket calls this L2.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Polymarket

        auth = HttpxAuth(Polymarket.from_env())
        response = httpx.get("https://clob.polymarket.com/data/orders", auth=auth)

    Give a body with `json=`. The very bytes that are sent are signed, so there is no need to serialise it
    yourself. The query is not signed.

    This class makes no wallet signature. An order's body needs one, and so does creating the API key, so make
    those with Polymarket's own library.

    Polymarket answers a wrong clock as it does a wrong key. A refused call is therefore retried only if the
    response's `Date` header shows that our clock is over five minutes off. Polymarket may refuse a clock that
    is fast by much less. That call then fails, and a later one tries the time from the `Date`.

    Args:
        key_id: The API key.
        secret: The API key's secret, in base64, as Polymarket gives it.
        passphrase: The API key's passphrase.
        address: The address of the wallet that created the API key, starting with `0x`.

    `from_env()` reads `POLYMARKET_API_KEY`, `POLYMARKET_API_SECRET`, `POLYMARKET_PASSPHRASE` and
    `POLYMARKET_ADDRESS`.
    """

    variables = {
        "key_id": "POLYMARKET_API_KEY",
        "secret": "POLYMARKET_API_SECRET",
        "passphrase": "POLYMARKET_PASSPHRASE",
        "address": "POLYMARKET_ADDRESS",
    }
    secret_arguments = ("secret", "passphrase")
    cli_name = "polymarket"
    retry_on = (*DATE_ONLY, wrong_key(_REFUSAL, status=401, or_stale=True))

    def __init__(self, key_id: str, secret: Secret, *, passphrase: SecretText, address: str) -> None:
        # A wallet's private key also starts with 0x, and would be sent in clear if it were given here.
        if re.fullmatch("(0x)?[0-9a-fA-F]{64}", checked_id("address", address, "{}")):
            raise ConfigError(
                "address looks like a wallet's private key; give its address, which has 40 digits"
            )
        super().__init__(
            secret,
            key_id=key_id,
            secret_encoding="base64",
            message="{timestamp}{method}{path}{body}",
            headers={
                "POLY_ADDRESS": address,
                "POLY_API_KEY": "{key_id}",
                "POLY_TIMESTAMP": "{timestamp}",
                "POLY_SIGNATURE": "{signature}",
            },
            secret_headers={"POLY_PASSPHRASE": passphrase},
            encoding="base64url",
        )

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        return json_reply(401, {"error": _REFUSAL})
