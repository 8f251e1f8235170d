"""The schemes for the APIs in the shared `apis.json` and `more-apis.json`, against their signers' output."""

import re
from functools import partial

import pytest

from hmac_auth_clients import EdgeGrid, InvalidSignature, OAuth1, ReplayedRequest, Verifier, vendors
from hmac_auth_clients._cli.profiles import SCHEMES

from support.clients import CLIENTS
from support.schemes import vector_file
from support.servers import Proxy, Reply
from support.vendors import build

SAME_NAME = [
    *("azure-communication", "azure-cosmos", "azure-storage", "binance", "bitstamp", "bybit", "coupang"),
    *("exoscale", "fiserv", "gate", "google-maps", "hawk", "huawei-cloud", "kucoin", "lalamove", "line-pay"),
    *("logicmonitor", "modulr", "naver-cloud", "paytrail", "pusher", "rapyd", "sumsub", "tiktok-shop"),
    *("veracode", "worldline"),
]
APIS = {name: SCHEMES[name] for name in SAME_NAME} | {
    "akamai-edgegrid": EdgeGrid,
    "alibaba-acs3": vendors.AlibabaCloud,
    "binance-docs": vendors.Binance,
    "duo-v5": vendors.Duo,
    "kong-hmac-auth": vendors.Kong,
    "netsuite-tba": partial(OAuth1, digest="sha256"),
    "shopify-webhooks": vendors.Shopify,
    "tencent-tc3": vendors.TencentCloud,
    "twilio-webhooks": vendors.Twilio,
    "x-oauth1": OAuth1,
}
every_api = pytest.mark.parametrize("api", APIS)


def entries():
    return vector_file("apis.json") | vector_file("more-apis.json")


def comparable(api, target, headers):
    """The order of OAuth's and Hawk's attributes, and of parameters that are signed sorted, is free."""
    if api in ("x-oauth1", "netsuite-tba", "hawk"):
        headers = {name: sorted(re.split(r",? ", value)) for name, value in headers.items()}
    return sorted(re.split("[?&]", target)) if api in ("pusher", "huawei-cloud") else target, headers


def test_no_api_is_left_out():
    assert entries().keys() == APIS.keys()


@every_api
def test_the_vectors_reach_the_socket(client, api, serve, running):
    entry = entries()[api]
    scheme = build(APIS[api], entry["credentials"])
    server = serve("bloonio", tls=True)
    proxy = running(Proxy({443: server.port}))
    for case in entry["cases"]:
        if api == "pusher" and not case["body"]:  # its SDK hashes an empty body, and we only accept that
            continue
        auth = client.auth(
            scheme, clock=lambda case=case: case["timestamp"], nonce=lambda case=case: case["nonce"]
        )
        server.replies.append(Reply())
        options = {"skip_auto_headers": ["Content-Type"]} if client is CLIENTS["aiohttp"] else {}
        client.send(
            auth,
            case["method"],
            case["url"],
            case["body"].encode() or None,
            headers=case["headers"],
            proxy=proxy.url,
            **options,
        )
        seen, expected = server.seen[-1], case["expect"]
        sent = {name: seen.header(name.lower()) for name in expected["headers"]}
        target = expected["url"].removeprefix("https://api.vendor.example")
        assert comparable(api, seen.target, sent) == comparable(api, target, expected["headers"])
        assert seen.body == expected["body"].encode()


@every_api
def test_the_vectors_verify_once_and_not_under_another_secret(api):
    entry = entries()[api]
    credentials = entry["credentials"]
    scheme = build(APIS[api], credentials)
    other = build(APIS[api], credentials | {"secret": "abcd" + credentials["secret"]})
    for case in entry["cases"]:
        expected = case["expect"]
        request = case["method"], expected["url"], case["headers"] | expected["headers"], expected["body"]
        verifier = Verifier(scheme, clock=lambda case=case: case["timestamp"])
        assert verifier.verify(*request).key_id == scheme.key_id
        with pytest.raises(ReplayedRequest):
            verifier.verify(*request)
        with pytest.raises(InvalidSignature):
            Verifier(other, clock=verifier.now).verify(*request)
