"""The requests that Slack sends to an app."""

from collections.abc import Sequence

from .._core.settings import Secret
from .._retry.rejections import DATE_ONLY
from .._template.bases import WebhookTemplate


class Slack(WebhookTemplate):
    """Slack's events, commands and interactions, with the app's signing secret.

    Give a list of secrets during a rotation: the first signs, and any verifies.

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
