"""Binance: https://github.com/binance/binance-spot-api-docs"""

import re

from .._core.errors import InvalidSignature
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.headers import unknown_key
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.signature import Signature
from .._template.bases import NamedTemplate
from .._template.field_functions import decoded_parameters
from ._exchanges import check_not_a_private_key, checked_receive_window

_KEY_HEADER = "X-MBX-APIKEY"
# These endpoints are public. Binance refuses a parameter that an endpoint does not know, so a call to one of
# them must carry no `timestamp` and no `signature`.
_PUBLIC = {
    f"/api/v3/{name}"
    for name in (
        *("aggTrades", "avgPrice", "depth", "exchangeInfo", "executionRules", "klines", "ping"),
        *("referencePrice", "referencePrice/calculation", "ticker", "ticker/24hr", "ticker/bookTicker"),
        *("ticker/price", "ticker/tradingDay", "time", "trades", "uiKlines"),
    )
}
_KEY_ONLY = {"/api/v3/historicalBlockTrades", "/api/v3/historicalTrades", "/api/v3/userDataStream"}


def _has_a_timestamp_or_signature(request: RequestView) -> bool:
    return any(name in ("timestamp", "signature") for name, _ in decoded_parameters(request))


class Binance(NamedTemplate):
    """Signs calls to Binance's Spot API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Binance

        auth = HttpxAuth(Binance.from_env())
        response = httpx.get("https://api.binance.com/api/v3/account", auth=auth)

    Only HMAC keys work, and not RSA or Ed25519 keys.

    A call for market data, such as `/api/v3/klines`, is sent unsigned, as Binance requires. A path that this
    class does not know is signed. This class adds `timestamp` and `signature` at the end of the query, so do
    not put a `timestamp` in a form body, or the call will carry two.

    Binance accepts a call for 5 s. To allow more, send `recvWindow` (in milliseconds) yourself, and pass the
    same time here as `window` (in seconds).

    Args:
        key_id: The API key.
        secret: The secret key that belongs to the API key.
        window: How long Binance accepts a call after it is signed, in seconds; 5 by default. This value is
            not sent to Binance.

    `from_env()` reads `BINANCE_API_KEY` and `BINANCE_API_SECRET`.
    """

    variables = {"key_id": "BINANCE_API_KEY", "secret": "BINANCE_API_SECRET"}
    cli_name = "binance"
    window: float = 5
    window_ahead = 1
    single_use = False
    retry_on = (
        Rejection("timestamp", status=400, code_at=("code", -1021)),
        *wrong_key_codes("code", -1022, -2008, -2014, -2015),
    )
    _wrong_key_reply = json_reply(400, {"code": -1022, "msg": "Signature for this request is not valid."})

    def __init__(self, key_id: str, secret: Secret, *, window: float = 5) -> None:
        check_not_a_private_key(secret)
        self.window = checked_receive_window(window)
        super().__init__(
            secret,
            key_id=key_id,
            message="{query}{body}",
            headers={_KEY_HEADER: "{key_id}"},
            query={"timestamp": "{timestamp}", "signature": "{signature}"},
            timestamp="ms",
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if self._vendor_wants_signed(request):
            return super().build(request, timestamp, nonce)
        return Signature({_KEY_HEADER: str(self.key_id)} if request.path in _KEY_ONLY else {}, [])

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        request = refusal.request
        if not self._vendor_wants_signed(request) and _has_a_timestamp_or_signature(request):
            return json_reply(400, {"code": -1104, "msg": "Not all sent parameters were read."})
        if request.path not in _PUBLIC and request.header(_KEY_HEADER) != self.key_id:
            return json_reply(401, {"code": -2015, "msg": "Invalid API-key, IP, or permissions for action."})
        return super().stand_in_refusal(refusal)

    def _window_asked_for(self, request: RequestView) -> float | None:
        asked = dict(decoded_parameters(request, form=True)).get("recvWindow", "")
        return min(float(asked) / 1000, 60) if re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,3})?", asked) else None

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        return request.path not in _PUBLIC and request.path not in _KEY_ONLY

    def _check_as_the_vendor(self, request: RequestView) -> None:
        if not self._vendor_wants_signed(request) and _has_a_timestamp_or_signature(request):
            raise InvalidSignature("this path takes no timestamp and no signature")
        if request.path in _KEY_ONLY and request.header(_KEY_HEADER) != self.key_id:
            raise unknown_key()
