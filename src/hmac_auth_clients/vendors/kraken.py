"""Kraken's spot API: https://docs.kraken.com/exchange/guides/rest/authentication"""

import base64
import hashlib
import re
from collections.abc import Sequence

from .._core.body_fields import FORM, JSON, is_json
from .._core.errors import InvalidSignature
from .._core.request import RequestView, to_bytes, to_text
from .._core.settings import Secret, checked_id
from .._retry.answers import Answer
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.headers import required_header, unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.rising_nonce import NonceUnit, RisingNonce
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_NONCE_FIELD = re.compile(rb"&nonce=([^&]*+)")


class Kraken(Scheme):
    """Signs calls to Kraken's spot API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Kraken

        auth = HttpxAuth(Kraken.from_env())
        response = httpx.post("https://api.kraken.com/0/private/Balance", auth=auth)

    Give a call's parameters with `data=` or `json=`, and leave out `nonce`, which this class adds to the
    body. Kraken answers most errors with a 200, so check the list in `response.json()["error"]`.

    Kraken refuses a nonce that is not higher than the last to arrive, so the calls of one key take turns.
    Processes that share a key must also share a `ledger`. Market data, under `/0/public/`, is sent unsigned
    and waits for no turn. Kraken's futures API signs in another way, which this class does not.

    Args:
        key_id: The API key.
        secret: The private key, in base64, as Kraken shows it.
        nonce_unit: The unit in which the nonce counts the time. A key that has been used with a finer unit
            refuses a coarser one for good. ccxt and krakenex use `"ms"`, and python-kraken-sdk uses `"10ns"`.
        turns: Whether calls take turns. Pass False only if you have given the key a nonce window at Kraken.
        turn_timeout: How many seconds a call may wait for its turn, before it fails with `TurnTimeout`.

    `from_env()` reads `KRAKEN_API_KEY` and `KRAKEN_API_SECRET`.
    """

    variables = {"key_id": "KRAKEN_API_KEY", "secret": "KRAKEN_API_SECRET"}
    cli_name = "kraken"
    single_use = True
    retry_on = (
        Rejection("replay", status=200, code_at=("error[0]", "EAPI:Invalid nonce")),
        *wrong_key_codes("error[0]", "EAPI:Invalid signature", "EAPI:Invalid key", status=200),
    )

    def __init__(
        self,
        key_id: str,
        secret: Secret,
        *,
        nonce_unit: NonceUnit = "ms",
        turns: bool = True,
        turn_timeout: float = 30,
    ) -> None:
        self.rising_nonce = RisingNonce(nonce_unit, turns=turns, timeout=turn_timeout)
        super().__init__(
            secret, key_id=checked_id("key_id", key_id), digest="sha512", secret_encoding="base64"
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if not self._vendor_wants_signed(request):
            return Signature({}, [])
        if is_json(request.body, request.media_type):
            media_type, body = JSON, request.json_with({"nonce": nonce})
        else:
            media_type, body = FORM, request.form_with({"nonce": nonce})
        parts, signature = self._sign(request.path, nonce, body)
        headers = {"API-Key": str(self.key_id), "API-Sign": signature, "Content-Type": media_type}
        return Signature(headers, parts, to_bytes(nonce) + body, body=body)

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [required_header(request, "API-Key")]

    def read(self, request: RequestView) -> Claim:
        offered = required_header(request, "API-Sign")
        if self.key_id not in self.key_ids_in(request):
            raise unknown_key()
        nonce = _nonce_in_the_body(request)
        parts, expected = self._sign(request.path, nonce, bytes(request.body))
        return Claim(offered=[offered], expected=[expected], parts=parts, nonce=nonce)

    def time_stated_in(self, answer: Answer) -> None:
        """Return None, because no time is signed, and so a wrong clock can't explain a refusal."""

    def stand_in_success(self, request: RequestView) -> Reply:
        return json_reply(200, {"error": [], "result": {}})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        if refusal.reason:
            return json_reply(200, {"error": ["EAPI:Invalid nonce"]})
        is_our_key = refusal.request.header("API-Key") == self.key_id
        return json_reply(200, {"error": ["EAPI:Invalid signature" if is_our_key else "EAPI:Invalid key"]})

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        return not request.path.startswith("/0/public/")

    def _sign(self, path: str, nonce: str, body: bytes) -> tuple[list[bytes], str]:
        parts = [to_bytes(path), hashlib.sha256(to_bytes(nonce) + body).digest()]
        return parts, base64.b64encode(self.mac(*parts)).decode()


def _nonce_in_the_body(request: RequestView) -> str:
    if is_json(request.body, request.media_type):
        nonce = request._json_object().get("nonce")
    else:
        field = _NONCE_FIELD.search(b"&" + bytes(request.body))
        nonce = field and to_text(field[1])
    if not (nonce and isinstance(nonce, str)):
        raise InvalidSignature("the body has no nonce")
    return nonce
