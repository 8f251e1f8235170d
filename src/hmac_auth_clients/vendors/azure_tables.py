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
    """`comp` is the only parameter that is signed."""
    component = dict(decoded_parameters(request)).get("comp")
    return "" if component is None else f"?comp={component}"


class AzureTables(NamedTemplate):
    """Azure's Table storage. `key_id` is the account's name. Set `x-ms-version` on each call.

    The body is not signed, and nor is the query apart from `comp`.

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
