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
    """Slack's events, commands and interactions, with the app's signing secret.

    Slack checks a command's certificate with an unsigned `ssl_check=1` form. A guard answers that with 200,
    and does not run the handler. `Verifier.verify` raises `MissingSignature` for it.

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

    def read(self, request: RequestView) -> Claim:
        if request.method == "POST" and ("ssl_check", "1") in form_fields(request):
            raise ConnectionCheck("the request is Slack's check of the certificate, which is not signed")
        return super().read(request)
