"""Exoscale, API version 2."""

from urllib.parse import parse_qs

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp


def _names(request: RequestView, stamp: Stamp) -> str:
    # Exoscale's `Authorization` header names the query parameters that are signed. Exoscale's own SDK leaves
    # a parameter with an empty value out of both that list and the signature. `parse_qs` drops such a
    # parameter too, so our signature matches the SDK's.
    names = sorted(parse_qs(request.query))
    return f"signed-query-args={';'.join(names)}," if names else ""


def _values(request: RequestView, stamp: Stamp) -> str:
    return "".join(values[0] for _, values in sorted(parse_qs(request.query).items()) if len(values) == 1)


class Exoscale(NamedTemplate):
    """Signs calls to version 2 of Exoscale's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Exoscale

        auth = HttpxAuth(Exoscale.from_env())
        response = httpx.get("https://api-ch-gva-2.exoscale.com/v2/instance", auth=auth)

    Each signature expires ten minutes after it is made.

    If a query parameter appears more than once, its values are not signed. Exoscale's own SDK leaves them out
    too.

    Args:
        key_id: The API key.
        secret: The API secret that belongs to the API key.

    `from_env()` reads `EXOSCALE_API_KEY` and `EXOSCALE_API_SECRET`.
    """

    variables = {"key_id": "EXOSCALE_API_KEY", "secret": "EXOSCALE_API_SECRET"}
    cli_name = "exoscale"
    window = 600
    retry_on = (*DATE_ONLY, wrong_key("Invalid key or request signature", status=403, or_stale=True))
    _wrong_key_reply = json_reply(403, {"message": "Invalid request signature"})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"names": _names, "values": _values},
            message="{method} {path}\n{body}\n{values}\n\n{timestamp}",
            headers={
                "Authorization": "EXO2-HMAC-SHA256 credential={key_id},{names}expires={timestamp},"
                "signature={signature}"
            },
            encoding="base64",
            timestamp_offset=600,
        )
