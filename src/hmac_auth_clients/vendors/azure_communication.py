"""How Azure Communication Services' REST API wants a request signed with an access key."""

from .._core.settings import Secret
from .._retry.rejections import Rejection
from .._template.bases import NamedTemplate


class AzureCommunication(NamedTemplate):
    """Signs calls to Azure Communication Services.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureCommunication

        auth = HttpxAuth(AzureCommunication.from_env())
        response = httpx.post(
            "https://your-resource.communication.azure.com/identities",
            params={"api-version": "2023-10-01"},
            json={},
            auth=auth,
        )

    This class does not verify the service's callbacks or Event Grid's webhooks, which are authenticated in a
    different way.

    Args:
        secret: The `accesskey` part of the resource's connection string, in base64 as Azure shows it.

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
