"""The two signatures of Pusher Channels: one for calls to its HTTP API, and one on its webhooks."""

from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key
from .._schemes.replies import text_reply
from .._schemes.signature import Claim
from .._template.bases import NamedTemplate
from .._template.field_functions import SortedParams, check_body_hash
from .._template.values import Stamp


def _md5_of_any_body(request: RequestView, stamp: Stamp) -> str | None:
    return request.body.digest("md5").hex() if request.body.size else None


class Pusher(NamedTemplate):
    """Signs calls to Pusher Channels' HTTP API, and to compatible servers such as Laravel Reverb.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Pusher

        auth = HttpxAuth(Pusher.from_env())
        response = httpx.get("https://api-eu.pusher.com/apps/your-app-id/channels", auth=auth)

    Replace `eu` in the example's host with your app's cluster. The key, the time and the signature all go in
    the query, and no header is added.

    This class does not verify Pusher's webhooks, which are signed in a different way. Use `PusherWebhook` to
    verify them.

    Args:
        key_id: The app's `key`, and not its `app_id`.
        secret: The app's `secret`.

    `from_env()` reads `PUSHER_APP_KEY` and `PUSHER_APP_SECRET`.
    """

    variables = {"key_id": "PUSHER_APP_KEY", "secret": "PUSHER_APP_SECRET"}
    cli_name = "pusher"
    window = 600
    retry_on = (
        Rejection("timestamp", text="Timestamp expired"),
        wrong_key("Invalid signature: you should have sent", "Unknown auth_key"),
    )
    never_retry = ("invalid signature",)
    _wrong_key_reply = text_reply(401, "Invalid signature: you should have sent another")

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            fields={"params": SortedParams(escape=False), "md5": _md5_of_any_body},
            message="{method}\n{path}\n{params}",
            query={
                "auth_key": "{key_id}",
                "auth_timestamp": "{timestamp}",
                "auth_version": "1.0",
                "body_md5": "{md5}",
                "auth_signature": "{signature}",
            },
        )

    def read(self, request: RequestView) -> Claim:
        claim = super().read(request)
        # The signature covers the body only through `body_md5`, and `super().read` checks that parameter only
        # if there is a body. Without this check, a request whose body was removed would still be accepted.
        # The parameter can't simply be refused when there is no body, because Pusher's Python SDK sends it
        # then too.
        check_body_hash(request, "body_md5", "md5")
        return claim


class PusherWebhook(NamedTemplate):
    """Verifies Pusher Channels' webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import PusherWebhook

        router = SignedRouter(Verifier(PusherWebhook.from_env()), allow_redelivery=True)

        @router.post("/webhooks/pusher")
        async def receive_webhook(request: Request):
            print(await request.json())

        app = FastAPI()
        app.include_router(router)

    After any answer but a 2xx, Pusher sends the same request again for five minutes. `allow_redelivery` lets
    that copy in if the handler has failed. Pusher signs with the app's oldest active key.

    Pusher signs only the body and no time, so an old delivery looks the same as a new one. A verifier
    remembers each signature for five minutes, and can refuse a replay only during that time.

    Args:
        key_id: The app's `key`, the same as for `Pusher`.
        secret: The app's `secret`, the same as for `Pusher`.

    `from_env()` reads `PUSHER_APP_KEY` and `PUSHER_APP_SECRET`.
    """

    variables = Pusher.variables
    cli_name = "pusher-webhook"
    retry_on = ()

    def __init__(self, key_id: str, secret: Secret) -> None:
        super().__init__(
            secret,
            key_id=key_id,
            message="{body}",
            headers={"X-Pusher-Key": "{key_id}", "X-Pusher-Signature": "{signature}"},
        )
