"""GitHub's webhooks."""

from collections.abc import Sequence

from .._core.settings import Secret
from .._retry.rejections import wrong_key
from .._template.bases import WebhookTemplate


class GitHub(WebhookTemplate):
    """GitHub's webhooks. They have no timestamp, so a verifier remembers one for five minutes only.

    Give a list of secrets during a rotation: the first signs, and any verifies.

    `from_env()` reads `GITHUB_WEBHOOK_SECRET`.
    """

    variables = {"secret": "GITHUB_WEBHOOK_SECRET"}
    cli_name = "github"
    retry_on = (wrong_key("[@octokit/webhooks] signature does not match"),)

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(secret, message="{body}", headers={"X-Hub-Signature-256": "sha256={signature}"})
