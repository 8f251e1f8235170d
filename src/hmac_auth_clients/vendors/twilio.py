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
from .._template.bases import Variant, WebhookTemplate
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
    """Return each spelling of the request's URL that Twilio may have signed.

    Twilio signs the URL as the user configured it, and a request does not show that exact spelling. The URL
    may have been written with or without its port, with or without the `/` of an empty path, and with a
    WebSocket scheme if the request is a handshake.
    """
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
    """Return whether the request needs a `bodySHA256` query parameter and does not have one.

    Twilio signs a form's fields directly. It covers any other body by putting the body's hash in the query,
    which is signed as part of the URL.
    """
    return has_a_body_that_is_no_form(request) and _BODY_HASH not in dict(decoded_parameters(request))


class Twilio(WebhookTemplate):
    """Verifies Twilio's webhooks.

    Example:
        from fastapi import FastAPI, Request
        from hmac_auth_clients import Verifier
        from hmac_auth_clients.fastapi import SignedRouter
        from hmac_auth_clients.vendors import Twilio

        router = SignedRouter(Verifier(Twilio.from_env()), allow_redelivery=True)

        @router.post("/webhooks/twilio")
        async def receive_webhook(request: Request):
            print(await request.body())

        app = FastAPI()
        app.include_router(router)

    Twilio signs the whole URL that it calls, and no time. Behind a proxy, pass `public_url` to the guard
    (`SignedRouter` in the example), so that the signature is checked against the public URL. The handshake of
    a WebSocket, such as one for Media Streams, is verified too.

    Two real requests can be equal, for example when someone on a phone call presses 1 twice. A verifier
    distinguishes them by their `I-Twilio-Idempotency-Token` or `Sec-WebSocket-Key` header. Those headers are
    not signed, so the replay check drops accidental duplicates but does not stop an attacker. Anyone who has
    a copy of a request can change the headers, or wait five minutes until the verifier has forgotten the
    request.

    While you rotate the secret, pass a list of secrets. A request that is signed with any of them is
    accepted, and the first secret is used for signing.

    Args:
        secret: The account's auth token, or a list of secrets. If Twilio signs your webhooks with a shared
            key and SHA-256, pass that key instead, or add it to the list.

    `from_env()` reads `TWILIO_AUTH_TOKEN`.
    """

    variables = {"secret": "TWILIO_AUTH_TOKEN"}
    cli_name = "twilio"
    # A receiver that uses Twilio's Node.js middleware gives this answer to a wrong signature. The rule
    # matters only when this class signs and sends a webhook. It lets the webhook be sent again if reloading
    # the credentials finds a new secret.
    retry_on = (wrong_key("Twilio Request Validation Failed", status=403),)

    def __init__(self, secret: Secret | Sequence[Secret]) -> None:
        super().__init__(secret, digest="sha1", **_RULES)
        self._with_sha256 = Variant(self, secret, digest="sha256", **_RULES)

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        template = self._templates_for(request)[0]
        if not _lacks_body_hash(request):
            return Template.build(template, request, timestamp, nonce)
        target = with_parameters(request.target, {_BODY_HASH: request.body.digest("sha256").hex()})
        signature = Template.build(template, request.changed(target), timestamp, nonce)
        signature.target = target
        return signature

    def read(self, request: RequestView) -> Claim:
        templates = self._templates_for(request)
        claim = templates[0]._read_with_one_secret(request)
        if _lacks_body_hash(request):
            raise InvalidSignature(f"the body is no form, and the query has no {_BODY_HASH} to sign it")
        check_body_hash(request, _BODY_HASH, "sha256")
        form = _form(request)
        for template, url in product(templates, _possible_urls(request)):
            expected = ENCODERS["base64"](template.mac(to_bytes(url + form)))
            if hmac.compare_digest(expected, claim.offered[0]):
                delivery = "".join(request.header(name) or "" for name in _DELIVERY_HEADERS)
                return replace(
                    claim, expected=[expected], key_tags=[template.key_tag], macs=(), delivery=delivery
                )
        return claim

    def _templates_for(self, request: RequestView) -> Sequence[Template]:
        """Return one `Template` for each secret, set up with the hash that this request is signed with.

        Twilio signs with SHA-1 by default, and names SHA-256 in a header when it uses that. A `Template` has
        one fixed hash, so this class keeps a set of them for each hash.
        """
        settings = request.header("X-Twilio-Webhooks-Signature-Settings") or ""
        is_sha256 = "algorithm=hmac_sha256" in settings.lower().replace(" ", "").split(",")
        return (self._with_sha256 if is_sha256 else self)._for_each_secret()
