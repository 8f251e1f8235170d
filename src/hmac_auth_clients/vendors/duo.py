"""Duo, signature version 5: https://github.com/duosecurity/duo_client_python"""

from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders, SortedParams


class Duo(NamedTemplate):
    """Signs calls to Duo's APIs, with signature version 5.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Duo

        auth = HttpxAuth(Duo.from_env())
        response = httpx.get("https://api-xxxxxxxx.duosecurity.com/admin/v1/users", auth=auth)

    Replace the example's host with the API hostname that Duo shows for your application. If a call has a
    body, send the body as JSON, which is what Duo's own SDK sends with this signature version.

    Args:
        key_id: The integration key (`ikey`).
        secret: The secret key (`skey`).

    `from_env()` reads `DUO_IKEY` and `DUO_SKEY`.
    """

    variables = {"key_id": "DUO_IKEY", "secret": "DUO_SKEY"}
    cli_name = "duo"
    retry_on = (Rejection("timestamp", code_at=("code", 40105)), *wrong_key_codes("code", 40102, 40103))
    _wrong_key_reply = json_reply(
        401, {"stat": "FAIL", "code": 40103, "message": "Invalid signature in request credentials"}
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "params": SortedParams(),
                "duo_headers": SortedHeaders("x-duo-", pair="{name}\0{value}", separator="\0"),
                "login": "{key_id}:{signature}",
            },
            message="{timestamp}\n{method}\n{hostname}\n{path}\n{params}\n{body_sha512}\n{duo_headers|sha512}",
            headers={"Date": "{timestamp}", "Authorization": "Basic {login|base64}"},
            digest="sha512",
            timestamp="%a, %d %b %Y %H:%M:%S -0000",
        )
