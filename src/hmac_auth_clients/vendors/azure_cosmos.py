"""How Azure Cosmos DB's REST API wants a request signed with an account's key."""

import re
from urllib.parse import unquote

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

# Matches the id that Cosmos DB generates for a database, as opposed to a name that a user chose. A path can
# use either, and Cosmos DB requires the two kinds of path to be signed differently.
_DATABASE_ID = re.compile(r"[A-Za-z0-9+-]{6}==")


def _resource(request: RequestView, stamp: Stamp) -> str:
    """Return the resource type and the resource link that Cosmos DB signs, on two lines.

    A path alternates between types and ids. `/dbs/Shop/colls/Items` names one resource, so its type is
    `colls` and its link is the whole path. `/dbs/Shop/colls` ends in a type and names a list, so its type is
    `colls` and its link is the parent, `dbs/Shop`. If the path uses generated ids in place of names, or is
    not under `/dbs`, the link is only the last id, in lower case.
    """
    segments = unquote(request.path).strip("/").split("/")
    kind, link = (segments[-1], segments[:-1]) if len(segments) % 2 else (segments[-2], segments)
    if link and (link[0] != "dbs" or _DATABASE_ID.fullmatch(link[1])):
        link = [link[-1].lower()]
    return f"{kind.lower()}\n{'/'.join(link)}"


class AzureCosmos(NamedTemplate):
    """Signs calls to Azure Cosmos DB's REST API with a master key.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AzureCosmos

        auth = HttpxAuth(AzureCosmos.from_env())
        response = httpx.get(
            "https://your-account.documents.azure.com/dbs",
            headers={"x-ms-version": "2020-07-15"},
            auth=auth,
        )

    Set the `x-ms-version` header on each call. Neither the query nor the body is signed.

    Args:
        secret: A master key, which is the account's primary or secondary key, in base64 as Azure shows it.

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
