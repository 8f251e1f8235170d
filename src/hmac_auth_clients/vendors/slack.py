"""The requests that Slack sends to an app."""

from collections.abc import Sequence

from .._core.errors import ConnectionCheck
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._schemes.signature import Claim
from .._template.bases import WebhookTemplate
from .._template.field_functions import form_fields


class Slack(WebhookTemplate):
    """Verifies the events, slash commands and interactions that Slack sends to an app.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import Slack

        router = SignedRouter(Verifier(Slack.from_env()), allow_redelivery=True)

        @router.post("/slack/events")
        async def receive_event(request: Request):
            event = await request.json()
            return {"challenge": event.get("challenge")}  # Slack tests a new URL with a challenge

        app = FastAPI()
        app.include_router(router)

    To check the TLS certificate of a slash command's URL, Slack posts an unsigned form with `ssl_check=1`. A
    guard (`SignedRouter` in the example) answers that request with 200, and does not run the handler.
    `Verifier.verify` raises `MissingSignature` for that request.

    While you rotate the secret, pass a list of secrets. A request that is signed with any of them is
    accepted, and the first secret is used for signing.

    Args:
        secret: The app's signing secret, or a list of such secrets.

    `from_env()` reads `SLACK_SIGNING_SECRET`.
    """

    variables = {"secret": "SLACK_SIGNING_SECRET"}
    cli_name = "slack"
    retry_on = DATE_ONLY

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(
            secret,
            message="v0:{timestamp}:{body}",
            headers={"X-Slack-Request-Timestamp": "{timestamp}", "X-Slack-Signature": "v0={signature}"},
        )

    def read(self, request: RequestView) -> Claim:
        # Slack's check is a tiny form. A large one is not parsed, since anybody could have sent it.
        is_small = request.body.size <= 1024
        if request.method == "POST" and is_small and ("ssl_check", "1") in form_fields(request):
            raise ConnectionCheck("the request is Slack's check of the certificate, which is not signed")
        return super().read(request)
