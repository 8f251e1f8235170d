"""OKX, version 5."""

from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class Okx(NamedTemplate):
    """OKX. The passphrase is sent in clear, and never to another origin.

    `from_env()` reads `OKX_API_KEY`, `OKX_SECRET` and `OKX_PASSPHRASE`.
    """

    variables = {"key_id": "OKX_API_KEY", "secret": "OKX_SECRET", "passphrase": "OKX_PASSPHRASE"}
    secret_arguments = ("secret", "passphrase")
    cli_name = "okx"
    window = 30
    retry_on = (
        Rejection("timestamp", code_at=("code", "50102")),
        *wrong_key_codes("code", "50100", "50101", "50105", "50111", "50113", "50119"),
        *wrong_key_codes("code", "50119", status=200),  # the status that its table gives for an unknown key
    )
    _wrong_key_reply = json_reply(401, {"code": "50113", "msg": "Invalid signature."})

    def __init__(self, key_id: str, secret: Secret, *, passphrase: SecretText) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{timestamp}{method}{target}{body}",
            headers={
                "OK-ACCESS-KEY": "{key_id}",
                "OK-ACCESS-TIMESTAMP": "{timestamp}",
                "OK-ACCESS-SIGN": "{signature}",
            },
            secret_headers={"OK-ACCESS-PASSPHRASE": passphrase},
            encoding="base64",
            timestamp="iso8601-ms",
        )
