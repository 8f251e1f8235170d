"""Tencent Cloud: TC3-HMAC-SHA256."""

import inspect
import time
from collections.abc import Mapping
from typing import Any

from .._core.environment import Environment
from .._core.request import RequestView
from .._core.settings import Secret, SecretText, checked_id, decode_secret
from .._core.tracebacks import holds_secrets
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import json_reply
from .._template.bases import NamedTemplate
from .._template.values import Stamp

# Tencent's command line and its cloud functions spell their variables differently.
_ID, _COMMAND_LINES_TOKEN = "TENCENTCLOUD_SECRET_ID", "TENCENTCLOUD_TOKEN"
_FUNCTIONS_ID, _SESSION_TOKEN = "TENCENTCLOUD_SECRETID", "TENCENTCLOUD_SESSIONTOKEN"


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

    `from_env()` reads `TENCENTCLOUD_SECRET_ID` and `TENCENTCLOUD_SECRET_KEY`, or else a cloud function's
    `TENCENTCLOUD_SECRETID` and `TENCENTCLOUD_SECRETKEY`. It also reads `TENCENTCLOUD_SESSIONTOKEN` or
    `TENCENTCLOUD_TOKEN`, but leaves out a token that was set for another key.
    """

    variables = {"key_id": _ID, "secret": "TENCENTCLOUD_SECRET_KEY"}
    optional_variables = {"security_token": _SESSION_TOKEN}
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
    def _variables_to_read(cls, environ: Environment, options: Mapping[str, Any]) -> dict[str, str]:
        names = super()._variables_to_read(environ, options)
        has_only_a_functions_key = environ.get(_FUNCTIONS_ID) and not any(
            map(environ.get, cls.variables.values())
        )
        if has_only_a_functions_key and names.get("key_id") == _ID and "secret" in names:
            names |= {"key_id": _FUNCTIONS_ID, "secret": "TENCENTCLOUD_SECRETKEY"}
        if "security_token" in options or cls.optional_variables.get("security_token") != _SESSION_TOKEN:
            return names
        # A token belongs to one key, and Tencent refuses it with any other. The environment may well have a
        # token for another key than the one in use, as a cloud function's always does.
        names.pop("security_token", None)
        id_variable = names.get("key_id", cls.variables["key_id"])
        key_id = options.get("key_id") or environ.get(id_variable)
        for token in (_SESSION_TOKEN, _COMMAND_LINES_TOKEN):
            if (
                _takes_a_token(cls)
                and environ.get(token)
                and _owner_of(token, id_variable, environ) == key_id
            ):
                return names | {"security_token": token}
        return names


def _takes_a_token(kind: type[TencentCloud]) -> bool:
    """Return whether the constructor, which may be a subclass's, has a place for a token."""
    parameters = inspect.signature(kind).parameters.values()
    return any(each.name == "security_token" or each.kind is each.VAR_KEYWORD for each in parameters)


def _owner_of(token: str, id_variable: str, environ: Environment) -> str | None:
    """Return the id of the key that the variable `token` was set for, or None if that can't be told.

    That is the id which comes from the same place, a .env file or the process's environment. If that place
    has both spellings of the id, it is the one that Tencent sets together with this spelling of the token.
    """
    ids = [_FUNCTIONS_ID, id_variable] if token == _SESSION_TOKEN else [_ID, _FUNCTIONS_ID]
    for name in ids:
        if environ.get(name) and environ.is_in_the_file(name) == environ.is_in_the_file(token):
            return environ[name]
    # A file that has a token and no id is meant to go with the key in the environment.
    return environ.get(id_variable) if environ.is_in_the_file(token) else None
