"""Naver Cloud Platform's API gateway, signature version 2."""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class NaverCloud(NamedTemplate):
    """Naver Cloud Platform. The body is not signed.

    `from_env()` reads `NCLOUD_ACCESS_KEY` and `NCLOUD_SECRET_KEY`.
    """

    variables = {"key_id": "NCLOUD_ACCESS_KEY", "secret": "NCLOUD_SECRET_KEY"}
    cli_name = "naver-cloud"
    single_use = False
    retry_on = (*DATE_ONLY, *wrong_key_codes("error.errorCode", "200", status=401, or_stale=True))
    _wrong_key_reply = json_reply(401, {"error": {"errorCode": "200", "message": "Authentication Failed"}})

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method} {target}\n{timestamp}\n{key_id}",
            headers={
                "x-ncp-apigw-timestamp": "{timestamp}",
                "x-ncp-iam-access-key": "{key_id}",
                "x-ncp-apigw-signature-v2": "{signature}",
            },
            encoding="base64",
            timestamp="ms",
        )
