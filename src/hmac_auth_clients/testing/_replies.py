"""How each vendor words its answers. What a client must recognise comes from the scheme's own rules."""

import json
import secrets
from typing import NamedTuple

from .._core.errors import MissingSignature, ReplayedRequest, StaleTimestamp, VerificationError
from .._core.request import RequestView
from .._schemes.aws import AwsSigV4
from .._schemes.base import Scheme
from .._schemes.vendors import Bloonio, Bluefin, KeyAux


class Reply(NamedTuple):
    status: int
    headers: dict[str, str]
    body: bytes


def json_reply(status: int, document: object, headers: dict[str, str] | None = None) -> Reply:
    body = json.dumps(document, separators=(",", ":")).encode()
    return Reply(status, {"Content-Type": "application/json", **(headers or {})}, body)


def acceptance(scheme: Scheme, request: RequestView) -> Reply:
    if not isinstance(scheme, Bloonio):
        return json_reply(200, {"success": True})
    if (request.method, request.path) == ("POST", "/api/v1/relay/prepare-pairing"):
        return _bloonio(201, "Created", {"pairing_proof": secrets.token_urlsafe(), "expires_in": 300})
    return _bloonio(200, "OK", {})


def refusal(scheme: Scheme, error: VerificationError) -> Reply:
    if isinstance(scheme, Bluefin):
        return json_reply(401, {"success": False, "errMessage": "Authentication required.", "errCode": 1003})
    reason, message = _describe(error)
    rule = next((rule for rule in scheme.retry_on if reason and rule.reason in (reason, "unspecified")), None)
    status = rule.statuses[0] if rule and rule.statuses else 401
    if rule and rule.phrases and not any(phrase.lower() in message for phrase in rule.phrases):
        message = rule.phrases[0]
    if isinstance(scheme, Bloonio):
        return _bloonio(status, message, None)
    if isinstance(scheme, KeyAux):
        return json_reply(status, {"error": message.replace(" ", "_")})
    if isinstance(scheme, AwsSigV4):
        code = message if rule else "SignatureDoesNotMatch"
        return Reply(403, {"Content-Type": "application/xml"}, f"<Error><Code>{code}</Code></Error>".encode())
    code_member = dict([rule.code]) if rule and rule.code else {}
    return json_reply(
        status, {"error": message} | code_member, dict([rule.header]) if rule and rule.header else {}
    )


def _describe(error: VerificationError) -> tuple[str | None, str]:
    if isinstance(error, StaleTimestamp):
        return "timestamp", "timestamp out of window"
    if isinstance(error, ReplayedRequest):
        return "replay", "replay detected"
    return None, "missing signature" if isinstance(error, MissingSignature) else "invalid signature"


def _bloonio(status: int, message: str, data: object) -> Reply:
    return json_reply(
        status, {"success": status < 400, "status_code": status, "message": message, "data": data}
    )
