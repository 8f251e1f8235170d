"""Bloonio: https://docs.bloonio.com/en/concepts/authentication/"""

import secrets

from .._core.request import RequestView
from .._core.settings import Secret, check_not_swapped, starts_with
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._template.bases import NamedTemplate


class Bloonio(NamedTemplate):
    """Signs calls to Bloonio's Auth Relay and Chat Relay.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Bloonio

        auth = HttpxAuth(Bloonio.from_env())
        user = {
            "user_socket_hash": "your-socket-hash",
            "backend_user_id": "42",
            "user_email": "ann@example.com",
            "display_name": "Ann",
        }
        response = httpx.post("https://relay.example.com/api/v1/relay/prepare-pairing", json=user, auth=auth)

    Replace `relay.example.com` with your relay's host. Only the time and the body are signed.

    Args:
        tenant_id: The tenant id, which starts with `tnt_`.
        secret: The tenant secret, including its `sk_` prefix.

    `from_env()` reads `RELAY_TENANT_ID` and `RELAY_TENANT_SECRET`.
    """

    variables = {"tenant_id": "RELAY_TENANT_ID", "secret": "RELAY_TENANT_SECRET"}
    cli_name = "bloonio"
    base_url_variable = "RELAY_BASE_URL"
    _id_argument = "tenant_id"
    window = 30
    retry_on = (
        Rejection("timestamp", text="timestamp out of window"),
        Rejection("replay", text="replay detected"),
        # A `wrong_key` rule lets a refused call be sent again if reloading the credentials finds new ones.
        # Bloonio's "invalid signature" needs no such rule, because the library takes that phrase in any
        # vendor's 401 or 403 to mean a wrong key.
        wrong_key("inactive tenant", status=403),
    )
    never_retry = ("invalid signature", "inactive tenant")

    def __init__(self, tenant_id: str, secret: Secret) -> None:
        id_is_a_secret = starts_with(tenant_id, "sk_") and not starts_with(secret, "sk_")
        secret_is_an_id = starts_with(secret, "tnt_") and not starts_with(tenant_id, "tnt_")
        check_not_swapped("tenant_id", "the secret", id_is_a_secret or secret_is_an_id)
        super().__init__(
            secret,
            key_id=tenant_id,
            message="{timestamp}.{body_sha256}",
            headers={
                "X-Bloonio-Tenant-Id": "{key_id}",
                "X-Bloonio-Timestamp": "{timestamp}",
                "X-Bloonio-Signature": "{signature}",
            },
            timestamp="ms",
        )

    def stand_in_success(self, request: RequestView) -> Reply:
        if (request.method, request.path) == ("POST", "/api/v1/relay/prepare-pairing"):
            return _reply(201, "Created", {"pairing_proof": secrets.token_urlsafe(), "expires_in": 300})
        return _reply(200, "OK", {})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        tenant_id = refusal.request.header("X-Bloonio-Tenant-Id")
        if tenant_id and tenant_id != self.key_id:
            return _reply(403, "inactive tenant", None)
        return _reply(refusal.status, refusal.message, None)


def _reply(status: int, message: str, data: object) -> Reply:
    return json_reply(
        status, {"success": status < 400, "status_code": status, "message": message, "data": data}
    )
