"""Gate, API version 4: https://github.com/gateio/gateapi-python"""

from urllib.parse import unquote_plus

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp


def _decoded_query(request: RequestView, stamp: Stamp) -> str:
    return unquote_plus(request.query, errors="surrogateescape")


class Gate(NamedTemplate):
    """Signs calls to version 4 of the Gate exchange's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Gate

        auth = HttpxAuth(Gate.from_env())
        response = httpx.get("https://api.gateio.ws/api/v4/spot/accounts", auth=auth)

    Args:
        key_id: The APIv4 key.
        secret: The APIv4 secret.

    `from_env()` reads `GATE_API_KEY` and `GATE_API_SECRET`.
    """

    variables = {"key_id": "GATE_API_KEY", "secret": "GATE_API_SECRET"}
    cli_name = "gate"
    window = 60
    retry_on = (
        Rejection("timestamp", status=(403, 401), code_at=("label", "REQUEST_EXPIRED")),
        *wrong_key_codes("label", "INVALID_SIGNATURE", "INVALID_KEY", "INVALID_CREDENTIALS"),
    )
    _wrong_key_reply = json_reply(401, {"label": "INVALID_SIGNATURE", "message": "Invalid signature"})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"decoded_query": _decoded_query},
            message="{method}\n{path}\n{decoded_query}\n{body_sha512}\n{timestamp}",
            headers={"KEY": "{key_id}", "Timestamp": "{timestamp}", "SIGN": "{signature}"},
            digest="sha512",
        )
