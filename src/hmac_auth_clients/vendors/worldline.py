"""Worldline Connect: GCS v1HMAC."""

from .._core.percent import percent_decoded
from .._core.request import RequestView, to_bytes
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders
from .._template.values import Stamp


def _resource(request: RequestView, stamp: Stamp) -> bytes:
    """Return the target as Worldline signs it: the path as it is sent, and the query percent-decoded."""
    path, mark, query = request.target.partition("?")
    return to_bytes(path + mark) + percent_decoded(query)


class Worldline(NamedTemplate):
    """Signs calls to Worldline Connect.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Worldline

        auth = HttpxAuth(Worldline.from_env())
        path = "/v1/your-merchant-id/services/testconnection"
        response = httpx.get("https://api.preprod.connect.worldline-solutions.com" + path, auth=auth)

    The body is not signed.

    This class does not verify Worldline's webhooks, which are signed in a different way.

    Args:
        key_id: The API key ID.
        secret: The secret API key.

    `from_env()` reads `WORLDLINE_API_KEY_ID` and `WORLDLINE_SECRET_API_KEY`.
    """

    variables = {"key_id": "WORLDLINE_API_KEY_ID", "secret": "WORLDLINE_SECRET_API_KEY"}
    cli_name = "worldline"
    retry_on = (
        *DATE_ONLY,
        wrong_key("MISSING_OR_INVALID_AUTHORIZATION", "ACCESS_TO_MERCHANT_NOT_ALLOWED", or_stale=True),
    )
    _wrong_key_reply = json_reply(
        403, {"errors": [{"code": "9007", "message": "ACCESS_TO_MERCHANT_NOT_ALLOWED"}]}
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "gcs_headers": SortedHeaders("x-gcs", pair="{name}:{value}\n", separator=""),
                "resource": _resource,
            },
            message="{method}\n{header:Content-Type}\n{timestamp}\n{gcs_headers}{resource}\n",
            headers={"Date": "{timestamp}", "Authorization": "GCS v1HMAC:{key_id}:{signature}"},
            encoding="base64",
            timestamp="http-date",
        )

    def rewrite(self, target: str) -> str:
        """Return the path and query to send, with each `+` in the query written as `%20`.

        Worldline signs the decoded query, and does not say whether it decodes a `+` as a space. If we guessed
        wrongly the signatures would differ, whereas `%20` can only mean a space.
        """
        path, mark, query = target.partition("?")
        return path + mark + query.replace("+", "%20")
