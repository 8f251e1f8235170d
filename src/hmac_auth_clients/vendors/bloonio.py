"""Bloonio: https://docs.bloonio.com/en/concepts/authentication/"""

import json
import re
import secrets
from contextlib import suppress
from typing import Self

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import Secret, check_not_swapped, starts_with
from .._retry.answers import Answer
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._template.bases import NamedTemplate

# These groups of endpoints take a plain header in place of a signature. Each has that header's name, and a
# pattern for its value.
_PLAIN_HEADERS = {
    **dict.fromkeys(["provision", "rotate", "fetch", "update"], ("X-Admin-Key", ".+")),
    **dict.fromkeys(["device", "console"], ("Authorization", "(?i)bearer .+")),
}


class Bloonio(NamedTemplate):
    """Signs calls to Bloonio's Auth Relay, Chat Relay and Mail Relay.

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
        if self._provisions_a_tenant(request):
            tenant_id, secret = f"tnt_{secrets.token_hex(12)}", f"sk_{secrets.token_hex(32)}"
            return _reply(201, "Created", {"tenant_id": tenant_id, "tenant_secret": secret})
        return _reply(200, "OK", {})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        tenant_id = refusal.request.header("X-Bloonio-Tenant-Id")
        if tenant_id and tenant_id != self.key_id:
            return _reply(403, "inactive tenant", None)
        return _reply(refusal.status, refusal.message, None)

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        if answer.status != 403 or not self.answer_rules.wrong_key_label(answer):
            return None
        return (
            "the relay says 'inactive tenant', so this tenant is suspended or unknown to it. Check the tenant"
            " id, and ask the relay's admin about the account."
        )

    def _vendor_ignores_signature(self, request: RequestView) -> bool:
        folders = request.path.split("/")[:-1]
        group = next((folder for folder in folders if folder in _PLAIN_HEADERS), None)
        if group is None or "relay" in folders:
            return False
        name, pattern = _PLAIN_HEADERS[group]
        return bool(re.fullmatch(pattern, request.header(name) or ""))

    def _key_issued_by(self, request: RequestView, reply: Reply) -> Self | None:
        if self._provisions_a_tenant(request):
            # A test may have scripted the reply, so it can hold anything.
            with suppress(ValueError, LookupError, TypeError, ConfigError):
                data = json.loads(reply.body)["data"]
                return self._for_tenant(data["tenant_id"], data["tenant_secret"])
        return None

    def _provisions_a_tenant(self, request: RequestView) -> bool:
        is_the_endpoint = (request.method, request.path) == ("POST", "/api/v1/provision/tenant")
        return is_the_endpoint and self._vendor_ignores_signature(request)

    def _for_tenant(self, tenant_id: str, secret: str) -> Self:
        """Return a copy of this scheme that has another tenant's credentials.

        The copy keeps a subclass's rules. That subclass's constructor can't build it, since it may take other
        arguments.
        """
        scheme = object.__new__(type(self))
        vars(scheme).update(vars(self), _arguments=None)  # a scheme refuses changes once it has `_arguments`
        Bloonio.__init__(scheme, tenant_id, secret)
        return scheme


def _reply(status: int, message: str, data: object) -> Reply:
    return json_reply(
        status, {"success": status < 400, "status_code": status, "message": message, "data": data}
    )
