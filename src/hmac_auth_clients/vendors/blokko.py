"""Blokko: https://docs.blokko.ai/docs/hmac-256-blokko-signature"""

from .._core.encodings import Encoding
from .._core.settings import Secret
from .._retry.rejections import usual_rejection
from .._template.bases import NamedTemplate


class Blokko(NamedTemplate):
    """Signs calls to Blokko's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Blokko

        auth = HttpxAuth(Blokko.from_env())
        response = httpx.get(
            "https://sandbox.blokko.dev/v2/payment/byMerchantTransactionId/your-id",
            auth=auth,
        )

    Blokko's documentation does not say how the signature or the time is written, or how the query is
    normalised. Each of these is therefore an option, which works as it does in `Template`.

    Args:
        api_key: The API key, which is sent as `Api-Key`.
        secret: The secret key that belongs to the API key.
        encoding: How the signature is written, such as `"base64"`; `"hex"` by default.
        timestamp: How the time is written, such as `"ms"` for Unix milliseconds. The default is `"s"`, for
            Unix seconds.
        normalize_query: Whether the query is sorted by key and strictly percent-encoded before it is signed
            and sent; true by default.

    `from_env()` reads `BLOKKO_API_KEY` and `BLOKKO_SECRET`.
    """

    variables = {"api_key": "BLOKKO_API_KEY", "secret": "BLOKKO_SECRET"}
    cli_name = "blokko"
    _id_argument = "api_key"
    window = 180
    retry_on = (
        usual_rejection("timestamp", status=(400, 401, 403)),
        usual_rejection("replay", status=(401, 400, 403)),
    )

    def __init__(
        self,
        api_key: str,
        secret: Secret,
        *,
        encoding: Encoding = "hex",
        timestamp: str = "s",
        normalize_query: bool = True,
    ) -> None:
        super().__init__(
            secret,
            key_id=api_key,
            message="{method}\n{path}\n{query}\n{body}\n{timestamp}\n{nonce}",
            headers={
                "blokko-signature": (
                    "Api-Key={key_id}, Timestamp={timestamp}, Nonce={nonce}, Signature={signature}"
                )
            },
            encoding=encoding,
            timestamp=timestamp,
            normalize_query=normalize_query,
        )
