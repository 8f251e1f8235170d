"""LogicMonitor: LMv1 tokens."""

import re

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

# LogicMonitor signs the path without its prefix: `/santaba/rest` for the REST API, or `/rest` for ingest.
_BASE_PATH = re.compile(r"^(/santaba)?/rest(?=/|$)")


def _resource_path(request: RequestView, stamp: Stamp) -> str:
    return _BASE_PATH.sub("", request.path)


class LogicMonitor(NamedTemplate):
    """Signs calls to LogicMonitor with an LMv1 API token.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import LogicMonitor

        auth = HttpxAuth(LogicMonitor.from_env())
        response = httpx.get("https://your-company.logicmonitor.com/santaba/rest/device/devices", auth=auth)

    This class works for both the REST API, under `/santaba/rest`, and the ingest API, under `/rest`. The
    query is not signed.

    Set the header `X-Version: 3` on a call to the REST API, as LogicMonitor's own SDK does. Without it, you
    get an older version of the API.

    Args:
        key_id: The API token's access ID.
        secret: The API token's access key.

    `from_env()` reads `LM_API_ID` and `LM_API_KEY`.
    """

    variables = {"key_id": "LM_API_ID", "secret": "LM_API_KEY"}
    cli_name = "logicmonitor"
    single_use = False
    retry_on = (*DATE_ONLY, *wrong_key_codes("errorCode", 1401, status=401, or_stale=True))
    _wrong_key_reply = json_reply(401, {"errorMessage": "Authentication failed", "errorCode": 1401})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"resource_path": _resource_path},
            message="{method}{timestamp}{body}{resource_path|unquote}",
            # LogicMonitor wants the base64 of the signature's hex text, and not of its raw bytes.
            headers={"Authorization": "LMv1 {key_id}:{signature|base64}:{timestamp}"},
            timestamp="ms",
        )
