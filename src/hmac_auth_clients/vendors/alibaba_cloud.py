"""Alibaba Cloud: ACS3-HMAC-SHA256."""

from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders, SortedParams

_SIGNED = ("content-type", "host", "x-acs-")


class AlibabaCloud(NamedTemplate):
    """Alibaba Cloud's OpenAPI, signature version 3. Set `x-acs-action` and `x-acs-version` on each call.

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
