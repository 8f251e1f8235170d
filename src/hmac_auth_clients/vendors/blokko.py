"""Blokko: https://docs.blokko.ai/docs/hmac-256-blokko-signature"""

from .._core.encodings import Encoding
from .._core.settings import Secret
from .._retry.rejections import usual_rejection
from .._template.bases import NamedTemplate


class Blokko(NamedTemplate):
    """Blokko. What its page leaves open is an option, with the meaning that it has in `Template`.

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
