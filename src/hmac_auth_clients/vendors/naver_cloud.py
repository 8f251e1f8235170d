"""Naver Cloud Platform's API gateway, signature version 2."""

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate


class NaverCloud(NamedTemplate):
    """Signs calls to Naver Cloud Platform's API gateway, with signature version 2.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import NaverCloud

        auth = HttpxAuth(NaverCloud.from_env())
        response = httpx.get(
            "https://ncloud.apigw.ntruss.com/vserver/v2/getRegionList",
            params={"responseFormatType": "json"},
            auth=auth,
        )

    The body is not signed.

    Args:
        key_id: The Access Key ID.
        secret: The Secret Key.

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
