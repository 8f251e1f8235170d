"""Gemini's exchange API: https://developer.gemini.com/authentication/api-key"""

import base64
import re
from collections.abc import Sequence

from .._core.body import Body
from .._core.body_fields import json_object, json_with
from .._core.errors import InvalidSignature
from .._core.request import RequestView
from .._core.settings import Secret, checked_flag, checked_id
from .._core.time_formats import ServerTime
from .._retry.answers import Answer
from .._retry.rejections import Reason, Rejection, wrong_key_codes
from .._schemes.headers import required_header, unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.rising_nonce import NonceUnit, RisingNonce
from .._schemes.scheme import Scheme
from .._schemes.signature import Claim, Signature

_MARKET_DATA = re.compile(
    r"""/v[12]/ (?: auction | book | candles | derivatives/candles | earn/rates | feepromos | fundingamount
                  | pricefeed | pubticker | riskstats | staking/rates | symbols | ticker | trades )
        (?:/|$)
      | /v1/prediction-markets/ (?: (?: events | volume ) (?:/|$)
                                  | (?: categories | terms | maker-rebate/rates
                                      | liquidity-rewards/(?: config | events ) ) /?$ )""",
    re.VERBOSE,
)
_FUNDING_REPORTS = tuple(f"/v1/perpetuals/fundingpaymentreport/records.{kind}" for kind in ("json", "xlsx"))


def _request_named(request: RequestView) -> str:
    """Return the payload's `request`. It has the query only for the two funding reports."""
    return request.target if request.path in _FUNDING_REPORTS else request.path


class Gemini(Scheme):
    """Signs calls to the API of Gemini, the exchange.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Gemini

        auth = HttpxAuth(Gemini.from_env())
        response = httpx.post("https://api.gemini.com/v1/mytrades", json={"symbol": "btcusd"}, auth=auth)

    Give a call's parameters with `json=`, and leave out `request` and `nonce`. This class adds those two, and
    sends the whole in `X-GEMINI-PAYLOAD`, where Gemini reads it. Your JSON also stays in the body, as text.

    Gemini refuses a nonce that is not higher than the last to arrive, so the calls of one key take turns.
    Processes that share a key must also share a `ledger`. A GET for market data, such as
    `/v1/pubticker/btcusd`, is sent unsigned and waits for no turn. A path that this class does not know is
    signed.

    Args:
        key_id: The API key.
        secret: The API key's secret.
        time_nonce: Whether the key was made with Gemini's option for a time-based nonce. The nonce is then
            the time in seconds, calls take no turns, and the next two arguments have no effect.
        nonce_unit: The unit in which a rising nonce counts the time. A key that has been used with a finer
            unit refuses a coarser one for good.
        turn_timeout: How many seconds a call may wait for its turn, before it fails with `TurnTimeout`.

    `from_env()` reads `GEMINI_EXCHANGE_API_KEY` and `GEMINI_EXCHANGE_API_SECRET`.
    """

    # `GEMINI_API_KEY` is avoided, because it usually holds the key of Google's Gemini, which we would send.
    variables = {"key_id": "GEMINI_EXCHANGE_API_KEY", "secret": "GEMINI_EXCHANGE_API_SECRET"}
    cli_name = "gemini"

    def __init__(
        self,
        key_id: str,
        secret: Secret,
        *,
        time_nonce: bool = False,
        nonce_unit: NonceUnit = "ms",
        turn_timeout: float = 30,
    ) -> None:
        super().__init__(secret, key_id=checked_id("key_id", key_id), digest="sha384")
        self._has_a_time_nonce = checked_flag("time_nonce", time_nonce)
        self.rising_nonce = None if time_nonce else RisingNonce(nonce_unit, timeout=turn_timeout)
        # Gemini does not say whether it has refused a time-based nonce for its age or as a repeat.
        reason: Reason = "unspecified" if time_nonce else "replay"
        self._set_unless_declared(
            retry_on=(
                Rejection(reason, status=(400, 401, 403), code_at=("reason", "InvalidNonce")),
                *wrong_key_codes("reason", "InvalidSignature", "InvalidApiKey"),
            ),
            window=30 if time_nonce else Scheme.window,
            has_nonce=not time_nonce,
            single_use=not time_nonce,
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if not self._vendor_wants_signed(request):
            return Signature({}, [])
        if self._has_a_time_nonce:
            nonce = str(int(timestamp))
        # Gemini's own examples call the JSON `text/plain`, so a caller may have done so too.
        media_type = request.media_type.removeprefix("text/plain")
        parameters = json_with(request.body, media_type, {"request": _request_named(request), "nonce": nonce})
        payload = base64.b64encode(parameters)
        headers = {
            "Content-Type": "text/plain",
            "X-GEMINI-APIKEY": str(self.key_id),
            "X-GEMINI-PAYLOAD": payload.decode(),
            "X-GEMINI-SIGNATURE": self.mac(payload).hex(),
        }
        return Signature(headers, [payload], parameters, body=bytes(request.body))

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        return [required_header(request, "X-GEMINI-APIKEY")]

    def read(self, request: RequestView) -> Claim:
        offered = required_header(request, "X-GEMINI-SIGNATURE")
        payload = required_header(request, "X-GEMINI-PAYLOAD").encode()
        if self.key_id not in self.key_ids_in(request):
            raise unknown_key()
        signed = json_object(Body(base64.b64decode(payload, validate=True)))
        if signed["request"] != _request_named(request):
            raise InvalidSignature("the payload was signed for another path")
        nonce = signed["nonce"]
        # Only the payload is signed, so a handler could otherwise be given a body that nobody has signed.
        added = {"request": signed["request"], "nonce": nonce}
        if request.body.size and request._json_object() | added != signed:
            raise InvalidSignature("the body does not hold the same parameters as the payload")
        return Claim(
            offered=[offered.lower()],
            expected=[self.mac(payload).hex()],
            parts=[payload],
            timestamp=float(nonce) if self._has_a_time_nonce else None,
            nonce=None if self._has_a_time_nonce else str(nonce),
        )

    def time_stated_in(self, answer: Answer) -> ServerTime | None:
        """Return the server's time as `answer` states it. With a rising nonce, no time is signed, so None."""
        return super().time_stated_in(answer) if self._has_a_time_nonce else None

    def stand_in_success(self, request: RequestView) -> Reply:
        return json_reply(200, {"result": "ok"})

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        reason = "InvalidNonce" if refusal.reason else "InvalidSignature"
        return json_reply(400, {"result": "error", "reason": reason, "message": reason})

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        if self._has_a_time_nonce or not answer.says("not within 30 seconds of server time"):
            return None
        return "this key was made for a time-based nonce, so it refuses a rising one. Pass time_nonce=True."

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        return not (request.method == "GET" and _MARKET_DATA.match(request.path))
