"""Compares what arrives from an SDK's whole client with what arrives from httpx and our auth.

Every difference is listed here with its reason. A test fails on one that is not listed, and on one that is
listed but no longer there.
"""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus

import httpx
import pytest

from hmac_auth_clients import HttpxAuth, VerificationError, Verifier
from sdks import REGISTRY, first_calls
from sdks.loopback import Recorder
from sdks.offline import offline

from support.vendors import scheme_of

PLAIN, AWKWARD = "plain", "a b+c$d:e@é"

# The kinds of difference, besides a header's name.
ESCAPING = "the targets are escaped differently, but decode to the same"
VALUES = "the targets decode to different things"
SIGNATURE = "with plain values, our verifier refuses the SDK's call"

# Reasons that several vendors share.
AS_SENT = "The bytes that arrive are what is signed, and a server decodes both spellings alike."
DECODED = "The target is signed decoded, or escaped afresh, so both spellings have one signature."
PATH_AS_SENT = "The path is signed as it is sent, and the query is signed decoded."
UNESCAPED = "The SDK does not escape a value, so its + arrives as a space. Ours arrives as it was typed."
NO_BODY = "The SDK names a type even when there is no body. That header is not signed."
OPTIONAL = "It sets an option of the API, and plays no part in authentication."
IN_HELP = "The caller sets it, as the class's help says."
MORE_SIGNED = "The SDK signs more headers. A call lists those that it signs, and the vendor follows the list."


class Client(NamedTuple):
    calls: Callable
    differences: Mapping = MappingProxyType({})  # each with the reason why the vendor accepts our call
    credentials: Mapping = MappingProxyType({})  # those that the calls need besides the registry's


CLIENTS = {
    "AlibabaCloud": Client(first_calls.alibaba_cloud, {SIGNATURE: MORE_SIGNED}),
    "AwsSigV4": Client(first_calls.aws_sigv4, credentials={"service": "s3"}),
    "AzureAppConfiguration": Client(
        first_calls.azure_app_configuration,
        {ESCAPING: AS_SENT, SIGNATURE: "The SDK has a date format of its own. We send the documented one."},
    ),
    "AzureCommunication": Client(first_calls.azure_communication, {ESCAPING: AS_SENT}),
    "AzureCosmos": Client(
        first_calls.azure_cosmos,
        {ESCAPING: DECODED}
        | dict.fromkeys(
            [
                "cache-control",
                "x-ms-consistency-level",
                "x-ms-cosmos-sdk-supportedcapabilities",
                "x-ms-documentdb-query-iscontinuationexpected",
                "x-ms-thinclient-proxy-operation-type",
                "x-ms-thinclient-proxy-resource-type",
            ],
            OPTIONAL,
        ),
    ),
    "AzureServiceBus": Client(
        first_calls.azure_service_bus,
        {
            ESCAPING: "The SDK escapes the / in an entity's name. Azure's pages on the HTTP API do not.",
            SIGNATURE: "This client's token is for the namespace. Ours, like a sender's, is for one entity.",
        },
    ),
    "AzureStorage": Client(
        first_calls.azure_storage,
        {ESCAPING: PATH_AS_SENT, "x-ms-version": IN_HELP},
    ),
    "AzureTables": Client(
        first_calls.azure_tables,
        {
            ESCAPING: AS_SENT,
            "x-ms-version": IN_HELP,
            "dataserviceversion": OPTIONAL,
            "date": "Azure wants either this or x-ms-date, which we send.",
        },
    ),
    "Binance": Client(first_calls.binance),
    "Bitstamp": Client(
        first_calls.bitstamp,
        {
            "content-type": "ccxt makes up a form for an empty POST. With no body, no type is signed.",
            SIGNATURE: "ccxt removes only https:// from the URL that it signs, and this server is HTTP.",
        },
    ),
    "Bybit": Client(
        first_calls.bybit,
        {
            VALUES: UNESCAPED,
            "content-type": NO_BODY,
            "x-bapi-sign-type": "It names HMAC. ccxt leaves it out.",
        },
    ),
    "CoinbaseExchange": Client(first_calls.coinbase_exchange, {ESCAPING: AS_SENT, "content-type": NO_BODY}),
    "Coupang": Client(first_calls.coupang, {"content-type": NO_BODY}),
    "Duo": Client(first_calls.duo, {VALUES: "The SDK writes a space in a path as +, which is a plus there."}),
    "Gate": Client(
        first_calls.gate,
        {
            ESCAPING: PATH_AS_SENT,
            SIGNATURE: "The SDK's timestamp has a fraction. Ours is whole seconds, as ccxt's is.",
            "content-type": NO_BODY,
            "x-gate-size-decimal": OPTIONAL,
        },
    ),
    "GoogleMaps": Client(first_calls.google_maps),
    "HuaweiCloud": Client(first_calls.huawei_cloud, {ESCAPING: DECODED, SIGNATURE: MORE_SIGNED}),
    "KuCoin": Client(
        first_calls.kucoin,
        {VALUES: "The SDK repeats a value of the path in the query.", "content-type": NO_BODY},
        {"key_version": 3},
    ),
    "Lalamove": Client(
        first_calls.lalamove,
        {
            SIGNATURE: "This third party's client leaves /v3/ unsigned. Lalamove's own SDK signs it.",
            "request-id": "It is not signed. The caller sets it, as the class's help says.",
        },
    ),
    "LinePay": Client(first_calls.line_pay, {VALUES: UNESCAPED}),
    "LogicMonitor": Client(
        first_calls.logicmonitor, {ESCAPING: AS_SENT, "content-type": NO_BODY, "x-version": IN_HELP}
    ),
    "NaverCloud": Client(
        first_calls.naver_cloud,
        {VALUES: "The SDK puts responseFormatType in the query. Neither place is needed to get in."}
        | dict.fromkeys(
            [SIGNATURE, "x-ncp-apigw-signature-v1", "x-ncp-apigw-signature-v2"],
            "The SDK ends the header's name in v1. We send the documented v2.",
        ),
    ),
    "Okx": Client(
        first_calls.okx, {VALUES: UNESCAPED, "content-type": NO_BODY, "x-simulated-trading": OPTIONAL}
    ),
    "Polymarket": Client(first_calls.polymarket, {"content-type": NO_BODY}),
    "Pusher": Client(first_calls.pusher, {VALUES: UNESCAPED}),
    "Rapyd": Client(first_calls.rapyd, {ESCAPING: AS_SENT, "content-type": NO_BODY, "idempotency": OPTIONAL}),
    "TencentCloud": Client(
        first_calls.tencent_cloud, {"x-tc-language": OPTIONAL}, {"security_token": "a-token"}
    ),
    "TikTokShop": Client(
        first_calls.tiktok_shop,
        {ESCAPING: PATH_AS_SENT, "content-type": IN_HELP},
        {"access_token": "a-token"},
    ),
    "Veracode": Client(
        first_calls.veracode,
        {VALUES: "The SDK escapes a name, and requests escapes it again.", "content-type": NO_BODY},
    ),
    "Worldline": Client(
        first_calls.worldline, {"x-gcs-servermetainfo": "It describes the SDK to the vendor."}
    ),
}

# These belong to the HTTP library, or tell the vendor which SDK called and help it to trace a call.
NOT_COMPARED = re.compile(
    "user-agent|accept|accept-encoding|connection|content-length|amz-sdk-.*|x-ms-(return-)?client-request-id"
    "|x-ms-(activity|client)-id|x-tc-(traceid|requestclient)|x-pusher-library|x-acs-credentials-provider"
)
# These differ from call to call, even through one client. The check of the signature covers them.
PER_CALL = re.compile(
    ".*(sign|timestamp|date|nonce|salt|authorization).*(?<!sign-type)|x-ncp-apigw-timestamp|auth_.*|body_md5"
)


def spelt(target):
    """Return the path and the parameters as they were sent, without those that differ from call to call."""
    path, _, query = target.partition("?")
    return path, [
        each for each in query.split("&") if each and not PER_CALL.fullmatch(each.partition("=")[0])
    ]


def decoded(target):
    path, parameters = spelt(target)
    return unquote(path), sorted(map(unquote_plus, parameters))


def differences(theirs, ours):
    assert theirs.method == ours.method
    if decoded(theirs.target) != decoded(ours.target):
        yield VALUES
    elif spelt(theirs.target) != spelt(ours.target):
        yield ESCAPING
    for name in theirs.headers.keys() | ours.headers.keys():
        values = theirs.headers.get(name), ours.headers.get(name)
        varies = PER_CALL.fullmatch(name) and None not in values
        if values[0] != values[1] and not varies and not NOT_COMPARED.fullmatch(name):
            yield name


@pytest.mark.skipif(not os.environ.get("WITH_SDKS"), reason="`make test-sdks` runs these")
@pytest.mark.filterwarnings("ignore")  # the SDKs' own warnings
@pytest.mark.parametrize("vendor", CLIENTS)
def test_every_difference_from_the_sdks_client_is_listed_with_its_reason(vendor):
    calls_of, listed, more_credentials = CLIENTS[vendor]
    credentials = REGISTRY[vendor].credentials | {**more_credentials}
    scheme = scheme_of(vendor, **more_credentials)
    found = set()
    with (
        Recorder(b'{"retCode": 0}') as server,
        httpx.Client(base_url=server.url, auth=HttpxAuth(scheme)) as client,
    ):
        for text in (PLAIN, AWKWARD):
            with offline(but_for=server.server_address):
                for call_through_sdk, (method, path, options) in calls_of(server.url, credentials, text):
                    server.seen.clear()
                    client.request(method, path, **options)
                    with suppress(Exception):  # the server's one answer is not what most SDKs expect
                        call_through_sdk()
                    ours, theirs, *_ = server.seen
                    found.update(differences(theirs, ours))
                    if text == PLAIN and not verifies(scheme, server.url, theirs):
                        found.add(SIGNATURE)
                    assert verifies(scheme, server.url, ours)
    assert found == listed.keys()


def verifies(scheme, origin, call):
    try:
        Verifier(scheme).verify(call.method, origin + call.target, call.headers, call.body)
    except VerificationError:
        return False
    return True
