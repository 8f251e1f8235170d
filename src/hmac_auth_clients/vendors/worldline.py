"""Worldline Connect: GCS v1HMAC."""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders


class Worldline(NamedTemplate):
    """Worldline Connect. The body is not signed.

    `from_env()` reads `WORLDLINE_API_KEY_ID` and `WORLDLINE_SECRET_API_KEY`.
    """

    variables = {"key_id": "WORLDLINE_API_KEY_ID", "secret": "WORLDLINE_SECRET_API_KEY"}
    cli_name = "worldline"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"gcs_headers": SortedHeaders("x-gcs", pair="{name}:{value}\n", separator="")},
            message="{method}\n{header:Content-Type}\n{timestamp}\n{gcs_headers}{target}\n",
            headers={"Date": "{timestamp}", "Authorization": "GCS v1HMAC:{key_id}:{signature}"},
            encoding="base64",
            timestamp="http-date",
        )
