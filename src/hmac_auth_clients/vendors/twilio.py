"""Twilio's webhooks: https://www.twilio.com/docs/usage/webhooks/webhooks-security"""

from collections.abc import Sequence
from dataclasses import replace

from .._core.errors import InvalidSignature
from .._core.request import RequestView
from .._core.settings import Secret
from .._core.urls import with_parameters
from .._retry.rejections import wrong_key
from .._schemes.signature import Claim, Signature
from .._template.bases import WebhookTemplate
from .._template.field_functions import check_body_hash, decoded_parameters, has_a_body_that_is_no_form
from .._template.values import Stamp

_BODY_HASH = "bodySHA256"


def _form(request: RequestView, stamp: Stamp) -> str:
    fields = decoded_parameters(request.changed(request.path), form=True)
    return "".join(name + value for name, value in sorted(set(fields)))


def _lacks_body_hash(request: RequestView) -> bool:
    """A body that is no form is signed through its hash in the query."""
    return has_a_body_that_is_no_form(request) and _BODY_HASH not in dict(decoded_parameters(request))


class Twilio(WebhookTemplate):
    """Twilio's webhooks, with the account's auth token. They sign the whole public URL, and no time.

    Behind a proxy, give the guard your `public_url`. A verifier takes two equal requests within five minutes,
    such as a caller's pressing 1 twice, for a replay; to get both, give it `replay=False`.

    Give a list of secrets during a rotation: the first signs, and any verifies.

    `from_env()` reads `TWILIO_AUTH_TOKEN`.
    """

    variables = {"secret": "TWILIO_AUTH_TOKEN"}
    cli_name = "twilio"
    retry_on = (wrong_key("Twilio Request Validation Failed", status=403),)  # as its Node.js middleware says

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(
            secret,
            fields={"form": _form},
            message="{url_scheme}://{host}{target}{form}",
            headers={"X-Twilio-Signature": "{signature}"},
            digest="sha1",
            encoding="base64",
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if not _lacks_body_hash(request):
            return super().build(request, timestamp, nonce)
        target = with_parameters(request.target, {_BODY_HASH: request.body.digest("sha256").hex()})
        signature = super().build(request.changed(target), timestamp, nonce)
        signature.target = target
        return signature

    def read(self, request: RequestView) -> Claim:
        claim = super().read(request)
        if _lacks_body_hash(request):
            raise InvalidSignature(f"the body is no form, and the query has no {_BODY_HASH} to sign it")
        check_body_hash(request, _BODY_HASH, "sha256")
        # Twilio signs some URLs with their port and some without.
        has_port = request.host.lower() != request.hostname
        default_port = 80 if request.origin.scheme == "http" else 443
        host = request.hostname if has_port else f"{request.host}:{default_port}"
        other = super().read(request.changed(request.target, adding={"Host": host}))
        return replace(
            claim, expected=[*claim.expected, *other.expected], key_tags=[*claim.key_tags, *other.key_tags]
        )
