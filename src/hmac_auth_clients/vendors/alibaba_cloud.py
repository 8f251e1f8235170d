"""Version 3 of Alibaba Cloud's request signature, which Alibaba calls ACS3-HMAC-SHA256."""

from .._core.percent import strictly_encoded
from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders, SortedParams

_SIGNED = ("content-type", "host", "x-acs-")


class AlibabaCloud(NamedTemplate):
    """Signs calls to Alibaba Cloud's OpenAPI, with signature version 3.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import AlibabaCloud

        auth = HttpxAuth(AlibabaCloud.from_env())
        response = httpx.post(
            "https://ecs.cn-hangzhou.aliyuncs.com/",
            headers={"x-acs-action": "DescribeRegions", "x-acs-version": "2014-05-26"},
            auth=auth,
        )

    Set the `x-acs-action` and `x-acs-version` headers on each call. They name the operation and the version
    of the product's API.

    Args:
        key_id: The AccessKey ID.
        secret: The AccessKey secret.
        security_token: The STS security token, if the AccessKey is a temporary one. By default no token is
            sent.

    `from_env()` reads `ALIBABA_CLOUD_ACCESS_KEY_ID` and `ALIBABA_CLOUD_ACCESS_KEY_SECRET`, and
    `ALIBABA_CLOUD_SECURITY_TOKEN` if it is set.
    """

    variables = {"key_id": "ALIBABA_CLOUD_ACCESS_KEY_ID", "secret": "ALIBABA_CLOUD_ACCESS_KEY_SECRET"}
    optional_variables = {"security_token": "ALIBABA_CLOUD_SECURITY_TOKEN"}
    secret_arguments = ("secret", "security_token")
    cli_name = "alibaba-cloud"
    window = 900
    retry_on = (
        Rejection("timestamp", status=400, text="InvalidTimeStamp.Expired"),
        Rejection("replay", status=400, text="SignatureNonceUsed"),
        wrong_key(
            "SignatureDoesNotMatch",
            "IncompleteSignature",
            "InvalidAccessKeyId",
            "InvalidSecurityToken",
            "Forbidden.AccessKeyDisabled",
            status=(400, 401, 403, 404),
        ),
    )
    _wrong_key_reply = json_reply(
        400,
        {
            "Code": "SignatureDoesNotMatch",
            "Message": "Specified signature is not matched with our calculation.",
        },
    )

    def __init__(self, key_id: str, secret: Secret, *, security_token: SecretText | None = None) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "params": SortedParams(),
                "headers": SortedHeaders(_SIGNED, pair="{name}:{value}\n", separator=""),
                "names": SortedHeaders(_SIGNED, pair="{name}", separator=";"),
                "canonical": "{method}\n{path}\n{params}\n{headers}\n{names}\n{body_sha256}",
            },
            message="ACS3-HMAC-SHA256\n{canonical|sha256}",
            headers={
                "x-acs-date": "{timestamp}",
                "x-acs-signature-nonce": "{nonce}",
                "x-acs-content-sha256": "{body_sha256}",
                "Authorization": "ACS3-HMAC-SHA256 Credential={key_id},"
                "SignedHeaders={names},Signature={signature}",
            },
            secret_headers=None if security_token is None else {"x-acs-security-token": security_token},
            timestamp="iso8601",
        )

    def rewrite(self, target: str) -> str:
        """Return `target` with each segment of its path strictly percent-encoded, as Alibaba signs it."""
        path, mark, query = target.partition("?")
        return "/".join(map(strictly_encoded, path.split("/"))) + mark + query
