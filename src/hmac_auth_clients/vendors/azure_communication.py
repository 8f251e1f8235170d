"""Azure Communication Services."""

from .._core.settings import Secret
from .._retry.rejections import Rejection
from .._template.bases import NamedTemplate


class AzureCommunication(NamedTemplate):
    """Azure Communication Services, with the `accesskey` of a connection string.

    This class does not verify the service's callbacks or Event Grid's webhooks, which follow another rule.

    `from_env()` reads `AZURE_COMMUNICATION_ACCESS_KEY`.
    """

    variables = {"secret": "AZURE_COMMUNICATION_ACCESS_KEY"}
    cli_name = "azure-communication"
    retry_on = (Rejection("timestamp", text="time difference between the originating client and the server"),)

    def __init__(self, secret: Secret) -> None:
        super().__init__(
            secret,
            message="{method}\n{target}\n{timestamp};{host};{body_sha256_base64}",
            headers={
                "x-ms-date": "{timestamp}",
                "x-ms-content-sha256": "{body_sha256_base64}",
                "Authorization": "HMAC-SHA256 SignedHeaders=x-ms-date;host;x-ms-content-sha256"
                "&Signature={signature}",
            },
            secret_encoding="base64",
            encoding="base64",
            timestamp="http-date",
        )
