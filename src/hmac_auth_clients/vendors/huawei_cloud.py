"""Huawei Cloud: SDK-HMAC-SHA256."""

from urllib.parse import quote

from .._core.percent import percent_decoded
from .._core.request import RequestView, to_bytes
from .._core.settings import Secret, SecretText
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedHeaders, decoded_parameters
from .._template.values import Stamp

_SIGNED = ("content-type", "host", "x-domain-id", "x-project-id", "x-sdk-", "x-security-token")


def _uri(request: RequestView, stamp: Stamp) -> str:
    return quote(percent_decoded(request.path)).removesuffix("/") + "/"


def _parameters(request: RequestView, stamp: Stamp) -> str:
    # Huawei sorts the parameters before it escapes them. `SortedParams` escapes first, so it can't be used.
    pairs = sorted(decoded_parameters(request))
    return "&".join(
        f"{quote(to_bytes(name), safe='')}={quote(to_bytes(value), safe='')}" for name, value in pairs
    )


def _unsigned_payload(request: RequestView, stamp: Stamp) -> str | None:
    is_hashed = not request.media_type or request.media_type.startswith(
        ("application/json", "application/bson")
    )
    return None if is_hashed else "UNSIGNED-PAYLOAD"


def _payload(request: RequestView, stamp: Stamp) -> str:
    unsigned = _unsigned_payload(request, stamp)
    return unsigned if unsigned and request.body.size else request.body.digest("sha256").hex()


class HuaweiCloud(NamedTemplate):
    """Signs calls to Huawei Cloud's APIs with an AK/SK pair.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import HuaweiCloud

        auth = HttpxAuth(HuaweiCloud.from_env())
        response = httpx.get("https://vpc.cn-north-4.myhuaweicloud.com/v1/your-project-id/vpcs", auth=auth)

    Set the `X-Domain-Id` header on a call to a global service, such as IAM, and `X-Project-Id` on a call for
    a subproject. Both are signed.

    A body is left unsigned if its `Content-Type` names a type other than JSON or BSON. Huawei's own SDK does
    the same.

    Args:
        key_id: The access key ID (AK).
        secret: The secret access key (SK).
        security_token: The security token, if the AK and SK are temporary. By default no token is sent.

    `from_env()` reads `HUAWEICLOUD_SDK_AK` and `HUAWEICLOUD_SDK_SK`, and `HUAWEICLOUD_SDK_SECURITY_TOKEN` if
    it is set.
    """

    variables = {"key_id": "HUAWEICLOUD_SDK_AK", "secret": "HUAWEICLOUD_SDK_SK"}
    optional_variables = {"security_token": "HUAWEICLOUD_SDK_SECURITY_TOKEN"}
    secret_arguments = ("secret", "security_token")
    cli_name = "huawei-cloud"
    window = 900
    retry_on = (
        Rejection("timestamp", text="signature expired"),
        wrong_key(
            "verify signature fail",
            "Incorrect IAM authentication information",
            "Incorrect app authentication information",
        ),
    )
    _wrong_key_reply = json_reply(
        401,
        {
            "error_code": "APIGW.0301",
            "error_msg": "Incorrect IAM authentication information: verify aksk signature fail",
        },
    )

    def __init__(self, key_id: str, secret: Secret, *, security_token: SecretText | None = None) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={
                "uri": _uri,
                "params": _parameters,
                "headers": SortedHeaders(_SIGNED, pair="{name}:{value}\n", separator=""),
                "names": SortedHeaders(_SIGNED, pair="{name}", separator=";"),
                "unsigned": _unsigned_payload,
                "payload": _payload,
                "canonical": "{method}\n{uri}\n{params}\n{headers}\n{names}\n{payload}",
            },
            message="SDK-HMAC-SHA256\n{timestamp}\n{canonical|sha256}",
            headers={
                "X-Sdk-Date": "{timestamp}",
                "X-Sdk-Content-Sha256": "{unsigned}",
                "Authorization": "SDK-HMAC-SHA256 Access={key_id},"
                " SignedHeaders={names}, Signature={signature}",
            },
            secret_headers=None if security_token is None else {"X-Security-Token": security_token},
            timestamp="%Y%m%dT%H%M%SZ",
        )
