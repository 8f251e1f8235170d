"""Pusher Channels' HTTP API."""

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
    """Pusher Channels, and compatible servers such as Laravel Reverb. Everything goes in the query.

    This class does not verify Pusher's webhooks, which follow another rule. Use `PusherWebhook` for those.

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
        check_body_hash(request, "body_md5", "md5")  # Pusher's Python SDK sends one with no body too
        return claim


class PusherWebhook(NamedTemplate):
    """Pusher Channels' webhooks, with the same key and secret as `Pusher`.

    They sign only the body, so a verifier remembers one for five minutes only.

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
