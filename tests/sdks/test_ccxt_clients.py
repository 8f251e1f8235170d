"""What ccxt's client really sends to loopback for four exchanges, beside what our auth makes httpx send."""

import json
import os

import httpx
import pytest

from hmac_auth_clients import HttpxAuth
from sdks import REGISTRY
from sdks.loopback import Recorder

from support.vendors import scheme_of

pytestmark = pytest.mark.skipif(not os.environ.get("WITH_SDKS"), reason="`make test-sdks` runs these")

NOW = 1_700_000_000_123
AWKWARD = "a b+$:@é"
ORDERS = [{"side": "BUY", "price": "1.10"}, {"side": "SELL", "client_oid": AWKWARD}]
# ccxt's name for the exchange and for the operation, its parameters, and our path and arguments for the same.
CALLS = [
    ("Kraken", "privatePostBalance", {}, "/0/private/Balance", {}),
    ("Kraken", "privatePostAddOrder", {"price": "1.10", "cl_ord_id": "a$:@é"}, "/0/private/AddOrder", "data"),
    ("Kraken", "privatePostAddOrderBatch", {"orders": ORDERS}, "/0/private/AddOrderBatch", "json"),
    ("Kraken", "publicGetTicker", {"pair": "XBTUSD"}, "/0/public/Ticker", "params"),
    ("Bitfinex", "privatePostAuthRWallets", {}, "/v2/auth/r/wallets", "json"),
    ("Bitfinex", "privatePostAuthWOrderSubmit", {"meta": {"a": AWKWARD}}, "/v2/auth/w/order/submit", "json"),
    ("Bitfinex", "publicGetTickers", {"symbols": "tBTCUSD"}, "/v2/tickers", "params"),
    ("Gemini", "privatePostV1Balances", {}, "/v1/balances", "json"),
    (
        "Gemini",
        "privatePostV1OrderNew",
        {"options": ["a"], "client_order_id": AWKWARD},
        "/v1/order/new",
        "json",
    ),
    ("Gemini", "publicGetV1Symbols", {}, "/v1/symbols", "params"),
    ("CryptoCom", "v1PrivatePostPrivateUserBalance", {}, "/private/user-balance", {}),
    (
        "CryptoCom",
        "v1PrivatePostPrivateCreateOrderList",
        {"order_list": ORDERS, "a": "1"},
        "/private/create-order-list",
        "json",
    ),
    ("CryptoCom", "v1PublicGetPublicGetTickers", {"instrument_name": "A_B"}, "/public/get-tickers", "params"),
]
CLIENTS_OWN = {"host", "user-agent", "accept", "accept-encoding", "connection"}


def comparable(seen, name):
    headers = {key: value for key, value in seen.headers.items() if key not in CLIENTS_OWN}
    # Crypto.com signs the members and not the text, so their order is free.
    body = json.loads(seen.body) if name == "CryptoCom" and seen.body else seen.body
    return seen.method, seen.target, headers, body


@pytest.mark.parametrize(("name", "operation", "parameters", "path", "keyword"), CALLS)
def test_the_same_request_arrives(name, operation, parameters, path, keyword):
    import ccxt

    keys = REGISTRY[name].credentials
    exchange = getattr(ccxt, name.lower())({"apiKey": keys["key_id"], "secret": keys["secret"]})
    exchange.enableRateLimit, exchange.nonce = False, lambda: NOW
    # How ccxt and httpx spell JSON depends on their releases and on orjson, so both are given one spelling.
    exchange.json = spelt = lambda document: json.dumps(document, separators=(",", ":"), ensure_ascii=False)
    options = {keyword: parameters} if keyword else {}
    if keyword == "json":
        document = {"params": parameters} if name == "CryptoCom" else parameters
        options = {"content": spelt(document), "headers": {"Content-Type": "application/json"}}
    scheme = scheme_of(name, nonce_unit="ms") if name == "Bitfinex" else scheme_of(name)
    auth = HttpxAuth(scheme, clock=lambda: NOW / 1000, nonce=lambda: str(NOW))
    with Recorder(b'{"code": 0}' if name != "Bitfinex" else b"[]") as server:
        exchange.urls["api"] = dict.fromkeys(exchange.urls["api"], server.url)
        getattr(exchange, operation)(parameters)
        httpx.request(server.seen[0].method, server.url + path, auth=auth, **options)
    theirs, ours = (comparable(seen, name) for seen in server.seen)
    assert ours == theirs
