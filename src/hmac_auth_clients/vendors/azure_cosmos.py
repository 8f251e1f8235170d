"""Azure Cosmos DB's REST API."""

import re
from urllib.parse import unquote

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

_DATABASE_ID = re.compile(r"[A-Za-z0-9+-]{6}==")  # one that the service has made, unlike a name


def _resource(request: RequestView, stamp: Stamp) -> str:
    """The type and the link, on two lines. A path has types and ids by turns, and a list's ends in a type."""
    segments = unquote(request.path).strip("/").split("/")
    kind, link = (segments[-1], segments[:-1]) if len(segments) % 2 else (segments[-2], segments)
    if link and (link[0] != "dbs" or _DATABASE_ID.fullmatch(link[1])):
        link = [link[-1].lower()]
    return f"{kind.lower()}\n{'/'.join(link)}"


class AzureCosmos(NamedTemplate):
    """Azure Cosmos DB, with a master key. Set `x-ms-version` on each call.

    Neither the query nor the body is signed.

    `from_env()` reads `COSMOS_KEY`.
    """

    variables = {"secret": "COSMOS_KEY"}
    cli_name = "azure-cosmos"
    window = 900
    retry_on = (
        Rejection("timestamp", status=403, text="token is not valid at the current time"),
        wrong_key(
            "The input authorization token can't serve the request",
            "The MAC signature found in the HTTP request",
        ),
    )
    _wrong_key_reply = json_reply(
        401, {"code": "Unauthorized", "message": "The input authorization token can't serve the request."}
    )

    def __init__(self, secret: Secret) -> None:
        super().__init__(
            secret,
            fields={"resource": _resource, "token": "type=master&ver=1.0&sig={signature}"},
            message="{method|lower}\n{resource}\n{timestamp|lower}\n\n",
            headers={"x-ms-date": "{timestamp}", "Authorization": "{token|quote}"},
            secret_encoding="base64",
            encoding="base64",
            timestamp="http-date",
        )
