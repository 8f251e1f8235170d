"""Lalamove, version 3: https://github.com/lalamove/delivery-nodejs-sdk"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Lalamove(NamedTemplate):
    """Signs calls to version 3 of Lalamove's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Lalamove

        auth = HttpxAuth(Lalamove.from_env())
        response = httpx.get(
            "https://rest.sandbox.lalamove.com/v3/cities",
            headers={"Market": "MY"},
            auth=auth,
        )

    Set the `Market` header on each call to your market's code, such as `MY` for Malaysia. Other
    clients also send `Request-ID`, which is any value that is new for each call.

    This class does not verify Lalamove's webhooks, which are signed in a different way.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.

    `from_env()` reads `LALAMOVE_API_KEY` and `LALAMOVE_API_SECRET`.
    """

    variables = {"key_id": "LALAMOVE_API_KEY", "secret": "LALAMOVE_API_SECRET"}
    cli_name = "lalamove"
    single_use = False
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}\r\n{method}\r\n{target}\r\n\r\n{body}",
            headers={"Authorization": "hmac {key_id}:{timestamp}:{signature}"},
            timestamp="ms",
        )
