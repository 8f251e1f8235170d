"""Azure Storage: Shared Key authorization."""

import string

from .._core.request import RequestView
from .._core.settings import Secret, check_not_swapped
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import text_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import decoded_parameters
from .._template.values import Stamp

_STANDARD = (
    *("Content-Encoding", "Content-Language", "Content-Length", "Content-MD5", "Content-Type", "Date"),
    *("If-Modified-Since", "If-Match", "If-None-Match", "If-Unmodified-Since", "Range"),
)
_ALPHABET = "!#$%&*.^_`|~+" + string.digits + string.ascii_lowercase


def _standard_headers(request: RequestView, stamp: Stamp) -> str:
    values = {name: request.header(name) or "" for name in _STANDARD}
    values["Content-Length"] = str(request.body.size or "")
    return "\n".join(values.values())


def _collated(name: str) -> tuple[list[int], list[int]]:
    """Return a key that sorts header names in the order in which Azure Storage signs them.

    Azure compares characters by their place in `_ALPHABET`, and not by their ASCII codes. It skips `'` and
    `-`, and uses them only to order two names that are otherwise equal.
    """
    return [_ALPHABET.find(each) for each in name if each not in "'-"], ["'-".find(each) for each in name]


def _ms_headers(request: RequestView, stamp: Stamp) -> str:
    headers = request.headers_where(lambda name: name.startswith("x-ms-"))
    return "\n".join(f"{name}:{','.join(headers[name])}" for name in sorted(headers, key=_collated))


def _parameters(request: RequestView, stamp: Stamp) -> str:
    values: dict[str, list[str]] = {}
    for name, value in decoded_parameters(request):
        values.setdefault(name.lower(), []).append(value)
    return "".join(f"\n{name}:{','.join(sorted(values[name]))}" for name in sorted(values))


class AzureStorage(NamedTemplate):
    """Signs calls to Azure's Blob, Queue and File storage with Shared Key authorization.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureStorage

        auth = HttpxAuth(AzureStorage.from_env())
        response = httpx.get(
            "https://youraccount.blob.core.windows.net/",
            params={"comp": "list"},
            headers={"x-ms-version": "2024-11-04"},
            auth=auth,
        )

    Set the `x-ms-version` header on each call. The body's length is signed, but its content is not.

    For Table storage, use `AzureTables`.

    Args:
        key_id: The storage account's name.
        secret: One of the storage account's access keys, in base64 as Azure shows it.

    `from_env()` reads `AZURE_STORAGE_ACCOUNT` and `AZURE_STORAGE_KEY`.
    """

    variables = {"key_id": "AZURE_STORAGE_ACCOUNT", "secret": "AZURE_STORAGE_KEY"}
    cli_name = "azure-storage"
    window = 900
    retry_on = (
        Rejection("timestamp", status=403, text="date header too old"),
        wrong_key("The MAC signature found in the HTTP request"),
        wrong_key("Server failed to authenticate the request", status=403, or_stale=True),
    )
    _wrong_key_reply = text_reply(
        403,
        "<Error><Code>AuthenticationFailed</Code><Message>Server failed to authenticate the request."
        "</Message><AuthenticationErrorDetail>The MAC signature found in the HTTP request is not the same as"
        " any computed signature.</AuthenticationErrorDetail></Error>",
        "application/xml",
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        check_not_swapped("key_id", "the secret", str(key_id).endswith("=="))
        super().__init__(
            secret,
            key_id=key_id,
            fields={"standard": _standard_headers, "ms_headers": _ms_headers, "params": _parameters},
            message="{method}\n{standard}\n{ms_headers}\n/{key_id}{path}{params}",
            headers={"x-ms-date": "{timestamp}", "Authorization": "SharedKey {key_id}:{signature}"},
            secret_encoding="base64",
            encoding="base64",
            timestamp="http-date",
        )
