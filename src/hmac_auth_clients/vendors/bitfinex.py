"""Bitfinex's API, version 2: https://docs.bitfinex.com/docs/rest-auth"""

from .._core.errors import ConfigError
from .._core.request import RequestView
from .._core.settings import Secret
from .._retry.answers import Answer
from .._retry.rejections import Rejection, wrong_key_codes
from .._schemes.replies import Refusal, Reply, json_reply
from .._schemes.rising_nonce import NonceUnit, RisingNonce
from .._schemes.signature import Signature
from .._template.bases import NamedTemplate


def _is_for_version_1(request: RequestView) -> bool:
    # The host is checked too, because a gateway of the user's may well have paths that start in this way.
    return request.path.startswith("/v1/") and request.header("Host") == "api.bitfinex.com"


class Bitfinex(NamedTemplate):
    """Signs calls to version 2 of Bitfinex's API.

    Example:
        import httpx
        from hmac_auth_clients import HttpxAuth
        from hmac_auth_clients.vendors import Bitfinex

        auth = HttpxAuth(Bitfinex.from_env())
        response = httpx.post("https://api.bitfinex.com/v2/auth/r/wallets", json={}, auth=auth)

    Give a call's parameters with `json=`. Bitfinex answers most errors with a 500 and a list, like
    `["error", 10020, "symbol: invalid"]`.

    Bitfinex refuses a nonce that is not higher than the last to arrive, so the calls of one key take turns.
    Processes that share a key must also share a `ledger`. Market data, which is all of `/v2/` outside
    `/v2/auth/`, is sent unsigned and waits for no turn. So is that of version 1, whose private calls raise
    `ConfigError`.

    Args:
        key_id: The API key.
        secret: The API key's secret.
        nonce_unit: The unit in which the nonce counts the time. A key that has been used with a finer unit
            refuses a coarser one for good. Bitfinex's own SDK uses `"us"`, and ccxt uses `"ms"`.
        turn_timeout: How many seconds a call may wait for its turn, before it fails with `TurnTimeout`.

    `from_env()` reads `BITFINEX_API_KEY` and `BITFINEX_API_SECRET`.
    """

    variables = {"key_id": "BITFINEX_API_KEY", "secret": "BITFINEX_API_SECRET"}
    cli_name = "bitfinex"
    retry_on = (
        Rejection("replay", status=500, code_at=("[1]", 10114)),
        *wrong_key_codes("[1]", 10100, status=500),
    )

    def __init__(
        self, key_id: str, secret: Secret, *, nonce_unit: NonceUnit = "us", turn_timeout: float = 30
    ) -> None:
        if nonce_unit in ("10ns", "ns"):
            raise ConfigError("Bitfinex takes no nonce above 2**53, so nonce_unit can be no finer than 'us'")
        super().__init__(
            secret,
            key_id=key_id,
            message="/api{path}{nonce}{body}",
            headers={"bfx-apikey": "{key_id}", "bfx-nonce": "{nonce}", "bfx-signature": "{signature}"},
            digest="sha384",
            nonce=RisingNonce(nonce_unit, timeout=turn_timeout),
        )

    def build(self, request: RequestView, timestamp: float, nonce: str) -> Signature:
        if not self._vendor_wants_signed(request):
            return Signature({}, [])
        if _is_for_version_1(request):
            raise ConfigError(
                "Bitfinex signs only for version 2 of the API, and version 1 has another signature; use the"
                " same call under /v2/auth/"
            )
        return super().build(request, timestamp, nonce)

    def stand_in_success(self, request: RequestView) -> Reply:
        return json_reply(200, [])

    def stand_in_refusal(self, refusal: Refusal) -> Reply:
        error = [10114, "nonce: small"] if refusal.reason else [10100, "apikey: invalid"]
        return json_reply(500, ["error", *error])

    def _advice_on(self, answer: Answer, *, may_quote: bool = False) -> str | None:
        if answer.at("[0]") != "error" or any(rule.matches(answer) for rule in self.retry_on):
            return None
        return "Bitfinex gives its ordinary errors with a 500. The answer's code and text say what is wrong."

    def _vendor_wants_signed(self, request: RequestView) -> bool:
        if _is_for_version_1(request):
            return request.method != "GET"
        return request.path.startswith("/v2/auth/") or not request.path.startswith("/v2/")
