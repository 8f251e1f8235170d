"""Hawk request authentication. Signed responses and bewits (Hawk's signed URLs) are not supported."""

import hashlib
import hmac
import re
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from .._core.encodings import ENCODERS
from .._core.errors import InvalidSignature
from .._core.request import RequestView, to_bytes
from .._core.settings import (
    Secret,
    checked_id,
    choose,
)
from .._core.time_formats import ServerTime
from .._core.urls import without_empty_query
from .._retry.answers import Answer
from .._retry.rejections import USUAL_REJECTIONS, Rejection, wrong_key
from .._schemes.headers import attributes_of, malformed, parse_attributes, unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_base64 = ENCODERS["base64"]
_SECONDS = r"[0-9]{1,16}"


class Hawk(Scheme):
    """Signs and verifies requests with Hawk, including the hash of the body.

    When a Hawk server refuses a stale timestamp, it sends its own time with a MAC of that time. That time is
    used to correct later timestamps only if the MAC is right.

    `from_env()` reads `HAWK_KEY_ID` and `HAWK_SECRET`.

    Args:
        key_id: The id of the Hawk credentials.
        secret: The key of the Hawk credentials.
        digest: The hash for the HMAC and for the body: `"sha256"` or `"sha1"`.
    """

    window = 60
    single_use = True
    retry_on = (
        Rejection("timestamp", header=("WWW-Authenticate", 'tsm="')),
        Rejection("timestamp", header=("WWW-Authenticate", "Stale timestamp")),
        Rejection("replay", header=("WWW-Authenticate", "Invalid nonce")),
        *USUAL_REJECTIONS,
        wrong_key("Bad mac", "Unknown credentials"),
    )
    never_retry = ("Bad mac", "Bad payload hash", "Unknown credentials", "invalid signature")
    variables: ClassVar[Mapping[str, str]] = {"key_id": "HAWK_KEY_ID", "secret": "HAWK_SECRET"}
    cli_name = "hawk"
    _wrong_key_reply = json_reply(
        401,
        {"statusCode": 401, "error": "Unauthorized", "message": "Bad mac"},
        {"WWW-Authenticate": 'Hawk error="Bad mac"'},
    )

    def __init__(self, key_id: str, secret: Secret, *, digest: Literal["sha256", "sha1"] = "sha256") -> None:
        choose("digest", digest, {"sha256": "sha256", "sha1": "sha1"})
        super().__init__(secret, key_id=checked_id("key_id", key_id), digest=digest)

    def rewrite(self, target: str) -> str:
        return without_empty_query(target)

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        sent = {
            "id": self.key_id or "",
            "ts": str(int(timestamp)),
            "nonce": nonce,
            "hash": self._hash(request),
        }
        message = _normalized(request, sent)
        sent["mac"] = _base64(self.mac(message))
        listed = ", ".join(f'{name}="{value}"' for name, value in sent.items())
        return Signature({"Authorization": f"Hawk {listed}"}, [message])

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [_attributes(request)["id"]]

    def read(self, request: RequestView) -> Claim:
        sent = _attributes(request)
        if sent["id"] != self.key_id:
            raise unknown_key()
        if (request.body.size or "hash" in sent) and sent.get("hash") != self._hash(request):
            raise InvalidSignature(
                "the payload hash is missing, or does not match the body and its Content-Type"
            )
        message = _normalized(request, sent)
        return Claim(
            offered=[sent["mac"]],
            expected=[_base64(self.mac(message))],
            parts=[message],
            timestamp=int(sent["ts"]),
            # Other Hawk clients make short nonces that are unique only for one timestamp. The verifier
            # therefore remembers the two together, or it could mistake a new request for a replay.
            nonce=f"{sent['ts']} {sent['nonce']}",
        )

    def time_stated_in(self, answer: Answer) -> ServerTime | None:
        challenge = parse_attributes(answer.headers.get("www-authenticate", ""), "Hawk") or {}
        if "ts" not in challenge:
            return super().time_stated_in(answer)
        if re.fullmatch(_SECONDS, challenge["ts"]) and hmac.compare_digest(
            to_bytes(challenge.get("tsm", "")), self.time_mac(int(challenge["ts"])).encode()
        ):
            return ServerTime(int(challenge["ts"]), 1)
        # The stated time failed its check, so the Date header is ignored too: anyone who could forge the time
        # could also forge that header.
        return None

    def time_mac(self, seconds: int) -> str:
        """Return the MAC of a server's time, which is given as Unix `seconds`.

        A Hawk server sends this MAC as `tsm`, to prove that the time comes from a holder of the secret.
        """
        return _base64(self.mac(b"hawk.1.ts\n%d\n" % seconds))

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        if refusal.reason != "timestamp":
            return super().stand_in_refusal(refusal)
        now = int(refusal.now)
        challenge = f'Hawk ts="{now}", tsm="{self.time_mac(now)}", error="Stale timestamp"'
        return json_reply(401, {"error": "Stale timestamp"}, {"WWW-Authenticate": challenge})

    def _hash(self, request: RequestView) -> str:
        hasher = hashlib.new(self._digest_name, to_bytes(f"hawk.1.payload\n{request.media_type}\n"))
        for chunk in request.body:
            hasher.update(chunk)
        hasher.update(b"\n")
        return _base64(hasher.digest())


def _attributes(request: RequestView) -> dict[str, str]:
    sent = attributes_of(request, "Hawk", ["id", "ts", "nonce", "mac"])
    if not re.fullmatch(_SECONDS, sent["ts"]):
        raise malformed("Authorization")
    return sent


def _normalized(request: RequestView, sent: Mapping[str, str]) -> bytes:
    name = request.hostname
    port = request.host[len(name) + 1 :] or ("443" if request.origin.scheme == "https" else "80")
    lines = [
        "hawk.1.header",
        sent["ts"],
        sent["nonce"],
        request.method,
        request.target,
        name.strip("[]"),
        port,
    ]
    lines += sent.get("hash", ""), sent.get("ext", "")
    if "app" in sent:
        lines += sent["app"], sent.get("dlg", "")
    return to_bytes("".join(f"{line}\n" for line in lines))
