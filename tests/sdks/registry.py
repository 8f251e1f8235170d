"""Each vendor's signer, dummy credentials and limits."""

import re
from base64 import b64encode, urlsafe_b64encode
from dataclasses import replace

from . import clouds, exchanges, payments, protocols, references, services, webhooks
from .limits import COMPACT, WRITES, Limits
from .messages import FORM, JSON
from .signer import OURS, THIRD_PARTY, VENDOR, Signer

# The last bytes come out as + and / in base64, which tells its two alphabets apart.
KEY_BYTES = b"not a real key, only a test" + b"\xfb\xef\xbe\xff\xff"
SECRET = {"secret": "not-a-real-secret/7+Q"}
BASE64_SECRET = {"secret": b64encode(KEY_BYTES).decode()}
KEY_ID = {"key_id": "Example-Key-42"}
KEYS = KEY_ID | SECRET
PASSPHRASE = {"passphrase": "open sesame"}

UNESCAPED = "[A-Za-z0-9_.~-]"
ACCEPTED = "The SDK only verifies: the MAC is ours, and the SDK accepted it."

DELIVERY = Limits(methods=("POST",))
QUERY_OR_JSON = Limits(methods=("GET", "POST"), query_on=("GET",), content_types=(JSON,))
# For an SDK that takes one dict, and makes the query or the body of it.
ONE_DICT = replace(QUERY_OR_JSON, repeated_names=False, json_style={}, empty_body=False)
# The private calls of an exchange whose nonce must rise.
NUMBERED_POST = Limits(
    ("POST",),
    query_on=(),
    content_types=(JSON,),
    json_style=COMPACT,
    empty_body=False,
    repeated_names=False,
    nonce="1700000000123",
)


def reference(adapter, credentials):
    return Signer(adapter, None, OURS, credentials)


def has_no_path_parameters(request):
    """`urlparse` splits off what follows a `;` in the last segment, and some SDKs then lose it."""
    return ";" not in request.path.rpartition("/")[2]


def has_no_escaped_punctuation_in_path(request):
    """For an SDK that takes the path decoded, and so can't tell `%2F` from `/`."""
    return not re.search("%(?!20)[0-7]|%.?[a-f]", request.path)


def sorts_alike_in_lower_case(request):
    """Azure's SDK sorts names before it lowers them, where its service lowers them first."""
    lowered = [name.lower() for name in sorted(dict(request.params))]
    return lowered == sorted(set(lowered))


PROTOCOLS = {
    "AwsSigV4": Signer(
        clouds.aws_sigv4,
        "botocore",
        VENDOR,
        {"key_id": "AKIDNOTREAL42", **SECRET, "region": "eu-north-1", "service": "execute-api"},
        Limits(space="%20", headers={"X-Amz-Meta-Note": "two  spaces", "X-Trace-Id": "trace 7"}),
    ),
    "EdgeGrid": Signer(protocols.edgegrid, "edgegrid-python", VENDOR, KEYS | {"access_token": "access-42"}),
    "Hawk": Signer(
        protocols.hawk, "mohawk", THIRD_PARTY, KEYS, Limits(also=has_no_path_parameters), free_attributes=True
    ),
    "MessageSignatures": Signer(protocols.message_signatures, "http-message-signatures", THIRD_PARTY, KEYS),
    "OAuth1": Signer(
        protocols.oauth1,
        "oauthlib",
        THIRD_PARTY,
        KEYS | {"token": "token-42", "token_secret": "not a real&token secret"},
        Limits(nonce="x" * 30),
        free_attributes=True,
    ),
    "StandardWebhooks": Signer(
        protocols.standard_webhooks,
        "standardwebhooks",
        VENDOR,
        {"secret": "whsec_" + BASE64_SECRET["secret"]},
        DELIVERY,
    ),
}

REFERENCES = {
    "Blokko": reference(references.blokko, KEYS),
    "Bloonio": reference(references.bloonio, KEYS),
    "Bluefin": reference(references.bluefin, KEYS),
    "Fiserv": reference(references.fiserv, KEYS),
    "KeyAux": reference(references.keyaux, SECRET),
    "Kong": reference(references.kong, KEYS),
    "Modulr": reference(references.modulr, KEYS),
    "PaytrailCallback": reference(references.paytrail_callback, {"key_id": "424242"} | SECRET),
    "RapydWebhook": reference(references.rapyd_webhook, KEYS),
    "Sumsub": reference(references.sumsub, KEYS),
}

EXCHANGES = {
    "Binance": Signer(
        exchanges.binance,
        "binance-common",
        VENDOR,
        KEYS,
        # It turns snake_case names into camelCase, and repeats a body's fields in the query.
        Limits(("GET", "DELETE", "POST", "PUT"), body_on=(), space="+", repeated_names=False, names="[^_]+"),
    ),
    "Bitfinex": Signer(
        exchanges.bitfinex, "ccxt", THIRD_PARTY, KEYS, replace(NUMBERED_POST, paths=("/v2/auth/r/{}",))
    ),
    "Bitstamp": Signer(
        exchanges.bitstamp,
        "ccxt",
        THIRD_PARTY,
        KEYS,
        # It drops a private call's query, and makes up a field for an empty POST.
        Limits(
            ("GET", "POST"),
            query_on=(),
            empty_body=False,
            content_types=(FORM,),
            space="%20",
            repeated_names=False,
            paths=("/api/v2/balance/", "/api/v2/orders/{}/"),
        ),
    ),
    "Bybit": Signer(
        exchanges.bybit,
        "pybit",
        VENDOR,
        KEYS,
        replace(QUERY_OR_JSON, repeated_names=False),
        note="The SDK escapes nothing, so it is given the query already escaped.",
    ),
    "CoinbaseExchange": Signer(
        exchanges.coinbase_exchange,
        "ccxt",
        THIRD_PARTY,
        KEY_ID | BASE64_SECRET | PASSPHRASE,
        replace(QUERY_OR_JSON, methods=("GET", "DELETE", "POST", "PUT"), space="%20", repeated_names=False),
    ),
    "Gate": Signer(
        exchanges.gate,
        "gate-api",
        VENDOR,
        KEYS,
        Limits(content_types=(JSON,), space="+", also=has_no_path_parameters),
    ),
    "Kraken": Signer(
        exchanges.kraken,
        "ccxt",
        THIRD_PARTY,
        KEY_ID | BASE64_SECRET,
        replace(
            NUMBERED_POST,
            content_types=(FORM,),
            empty_body=True,
            space="%20",
            names=f"{UNESCAPED}+",
            paths=("/0/private/{}",),
        ),
    ),
    "KuCoin": Signer(
        exchanges.kucoin,
        "kucoin-universal-sdk",
        VENDOR,
        KEYS | PASSPHRASE,
        Limits(
            ("GET", "DELETE", "POST"),
            query_on=("GET", "DELETE"),
            content_types=(JSON,),
            space="+",
            repeated_names=False,
            also=has_no_escaped_punctuation_in_path,
        ),
        note="The SDK calls every key version 3. That header is not signed.",
        free_headers=("KC-API-KEY-VERSION",),
    ),
    "Polymarket": Signer(
        exchanges.polymarket,
        "py-clob-client-v2",
        VENDOR,
        KEY_ID
        | {"secret": urlsafe_b64encode(KEY_BYTES).decode()}
        | PASSPHRASE
        | {"address": "0x" + "a1" * 20},
        # It signs an apostrophe in the body as a double quote, although it sends the apostrophe.
        Limits(also=lambda request: "'" not in request.body),
    ),
    "Okx": Signer(
        exchanges.okx,
        "python-okx",
        VENDOR,
        KEYS | PASSPHRASE,
        replace(QUERY_OR_JSON, repeated_names=False, values=".+"),
        note="The SDK escapes nothing, so it is given the query already escaped.",
    ),
}

CLOUDS = {
    "AlibabaCloud": Signer(
        clouds.alibaba_cloud,
        "alibabacloud-tea-openapi",
        VENDOR,
        KEYS,
        # It escapes no name, and signs the path as it is given, which its clients have escaped.
        Limits(
            also=lambda request: re.fullmatch(f"({UNESCAPED}|/|%[0-9A-F]{{2}})*", request.path),
            repeated_names=False,
            names=UNESCAPED + "+",
            headers={"x-acs-version": "2020-01-01", "X-Acs-Action": "ListDisks"},
        ),
        note="The SDK signs every header that it is given.",
    ),
    "AzureAppConfiguration": Signer(
        clouds.azure_app_configuration,
        "azure-appconfiguration",
        VENDOR,
        {"key_id": "Ab1-l0-s0:x+Y/z"} | BASE64_SECRET,
        note="The SDK is given the documented date format in place of its own.",
    ),
    "AzureCommunication": Signer(
        clouds.azure_communication,
        "azure-communication-identity",
        VENDOR,
        BASE64_SECRET,
        Limits(also=has_no_path_parameters),
    ),
    "AzureCosmos": Signer(
        clouds.azure_cosmos,
        "azure-cosmos",
        VENDOR,
        BASE64_SECRET,
        Limits(
            paths=("/dbs", "/dbs/Library/colls/{}/docs/{}", "/dbs/{}/colls/Books/docs/", "/dbs/{}/"),
            headers={"x-ms-version": "2020-07-15"},
            also=lambda request: "%2f" not in request.path.lower(),
        ),
        note="The adapter works out the resource's type and link from the path.",
    ),
    "AzureTables": Signer(
        clouds.azure_tables,
        "azure-data-tables",
        VENDOR,
        {"key_id": "exampleaccount"} | BASE64_SECRET,
        Limits(headers={"x-ms-version": "2019-02-02"}, also=has_no_path_parameters),
    ),
    "AzureServiceBus": Signer(
        clouds.azure_service_bus,
        "azure-servicebus",
        VENDOR,
        KEY_ID | BASE64_SECRET,
        Limits(paths=("/orders/messages", "/sales/eu-1/messages", "/hub/partitions/0/messages", "/orders")),
    ),
    "AzureStorage": Signer(
        clouds.azure_storage,
        "azure-storage-blob",
        VENDOR,
        {"key_id": "exampleaccount"} | BASE64_SECRET,
        # It keeps only a repeated name's last value, decodes no name and no +, and never signs Range.
        Limits(
            space="%20",
            repeated_names=False,
            names=UNESCAPED + "+",
            headers={
                "x-ms-version": "2024-11-04",
                "If-Match": '"0x1F"',
                "x-ms-meta-Owner": "Ann  Lee",
                "x-ms-meta-file2": "b",
                "x-ms-meta-file_id": "a",
                "x-ms-blob-type": "BlockBlob",
                "x-ms-blobs": "hyphens are passed over",
                "Content-Language": "sv",
            },
            also=lambda request: has_no_path_parameters(request) and sorts_alike_in_lower_case(request),
        ),
    ),
    # It lists a repeated name, but signs none of its values.
    "Exoscale": Signer(
        clouds.exoscale,
        "requests-exoscale-auth",
        VENDOR,
        KEYS,
        Limits(repeated_names=False, names=UNESCAPED + "+", also=has_no_path_parameters),
    ),
    "HuaweiCloud": Signer(
        clouds.huawei_cloud,
        "huaweicloudsdkcore",
        VENDOR,
        KEYS,
        Limits(headers={"X-Project-Id": "Project  42", "X-Under_Score": "not signed"}),
        note="The SDK signs every header that it is given, unless the name has an underscore.",
        free_query=True,
    ),
    "NaverCloud": Signer(
        clouds.naver_cloud,
        "ncloud-cdn",
        VENDOR,
        KEYS,
        # It signs the query unescaped and sends it escaped, so the two must be the same.
        Limits(space="+", names=UNESCAPED + "+", values=UNESCAPED + "*"),
        note="The SDK ends the signature header's name in v1. The adapter writes the documented v2.",
    ),
    "TencentCloud": Signer(
        clouds.tencent_cloud,
        "tencentcloud-sdk-python-common",
        VENDOR,
        KEYS | {"service": "cbs"},
        # It sets Content-Type itself, never with a charset.
        replace(ONE_DICT, space="+", bodiless_type=FORM, headers={"X-TC-Action": "DescribeDisks"}),
    ),
}

PAYMENTS = {
    "LinePay": Signer(payments.line_pay, "line-pay", THIRD_PARTY, KEYS, QUERY_OR_JSON),
    "Paytrail": Signer(
        payments.paytrail,
        "npm:@paytrail/paytrail-js-sdk",
        VENDOR,
        {"key_id": "424242"} | SECRET,
        Limits(
            ("GET", "POST"),
            content_types=(JSON,),
            json_style=COMPACT,
            headers={"checkout-transaction-id": "Order-42", "platform-name": "tests"},
        ),
        note="The SDK signs the headers that it is given, and the adapter writes them.",
    ),
    "Rapyd": Signer(
        payments.rapyd,
        "rapyd-sdk",
        VENDOR,
        KEYS,
        # It signs {} as no body.
        Limits(
            content_types=(JSON,), json_style=COMPACT, nonce="x" * 12, also=lambda each: each.body != "{}"
        ),
    ),
    "Worldline": Signer(
        payments.worldline,
        "connect-sdk-python3",
        VENDOR,
        KEYS,
        Limits(
            headers={
                "X-GCS-Idempotence-Key": "Order  42",
                "x-gcs-ClientMetaInfo": "e30=",
                "X-Trace-Id": "trace 7",
            },
            # It leaves the query escaped, against the vendor's docs and its Java SDK.
            also=lambda each: has_no_path_parameters(each) and not re.search("[%+]", each.query),
        ),
    ),
}

WEBHOOKS = {
    "Gemini": Signer(
        exchanges.gemini,
        "ccxt",
        THIRD_PARTY,
        {"key_id": "account-Example42"} | SECRET,
        replace(NUMBERED_POST, paths=("/v1/order/{}",)),
    ),
    "GitHub": Signer(webhooks.github, "gidgethub", THIRD_PARTY, SECRET, DELIVERY, note=ACCEPTED),
    "Shopify": Signer(webhooks.shopify, "shopifyapp", VENDOR, SECRET, DELIVERY, note=ACCEPTED),
    "Slack": Signer(webhooks.slack, "slack-sdk", VENDOR, SECRET, DELIVERY),
    "Stripe": Signer(webhooks.stripe, "stripe", VENDOR, {"secret": "whsec_not-a-real-secret"}, DELIVERY),
    "PusherWebhook": Signer(webhooks.pusher, "pusher", VENDOR, KEYS, DELIVERY),
    "Twilio": Signer(
        webhooks.twilio,
        "twilio",
        VENDOR,
        SECRET,
        Limits(("GET", "POST"), content_types=(FORM, JSON)),
        note="For a JSON body the adapter adds bodySHA256 to the query, as the sender does.",
    ),
}

SERVICES = {
    "Coupang": Signer(
        services.coupang,
        "python-coupang",
        THIRD_PARTY,
        KEYS,
        note="Only the package's signing function is run, on the query as it is sent.",
    ),
    "CryptoCom": Signer(
        exchanges.crypto_com,
        "ccxt",
        THIRD_PARTY,
        KEYS,
        # It writes the whole body itself, so calls with parameters are compared in test_ccxt_clients.py.
        Limits(("POST",), query_on=(), body_on=(), repeated_names=False, paths=("/exchange/v1/private/{}",)),
    ),
    "Duo": Signer(
        services.duo,
        "duo-client",
        VENDOR,
        KEYS,
        Limits(
            query_on=("GET", "DELETE"),
            content_types=(JSON,),
            ports=False,
            headers={"X-Duo-Zone": "North 1", "x-duo-app": "Tests", "X-Trace-Id": "trace 7"},
        ),
        free_query=True,
    ),
    "GoogleMaps": Signer(
        services.google_maps,
        "googlemaps",
        VENDOR,
        {"key_id": "gme-example", "secret": urlsafe_b64encode(KEY_BYTES).decode()},
        Limits(("GET", "POST"), content_types=(JSON,), space="+"),
    ),
    "Lalamove": Signer(
        services.lalamove,
        "lalamove-sdk",
        THIRD_PARTY,
        KEYS,
        Limits(content_types=(JSON,)),
        note="Only the package's signing function is run, on the target as it is sent.",
    ),
    "LogicMonitor": Signer(
        services.logicmonitor,
        "logicmonitor-sdk",
        VENDOR,
        KEYS,
        # It gives a POST or DELETE that has no body the body {}.
        Limits(
            body_on=("DELETE", *WRITES),
            empty_body=False,
            content_types=(JSON,),
            json_style={},
            paths=("/santaba/rest/alert/alerts", "/santaba/rest/device/groups/{}"),
        ),
    ),
    "Pusher": Signer(
        services.pusher,
        "pusher",
        VENDOR,
        KEYS,
        # It escapes nothing, so these characters would not arrive as it signed them.
        replace(
            ONE_DICT, names="[^&+%#=]+", values="[^&+%#]*", paths=("/apps/42/channels", "/apps/42/events")
        ),
        free_query=True,
        # It sends body_md5 with no body too, which compatible servers refuse.
        differs_on=lambda request: not request.body,
    ),
    # It signs a repeated name's values as they come, but nothing says that the vendor does.
    "TikTokShop": Signer(
        services.tiktok_shop, "tiktok-shop-api", THIRD_PARTY, KEYS, Limits(repeated_names=False)
    ),
    "Veracode": Signer(
        services.veracode,
        "veracode-api-signing",
        VENDOR,
        {"key_id": "vera01ei-" + "0123ABcd" * 4, "secret": "vera01es-" + "0123456789abcdef" * 8},
        Limits(space="%20", nonce="x" * 32),
    ),
}

REGISTRY = PROTOCOLS | REFERENCES | EXCHANGES | CLOUDS | PAYMENTS | WEBHOOKS | SERVICES
