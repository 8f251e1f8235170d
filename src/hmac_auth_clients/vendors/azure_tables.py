"""Azure Table storage: Shared Key authorization."""

from .._core.request import RequestView
from .._core.settings import Secret, check_not_swapped
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import decoded_parameters
from .._template.values import Stamp

_REFUSED = "Server failed to authenticate the request"


def _component(request: RequestView, stamp: Stamp) -> str:
    """Return `?comp=<value>` if the query has `comp`, which is the only parameter that Azure signs here."""
    component = dict(decoded_parameters(request)).get("comp")
    return "" if component is None else f"?comp={component}"


class AzureTables(NamedTemplate):
    """Signs calls to Azure's Table storage with Shared Key authorization.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureTables

        auth = HttpxAuth(AzureTables.from_env())
        response = httpx.get(
            "https://youraccount.table.core.windows.net/Tables",
            headers={"x-ms-version": "2019-02-02", "Accept": "application/json;odata=nometadata"},
            auth=auth,
        )

    Set the `x-ms-version` header on each call. The body is not signed, and the only query parameter that is
    signed is `comp`.

    Args:
        key_id: The storage account's name.
        secret: One of the storage account's access keys, in base64 as Azure shows it.

    `from_env()` reads `AZURE_STORAGE_ACCOUNT` and `AZURE_STORAGE_KEY`.
    """

    variables = {"key_id": "AZURE_STORAGE_ACCOUNT", "secret": "AZURE_STORAGE_KEY"}
    cli_name = "azure-tables"
    window = 900
    retry_on = (
        Rejection("timestamp", status=403, text="date header too old"),
        wrong_key("AuthenticationFailed", _REFUSED, status=403, or_stale=True),
    )
    _wrong_key_reply = json_reply(
        403, {"odata.error": {"code": "AuthenticationFailed", "message": {"value": f"{_REFUSED}."}}}
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        check_not_swapped("key_id", "the secret", str(key_id).endswith("=="))
        super().__init__(
            secret,
            key_id=key_id,
            fields={"component": _component},
            message="{method}\n{header:Content-MD5}\n{header:Content-Type}\n{timestamp}\n"
            "/{key_id}{path}{component}",
            headers={"x-ms-date": "{timestamp}", "Authorization": "SharedKey {key_id}:{signature}"},
            secret_encoding="base64",
            encoding="base64",
            timestamp="http-date",
        )
