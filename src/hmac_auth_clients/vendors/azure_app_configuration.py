"""The HMAC-SHA256 request signature of Azure App Configuration's REST API."""

from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import Reply
from .._template.bases import NamedTemplate


class AzureAppConfiguration(NamedTemplate):
    """Signs calls to Azure App Configuration.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureAppConfiguration

        auth = HttpxAuth(AzureAppConfiguration.from_env())
        response = httpx.get(
            "https://your-store.azconfig.io/kv",
            params={"api-version": "2023-11-01"},
            auth=auth,
        )

    Both credentials are parts of the store's connection string, which looks like
    `Endpoint=...;Id=...;Secret=...`.

    Args:
        key_id: The `Id` part of the connection string.
        secret: The `Secret` part of the connection string, in base64 as Azure shows it.

    `from_env()` reads `AZURE_APP_CONFIGURATION_ID` and `AZURE_APP_CONFIGURATION_SECRET`.
    """

    variables = {"key_id": "AZURE_APP_CONFIGURATION_ID", "secret": "AZURE_APP_CONFIGURATION_SECRET"}
    cli_name = "azure-app-configuration"
    window = 900
    retry_on = (
        Rejection("timestamp", header=("WWW-Authenticate", "access token has expired")),
        wrong_key("Invalid Credential", status=401),
    )
    _wrong_key_reply = Reply(
        401,
        {"WWW-Authenticate": 'HMAC-SHA256 error="invalid_token" error_description="Invalid Signature"'},
        b"",
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method}\n{target}\n{timestamp};{host};{body_sha256_base64}",
            headers={
                "x-ms-date": "{timestamp}",
                "x-ms-content-sha256": "{body_sha256_base64}",
                "Authorization": "HMAC-SHA256 Credential={key_id}"
                "&SignedHeaders=x-ms-date;host;x-ms-content-sha256&Signature={signature}",
            },
            secret_encoding="base64",
            encoding="base64",
            timestamp="http-date",
        )
