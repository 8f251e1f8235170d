"""Kraken's spot API: https://docs.kraken.com/exchange/guides/rest/authentication"""

import base64
import hashlib
import re
from collections.abc import Sequence

from .._core.body import Body
from .._core.body_fields import FORM, JSON, is_json
from .._core.errors import ConfigError, InvalidSignature
from .._core.request import RequestView, to_bytes, to_text
from .._core.settings import Secret, checked_id
from .._retry.answers import Answer
from .._retry.evidence import READS
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.headers import required_header, unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.rising_nonce import NonceUnit, RisingNonce
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_NONCE_FIELD = re.compile(rb"&nonce=([^&]*+)")
# The funding API takes the nonce in a header, and not in the body.
_FUNDING = "/funding/v1/"
_FUTURES = ("/derivatives/", "/api/auth/", "/api/charts/", "/api/history/")
# The GETs of Kraken Futures that need a key. Any other GET is taken for market data, so that a program which
# reads some that we don't know of keeps working.
_PRIVATE_FUTURES_READ = re.compile(
    r"""/api/auth/ | /(?: derivatives/api | api/history )/v[0-9]+/
        (?: account-?log\w* | accounts | assignmentprogram | executions | feeschedules/volumes | fills
          | leveragepreferences | notifications | openorders | openpositions | orders | pnlpreferences
          | portfolio-margining | positions | rfq-assignment | rfqs/open-offers | self-trade-strategy
          | subaccounts? | transfers | triggers | unwindqueue )
        (?:/|$)""",
    re.VERBOSE,
)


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
    and waits for no turn. For the funding API, under `/funding/v1/`, the nonce goes in the `API-Nonce` header
    and your body is left as it is.

    Kraken Futures has other keys and signs in another way. Its market data is sent unsigned, and a private
    call to it raises `ConfigError`.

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
        if request.path.startswith(_FUTURES):
            raise ConfigError(
                "Kraken signs only for the spot API, and Kraken Futures has other keys and another signature;"
                " give this call an auth of its own, such as one with a Scheme subclass that you write"
            )
        if request.path.startswith(_FUNDING):
            parts, signature = self._sign(request.target, nonce, request.body)
            return Signature({"API-Key": str(self.key_id), "API-Nonce": nonce, "API-Sign": signature}, parts)
        if is_json(request.body, request.media_type):
            media_type, body = JSON, request.json_with({"nonce": nonce})
        else:
            media_type, body = FORM, request.form_with({"nonce": nonce})
        parts, signature = self._sign(request.target, nonce, Body(body))
        headers = {"API-Key": str(self.key_id), "API-Sign": signature, "Content-Type": media_type}
        return Signature(headers, parts, to_bytes(nonce) + body, body=body)

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [required_header(request, "API-Key")]

    def read(self, request: RequestView) -> Claim:
        offered = required_header(request, "API-Sign")
        if self.key_id not in self.key_ids_in(request):
            raise unknown_key()
        is_funding = request.path.startswith(_FUNDING)
        nonce = _nonce_in_the_header(request) if is_funding else _nonce_in_the_body(request)
        parts, expected = self._sign(request.target, nonce, request.body)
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
        if request.path.startswith(_FUTURES):
            return request.method not in READS or bool(_PRIVATE_FUTURES_READ.match(request.path))
        return not request.path.startswith("/0/public/")

    def _sign(self, target: str, nonce: str, body: Body) -> tuple[list[bytes], str]:
        nonce_and_body = hashlib.sha256(to_bytes(nonce))
        for chunk in body:
            nonce_and_body.update(chunk)
        parts = [to_bytes(target), nonce_and_body.digest()]
        return parts, base64.b64encode(self.mac(*parts)).decode()


def _nonce_in_the_header(request: RequestView) -> str:
    nonce = required_header(request, "API-Nonce")
    # The nonce and the body are hashed with nothing between them. Unless the nonce is held to its digits,
    # the start of a body could be moved to it, and the signature would still match.
    if not (nonce.isascii() and nonce.isdecimal()):
        raise InvalidSignature("the API-Nonce header is not a number")
    return nonce


def _nonce_in_the_body(request: RequestView) -> str:
    if is_json(request.body, request.media_type):
        nonce = request._json_object().get("nonce")
    else:
        field = _NONCE_FIELD.search(b"&" + bytes(request.body))
        nonce = field and to_text(field[1])
    if not (nonce and isinstance(nonce, str)):
        raise InvalidSignature("the body has no nonce")
    return nonce
