"""Twilio's webhooks: https://www.twilio.com/docs/usage/webhooks/webhooks-security"""

import hmac
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from .._core.encodings import ENCODERS
from .._core.errors import InvalidSignature
from .._core.request import RequestView, to_bytes
from .._core.settings import Secret
from .._core.urls import with_parameters
from .._retry.rejections import wrong_key
from .._schemes.signature import Claim, Signature
from .._template.bases import Variant, WebhookTemplate, listed_secrets
from .._template.field_functions import (
    check_body_hash,
    decoded_parameters,
    form_fields,
    has_a_body_that_is_no_form,
)
from .._template.template import Template
from .._template.values import Stamp

_BODY_HASH = "bodySHA256"
_DELIVERY_HEADERS = ("I-Twilio-Idempotency-Token", "Sec-WebSocket-Key")


def _form(request: RequestView, stamp: Stamp | None = None) -> str:
    return "".join(name + value for name, value in sorted(set(form_fields(request))))


_RULES: dict[str, Any] = {
    "fields": {"form": _form},
    "message": "{url_scheme}://{host}{target}{form}",
    "headers": {"X-Twilio-Signature": "{signature}"},
    "encoding": "base64",
}


def _possible_urls(request: RequestView) -> list[str]:
    """Twilio signs the URL as it was configured, and a request does not show just how that was spelt."""
    is_plain = request.origin.scheme == "http"
    url_schemes = [request.origin.scheme]
    if request.method == "GET" and (request.header("Upgrade") or "").lower() == "websocket":
        url_schemes += ["wss", "ws"] if is_plain else ["wss"]
    has_port = request.host.lower() != request.hostname
    hosts = [request.host, request.hostname if has_port else f"{request.host}:{80 if is_plain else 443}"]
    targets = [request.target]
    if request.path == "/":
        targets.append(request.target.removeprefix("/"))
    return [f"{scheme}://{host}{target}" for scheme, host, target in product(url_schemes, hosts, targets)]


def _lacks_body_hash(request: RequestView) -> bool:
    """A body that is no form is signed through its hash in the query."""
    return has_a_body_that_is_no_form(request) and _BODY_HASH not in dict(decoded_parameters(request))


class Twilio(WebhookTemplate):
    """Twilio's webhooks, with the account's auth token. They sign the whole public URL, and no time.

    Behind a proxy, give the guard your `public_url`. The handshake of a WebSocket, as for Media Streams, is
    verified too. If Twilio signs with a shared key and SHA-256, give that key as the secret, or list it.

    A verifier tells two equal requests apart, such as a caller's pressing 1 twice, by their
    `I-Twilio-Idempotency-Token` or `Sec-WebSocket-Key`. Those headers are not signed, so the replay check
    only drops duplicates: anyone who has a copy can change them, or wait five minutes.

    Give a list of secrets during a rotation: the first signs, and any verifies.

    `from_env()` reads `TWILIO_AUTH_TOKEN`.
    """

    variables = {"secret": "TWILIO_AUTH_TOKEN"}
    cli_name = "twilio"
    retry_on = (wrong_key("Twilio Request Validation Failed", status=403),)  # as its Node.js middleware says

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(secret, digest="sha1", **_RULES)
        self._with_sha256 = [
            Variant(self, each, digest="sha256", **_RULES) for each in listed_secrets(secret)
        ]

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        signer = self._signers_for(request)[0]
        if not _lacks_body_hash(request):
            return Template.build(signer, request, timestamp, nonce)
        target = with_parameters(request.target, {_BODY_HASH: request.body.digest("sha256").hex()})
        signature = Template.build(signer, request.changed(target), timestamp, nonce)
        signature.target = target
        return signature

    def read(self, request: RequestView) -> Claim:
        signers = self._signers_for(request)
        claim = Template.read(signers[0], request)
        if _lacks_body_hash(request):
            raise InvalidSignature(f"the body is no form, and the query has no {_BODY_HASH} to sign it")
        check_body_hash(request, _BODY_HASH, "sha256")
        form = _form(request)
        for signer, url in product(signers, _possible_urls(request)):
            expected = ENCODERS["base64"](signer.mac(to_bytes(url + form)))
            if hmac.compare_digest(expected, claim.offered[0]):
                delivery = "".join(request.header(name) or "" for name in _DELIVERY_HEADERS)
                return replace(
                    claim, expected=[expected], key_tags=[signer.key_tag], macs=(), delivery=delivery
                )
        return claim

    def _signers_for(self, request: RequestView) -> Sequence[Template]:
        """A signer for each secret, with the digest that the request's settings name."""
        settings = request.header("X-Twilio-Webhooks-Signature-Settings") or ""
        is_sha256 = "algorithm=hmac_sha256" in settings.lower().replace(" ", "").split(",")
        return self._with_sha256 if is_sha256 else [self, *self._others]
