"""Fiserv Commerce Hub: https://github.com/Fiserv/Commerce-Hub"""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate


class Fiserv(NamedTemplate):
    """Signs calls to Fiserv Commerce Hub.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Fiserv

        auth = HttpxAuth(Fiserv.from_env())
        inquiry = {
            "referenceTransactionDetails": {"referenceTransactionId": "your-transaction-id"},
            "merchantDetails": {"merchantId": "your-merchant-id"},
        }
        response = httpx.post(
            "https://connect-cert.fiservapis.com/ch/payments/v1/transaction-inquiry",
            json=inquiry,
            auth=auth,
        )

    Fiserv uses the `Client-Request-Id` header as an idempotency key. Set that header yourself on a call that
    you may send again. Otherwise each signature gets a new request id.

    This class is for calls to the API. It does not verify Fiserv's webhooks, which are set up separately from
    the API.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.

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
