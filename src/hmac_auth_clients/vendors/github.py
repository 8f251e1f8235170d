"""The signature that GitHub sends with a webhook, in `X-Hub-Signature-256`."""

from collections.abc import Sequence

from .._core.settings import Secret
from .._retry.rejections import wrong_key
from .._template.bases import WebhookTemplate


class GitHub(WebhookTemplate):
    """Verifies GitHub's webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import GitHub

        # GitHub sends events of up to 25 MB.
        router = SignedRouter(Verifier(GitHub.from_env()), allow_redelivery=True, max_body=25 * 1024**2)

        @router.post("/webhooks/github")
        async def receive_webhook(request: Request):
            print(request.headers.get("X-GitHub-Event"), await request.json())

        app = FastAPI()
        app.include_router(router)

    GitHub signs no timestamp, so an old delivery looks the same as a new one. A verifier remembers each
    signature for five minutes, and can refuse a replay only during that time.

    While you rotate the secret, pass a list of secrets. A request that is signed with any of them is
    accepted, and the first secret is used for signing.

    Args:
        secret: The webhook secret that you entered in the webhook's settings, or a list of such secrets.

    `from_env()` reads `GITHUB_WEBHOOK_SECRET`.
    """

    variables = {"secret": "GITHUB_WEBHOOK_SECRET"}
    cli_name = "github"
    retry_on = (wrong_key("[@octokit/webhooks] signature does not match"),)

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(secret, message="{body}", headers={"X-Hub-Signature-256": "sha256={signature}"})
