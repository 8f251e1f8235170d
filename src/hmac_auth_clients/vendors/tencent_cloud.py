"""Tencent Cloud: TC3-HMAC-SHA256."""

import inspect
import time
from collections import ChainMap
from typing import Any, Self, cast

from .._core.environment import Environment, Source, environment_of
from .._core.request import RequestView
from .._core.settings import Secret, SecretText, checked_id, decode_secret
from .._core.tracebacks import holds_secrets
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

_TOKEN = "TENCENTCLOUD_SESSIONTOKEN"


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
    optional_variables = {"security_token": _TOKEN}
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

        A token belongs to one key, and Tencent refuses it with any other. So the variable's token is left out
        if you sign with another key, as you may in a cloud function, whose environment always has a token.
        """
        found = environment_of(environ)
        if _TOKEN in found and not _goes_with_the_token(cls, found, options.get("key_id")):
            return super().from_env(ChainMap({_TOKEN: None}, cast(Any, found)), **options)
        return super().from_env(found, **options)


def _goes_with_the_token(kind: type[TencentCloud], environ: Environment, key_id: str | None) -> bool:
    parameters = inspect.signature(kind).parameters.values()
    if not any(each.name == "security_token" or each.kind is each.VAR_KEYWORD for each in parameters):
        return False  # a subclass's constructor has no place for it
    id_variable = kind.variables["key_id"]
    owner = environ.get("TENCENTCLOUD_SECRETID")  # as a cloud function spells it
    if environ.is_in_the_file(_TOKEN) or not (owner or environ.is_in_the_file(id_variable)):
        owner = environ.get(id_variable)
    return owner == (key_id or environ.get(id_variable))
