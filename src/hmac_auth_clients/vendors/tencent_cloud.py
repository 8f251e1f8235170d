"""Tencent Cloud: TC3-HMAC-SHA256."""

import time
from typing import Any, Self

from .._core.environment import Source, environment_of
from .._core.request import RequestView
from .._core.settings import Secret, SecretText, checked_id, decode_secret
from .._core.tracebacks import holds_secrets
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp


def _date(request: RequestView, stamp: Stamp) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(stamp.time))


def _first_label(request: RequestView, stamp: Stamp) -> str:
    return request.hostname.partition(".")[0]


class TencentCloud(NamedTemplate):
    """Signs calls to Tencent Cloud's APIs, with TC3-HMAC-SHA256.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import TencentCloud

        auth = HttpxAuth(TencentCloud.from_env())
        response = httpx.post(
            "https://cvm.tencentcloudapi.com/",
            json={"Limit": 1},
            headers={
                "Content-Type": "application/json",
                "X-TC-Action": "DescribeInstances",
                "X-TC-Version": "2017-03-12",
                "X-TC-Region": "ap-guangzhou",
            },
            auth=auth,
        )

    Set the `Content-Type`, `X-TC-Action` and `X-TC-Version` headers on each call.

    Tencent Cloud refuses a stale call with the status 200, and puts the error in the body's `Response.Error`.
    Such a call is retried, but check for `Response.Error` yourself, because the status does not show that a
    call succeeded.

    Args:
        key_id: The SecretId.
        secret: The SecretKey.
        service: The name of the product that you call. By default it is the first label of each call's host,
            such as `cvm` for `cvm.tencentcloudapi.com`.
        security_token: The token that comes with a temporary key. It is sent in `X-TC-Token`.

    `from_env()` reads `TENCENTCLOUD_SECRET_ID` and `TENCENTCLOUD_SECRET_KEY`, and `TENCENTCLOUD_SESSIONTOKEN`
    if it is set.
    """

    variables = {"key_id": "TENCENTCLOUD_SECRET_ID", "secret": "TENCENTCLOUD_SECRET_KEY"}
    optional_variables = {"security_token": "TENCENTCLOUD_SESSIONTOKEN"}
    secret_arguments = ("secret", "security_token")
    cli_name = "tencent-cloud"
    retry_on = (
        Rejection("timestamp", status=200, code_at=("Response.Error.Code", "AuthFailure.SignatureExpire")),
        *wrong_key_codes(
            "Response.Error.Code",
            "AuthFailure.SignatureFailure",
            "AuthFailure.SecretIdNotFound",
            "AuthFailure.InvalidSecretId",
            "AuthFailure.TokenFailure",
            status=200,
        ),
    )
    _wrong_key_reply = json_reply(
        200, {"Response": {"Error": {"Code": "AuthFailure.SignatureFailure", "Message": "invalid signature"}}}
    )

    def __init__(
        self,
        key_id: str,
        secret: Secret,
        *,
        service: str | None = None,
        security_token: SecretText | None = None,
    ) -> None:
        super().__init__(
            b"TC3" + decode_secret(secret, "utf-8"),
            key_id=key_id,
            fields={
                "date": _date,
                "service": _first_label if service is None else checked_id("service", service, "/{}, "),
                "scope": "{date}/{service}/tc3_request",
                "headers": "content-type:{header:Content-Type}\nhost:{host}\n",
                "canonical": "{method}\n{path}\n{query}\n{headers|lower}\ncontent-type;host\n{body_sha256}",
            },
            derive_key=["{date}", "{service}", "tc3_request"],
            message="TC3-HMAC-SHA256\n{timestamp}\n{scope}\n{canonical|sha256}",
            headers={
                "X-TC-Timestamp": "{timestamp}",
                "Authorization": "TC3-HMAC-SHA256 Credential={key_id}/{scope},"
                " SignedHeaders=content-type;host, Signature={signature}",
            },
            secret_headers=None if security_token is None else {"X-TC-Token": security_token},
        )

    @classmethod
    @holds_secrets
    def from_env(cls, environ: Source = None, /, **options: Any) -> Self:
        """Build the scheme from the environment variables that the class's docstring names.

        A cloud function always has a token, which belongs to the key in `TENCENTCLOUD_SECRETID`. If you sign
        with another key there, that token is left out, because Tencent would refuse the two together.
        """
        environ = environment_of(environ)
        key_id = options.get("key_id") or environ.get(cls.variables["key_id"])
        if environ.get("TENCENTCLOUD_SECRETID", key_id) != key_id:
            options.setdefault("security_token", None)
        return super().from_env(environ, **options)
