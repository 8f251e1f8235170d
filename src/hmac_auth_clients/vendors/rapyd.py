"""Rapyd: https://docs.rapyd.net/en/request-signatures.html"""

import re
from dataclasses import replace

from .._core.errors import InvalidSignature
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY, Rejection, wrong_key, wrong_key_codes
from .._schemes.replies import json_reply
from .._schemes.signature import Claim
from .._template.bases import NamedTemplate

_JSON_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"')
_SPACE_OR_TRAILING_ZERO = re.compile(rb"\s|\.[0-9]*0(?![0-9])")


class Rapyd(NamedTemplate):
    """Signs calls to Rapyd's API.

    Example:
        import json

        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Rapyd

        auth = HttpxAuth(Rapyd.from_env())
        body = json.dumps({"name": "Ann Lee"}, separators=(",", ":"))
        response = httpx.post(
            "https://sandboxapi.rapyd.net/v1/customers",
            content=body,
            headers={"Content-Type": "application/json"},
            auth=auth,
        )

    Rapyd refuses JSON that has spaces between its tokens. The `json=` argument of requests and of aiohttp
    adds such spaces, so serialise the body yourself, as the example does. Those two clients take the text as
    `data=body`.

    Rapyd also refuses a number with trailing zeros. Write an amount as `10` or as the text `"10.00"`, never
    as the float `10.0`. Send no body at all in place of `{}`.

    This class does not verify Rapyd's webhooks, which are signed in a different way. Use `RapydWebhook` to
    verify them.

    Args:
        key_id: The access key.
        secret: The secret key.

    `from_env()` reads `RAPYD_ACCESS_KEY` and `RAPYD_SECRET_KEY`.
    """

    variables = {"key_id": "RAPYD_ACCESS_KEY", "secret": "RAPYD_SECRET_KEY"}
    cli_name = "rapyd"
    window = 60
    window_ahead = 0
    retry_on = (
        Rejection("timestamp", text="timestamp header is out of allowed range"),
        Rejection("replay", text="salt header value is not valid, same value used"),
        wrong_key("signature did not match"),
        *wrong_key_codes("status.error_code", "UNAUTHENTICATED_API_CALL", or_stale=True),
    )
    _wrong_key_reply = json_reply(
        401,
        {
            "status": {
                "error_code": "UNAUTHENTICATED_API_CALL",
                "status": "ERROR",
                "message": "Invalid signature",
            }
        },
    )

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{method|lower}{target}{nonce}{timestamp}{key_id}{secret}{body}",
            headers={
                "access_key": "{key_id}",
                "salt": "{nonce}",
                "timestamp": "{timestamp}",
                # Rapyd wants the base64 of the signature's hex text, and not of its raw bytes.
                "signature": "{signature|base64}",
            },
            nonce="hex16",
        )

    def _check_as_the_vendor(self, request: RequestView) -> None:
        body = bytes(request.body)
        is_json = body.lstrip().startswith((b"{", b"["))
        if is_json and _SPACE_OR_TRAILING_ZERO.search(_JSON_STRING.sub(b"", body)):
            raise InvalidSignature(
                "Rapyd refuses JSON with spaces between its tokens or with trailing zeros; see help(Rapyd)"
            )


class RapydWebhook(NamedTemplate):
    """Verifies Rapyd's webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import RapydWebhook

        router = SignedRouter(Verifier(RapydWebhook.from_env()), allow_redelivery=True)

        @router.post("/webhooks/rapyd")
        async def receive_webhook(request: Request):
            print(await request.json())

        app = FastAPI()
        app.include_router(router)

    Rapyd signs the whole URL that you registered for the webhook. Behind a proxy, pass `public_url` to the
    guard (`SignedRouter` in the example), so that the signature is checked against the public URL.

    Rapyd does not say how old a webhook may be. A verifier accepts one for five minutes, which is this
    library's choice.

    Args:
        key_id: The access key, the same as for `Rapyd`.
        secret: The secret key, the same as for `Rapyd`.

    `from_env()` reads `RAPYD_ACCESS_KEY` and `RAPYD_SECRET_KEY`.
    """

    variables = Rapyd.variables
    cli_name = "rapyd-webhook"
    retry_on = DATE_ONLY

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{url_scheme}://{host}{target}{nonce}{timestamp}{key_id}{secret}{body}",
            headers={"salt": "{nonce}", "timestamp": "{timestamp}", "signature": "{signature|base64}"},
            nonce="hex16",
        )

    def read(self, request: RequestView) -> Claim:
        claim = super().read(request)
        if request.path != "/":
            return claim
        # Rapyd signs the URL as it was registered. If that has no path, the request still arrives with a `/`.
        without_a_path = super().read(request.changed(request.target.removeprefix("/")))
        expected = [*claim.expected, *without_a_path.expected]
        return replace(claim, expected=expected, key_tags=[*claim.key_tags, *without_a_path.key_tags])
