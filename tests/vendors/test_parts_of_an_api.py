"""No call is signed that its vendor would read as another one, or that it signs in another way."""

import json
import re

import httpx
import pytest
from sdks import REGISTRY

from hmac_auth_clients import ConfigError, HttpxAuth, InvalidSignature, Verifier, vendors
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID
from support.clients import Ask
from support.exchanges import SECRET, Exchange
from support.schemes import ROOT
from support.tables import row, table
from support.vendors import build, scheme_of

CANCEL_ALL = "/exchange/v1/private/cancel-all-orders"
BTC = {"instrument_name": "BTC_USD"}


def scheme_for(name):
    return getattr(vendors, name)(KEY_ID, SECRET)


@table(
    row("at the top of the JSON", options={"json": BTC}),
    row("in the query", options={"params": BTC}),
    row("in the query, beside an id", options={"params": BTC, "json": {"id": 1}}),
    row("beside a null", options={"json": BTC | {"params": None}}),
    row("beside empty params", options={"json": BTC | {"params": {}}}),
    row("in the query, beside other params", options={"params": BTC, "json": {"params": {"type": "LIMIT"}}}),
    row(
        "a Futures key check",
        name="Kraken",
        method="GET",
        path="/api/auth/v1/api-keys/v3/check",
        cure="Futures",
    ),
    row("a Futures order", name="Kraken", path="/derivatives/api/v3/sendorder", cure="Futures"),
    row("Futures accounts", name="Kraken", method="GET", path="/derivatives/api/v3/accounts", cure="Futures"),
    row("Futures history", name="Kraken", method="GET", path="/api/history/v3/account-log", cure="Futures"),
    name="CryptoCom",
    method="POST",
    path=CANCEL_ALL,
    options={},
    cure='under "params"',
)
def test_such_a_call_is_refused_before_it_is_sent(client, running, name, method, path, options, cure):
    server = running(Exchange(name))
    with pytest.raises(ConfigError, match=cure):
        client.send(client.auth(scheme_for(name)), method, server.url + path, **options)
    assert server.seen == []


@pytest.mark.parametrize(
    "body",
    [
        None,
        {},
        {"id": 7, "method": "private/cancel-all-orders"},
        {"params": BTC},
        {"params": {}, "trace": "1"},
    ],
)
def test_crypto_com_still_takes_a_call_with_no_parameters_or_with_them_in_place(running, body):
    server = running(Exchange("CryptoCom"))
    httpx.post(server.url + CANCEL_ALL, json=body, auth=HttpxAuth(scheme_for("CryptoCom")))
    assert server.verdicts == ["accepted"]
    assert json.loads(server.seen[0].body)["params"] == (body or {}).get("params", {})


def test_bitfinex_refuses_version_1_only_at_its_own_host():
    scheme = scheme_for("Bitfinex")
    with pytest.raises(ConfigError, match="/v2/auth/"):
        scheme.sign("POST", "https://api.bitfinex.com/v1/order/new")
    assert not scheme.sign("GET", "https://api.bitfinex.com/v1/pubticker/btcusd").headers
    assert scheme.sign("POST", "https://gateway.test/v1/order/new").headers


FUTURES_DATA = ["tickers/PF_XBTUSD", "orderbook?symbol=a", "history", "instruments/status", "feeschedules"]
PREDICTION_DATA = [
    *("events", "events/BTC/strike", "events/upcoming", "categories", "volume/2026-01-01/hourly", "terms"),
    *("maker-rebate/rates", "liquidity-rewards/config", "liquidity-rewards/events"),
]


@pytest.mark.parametrize(
    ("name", "target"),
    [
        *(("Kraken", f"/derivatives/api/v3/{rest}") for rest in FUTURES_DATA),
        ("Kraken", "/api/history/v3/market/PF_XBTUSD/orders"),
        ("Kraken", "/api/charts/v1/trade/PF_XBTUSD/1m"),
        *(("Gemini", f"/v1/prediction-markets/{rest}") for rest in PREDICTION_DATA),
    ],
)
def test_market_data_is_left_alone(running, name, target):
    server = running(Exchange(name))
    httpx.get(server.url + target, auth=HttpxAuth(scheme_for(name)))
    assert [(seen.verdict, seen.target, seen.body) for seen in server.seen] == [("unsigned", target, b"")]


@table(
    row(name="Kraken", method="POST", target="/0/private/GetUser?user=ann%20lee"),
    row(name="Kraken", target="/funding/v1/methods?asset=BTC"),
    row(name="Gemini", target="/v1/perpetuals/fundingpaymentreport/records.json?fromDate=2026-01-01"),
    row(name="Gemini", target="/v1/perpetuals/fundingpaymentreport/records.xlsx?numRows=5"),
    row(name="Gemini", method="POST", target="/v1/perpetuals/fundingPayment?since=1"),
    row(name="Gemini", target="/v1/prediction-markets/terms/status"),
    row(name="Gemini", target="/v1/prediction-markets/liquidity-rewards/summary/daily"),
    row(name="Gemini", method="POST", target="/v1/prediction-markets/events"),
    method="GET",
)
def test_a_private_call_is_signed_as_its_part_of_the_api_wants(client, running, name, method, target):
    scheme = scheme_for(name)
    server, stand_in = running(Exchange(name)), running(LocalVendor(scheme))
    for url in (server.url, stand_in.url):
        client.send(client.auth(scheme), method, url + target)
    assert (server.verdicts, [each.accepted for each in stand_in.requests]) == (["accepted"], [True])


def test_krakens_funding_calls_keep_their_bodies_and_take_turns_with_the_others(client, running):
    server, body = running(Exchange("Kraken", delay=0.01)), b'{"amount": 1.10}'
    funding = server.url + "/funding/v1/withdrawals"
    asks = [Ask("POST", funding, body), Ask("GET", funding), Ask("POST", server.private)] * 5
    client.gather(client.auth(scheme_for("Kraken"), retry=False), asks)
    assert server.verdicts == ["accepted"] * 15
    assert {seen.body for seen in server.seen if "funding" in seen.target} == {body, b""}


@table(
    row(name="Kraken", target="/0/private/GetUser?user=ann"),
    row(name="Kraken", target="/funding/v1/methods?user=ann"),
    row(name="Gemini", target="/v1/perpetuals/fundingpaymentreport/records.json?user=ann"),
)
def test_a_verifier_refuses_a_changed_query(name, target):
    scheme = scheme_for(name)
    signed = scheme.sign("POST", target)
    with pytest.raises(InvalidSignature):
        Verifier(scheme).verify("POST", target.replace("ann", "bob"), signed.headers, signed.body)


def test_and_a_funding_calls_body_that_has_been_moved_into_its_nonce():
    scheme = scheme_for("Kraken")
    headers = scheme.sign("POST", "/funding/v1/a", b"a=1&b=2").headers
    with pytest.raises(InvalidSignature):
        Verifier(scheme).verify(
            "POST", "/funding/v1/a", headers | {"API-Nonce": headers["API-Nonce"] + "a=1&"}, b"b=2"
        )


@table(
    row(name="Okx"),
    row(name="Blokko"),
    row("a signature in the query", name="Binance", target="/api/v3/order?symbol=A"),
    row("a signature in the body", name="Kraken", target="/0/private/Balance"),
    row("a signed host", name="Bitstamp", host="vendor.test"),
    row("market data", name="Binance", target="/api/v3/time", is_signed=False),
    target="/api/v5/balance?a=1",
    host=None,
    is_signed=True,
)
def test_the_manuals_recipe_for_a_gateway_that_strips_a_prefix(name, target, host, is_signed):
    def gateway(request):
        assert request.url.path.startswith("/egress/okx/api" if name != "Kraken" else "/egress/okx/0")
        url = vendor.url + request.url.raw_path.decode().removeprefix("/egress/okx")
        headers = {**request.headers, "host": "vendor.test"}
        return httpx.Response(httpx.post(url, headers=headers, content=request.content).status_code)

    recipe = re.search(r"^PREFIX = .*?return signature$", (ROOT / "docs/stacks.md").read_text(), re.M | re.S)[
        0
    ]
    if host:
        recipe = recipe.replace("(PREFIX))", f"(PREFIX), adding={{'Host': {host!r}}})")
    names, events = {"Okx": getattr(vendors, name)}, []
    exec(recipe, names)
    scheme = build(names["OkxByGateway"], REGISTRY[name].credentials)
    auth = HttpxAuth(scheme, retry=False, on_event=events.append)
    with (
        LocalVendor(scheme_of(name)) as vendor,
        httpx.Client(transport=httpx.MockTransport(gateway)) as client,
    ):
        client.post(f"https://gateway.test/egress/okx{target}", auth=auth)
    assert ([each.accepted for each in vendor.requests], bool(events)) == ([True], is_signed)
