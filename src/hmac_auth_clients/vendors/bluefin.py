"""Bluefin: https://developers.bluefin.com/decryptx/docs/hmac-authentication-guide"""

from typing import Literal

from .._core.settings import Secret, SecretEncoding, choose
from .._retry.rejections import Rejection
from .._schemes.replies import Refusal, Reply, json_reply
from .._template.bases import NamedTemplate


class Bluefin(NamedTemplate):
    """Signs calls to Bluefin's Decryptx, ShieldConex and PayConex APIs.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Bluefin

        auth = HttpxAuth(Bluefin.from_env())
        response = httpx.post(
            "https://secure-cert.decryptx.com/api/partner/validate",
            json={"partnerId": "your-partner-id", "partnerKey": "your-partner-key"},
            auth=auth,
        )

    PayConex Account Updater needs `id_field="id"`, and a ShieldConex secret that was handed out in base64
    needs `secret_encoding="base64"`.

    Args:
        partner_id: The partner id (`partnerId`).
        secret: The shared key that Bluefin issued for HMAC authentication.
        id_field: The name under which the `Authorization` header carries the partner id: `"username"` (the
            default) or `"id"`.
        secret_encoding: How the secret is written: `"utf-8"` (the default, which uses the secret as it is),
            `"base64"` or `"hex"`.

    `from_env()` reads `BLUEFIN_PARTNER_ID` and `BLUEFIN_SECRET`.
    """

    variables = {"partner_id": "BLUEFIN_PARTNER_ID", "secret": "BLUEFIN_SECRET"}
    cli_name = "bluefin"
    _id_argument = "partner_id"
    window = 900
    retry_on = (
        Rejection("unspecified"),
        Rejection("unspecified", status=None, code_at=("errCode", 1003)),
    )

    def __init__(
        self,
        partner_id: str,
        secret: Secret,
        *,
        id_field: Literal["username", "id"] = "username",
        secret_encoding: SecretEncoding = "utf-8",
    ) -> None:
        opening = choose("id_field", id_field, {"username": "Hmac username", "id": "Hmac id"})
        super().__init__(
            secret,
            key_id=partner_id,
            message="{method} {target}\n{nonce}\n{timestamp}\n\n{body_sha256}",
            headers={
                "Authorization": opening
                + '="{key_id}", nonce="{nonce}", timestamp={timestamp}, response="{signature}"'
            },
            secret_encoding=secret_encoding,
        )

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        return json_reply(401, {"success": False, "errMessage": "Authentication required.", "errCode": 1003})
