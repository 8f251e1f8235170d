"""Rules of single vendors that their SDKs can't show, or that bear on what is accepted and retried."""

import hashlib
import hmac

import httpx
import pytest

from hmac_auth_clients import (
    ConfigError,
    HttpxAuth,
    InvalidSignature,
    MissingSignature,
    StaleTimestamp,
    Tenants,
    VerificationError,
    Verifier,
)
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import GitHub, GoogleMaps, Kong, Shopify, Slack, Stripe, Twilio, Worldline

from support.checkers import b64
from support.schemes import vector
from support.servers import dated
from support.vendors import scheme_of, with_a_wrong_secret

JSON = {"Content-Type": "application/json"}
EPOCH = "Thu, 01 Jan 1970 00:00:00 GMT"


def signed_lines(name, url, headers=None):
    return scheme_of(name).sign("GET", url, headers=headers, timestamp=0).message.decode().split("\n")


def test_azure_storage_signs_names_in_lower_case_and_joins_the_sorted_values_of_a_repeated_one():
    lines = signed_lines("AzureStorage", "https://a.test/c?maxResults=10&include=tags&Include=copy&comp=list")
    assert lines[-4:] == ["/exampleaccount/c", "comp:list", "include:copy,tags", "maxresults:10"]


def test_azure_storage_sorts_an_underscore_before_a_digit():
    lines = signed_lines(
        "AzureStorage", "https://a.test/", {"x-ms-meta-file2": "b", "x-ms-meta-file_id": "a"}
    )
    assert lines[-3:-1] == ["x-ms-meta-file_id:a", "x-ms-meta-file2:b"]


def test_tencent_cloud_signs_the_content_type_in_lower_case():
    upper, lower = (
        signed_lines("TencentCloud", "https://a.test/", {"Content-Type": f"application/json; charset={name}"})
        for name in ("UTF-8", "utf-8")
    )
    canonical = (
        "GET\n/\n\ncontent-type:application/json; charset=utf-8\nhost:a.test\n\ncontent-type;host\n"
        + hashlib.sha256().hexdigest()
    )
    assert upper[-1] == lower[-1] == hashlib.sha256(canonical.encode()).hexdigest()


def test_pusher_sends_body_md5_only_with_a_body_and_refuses_a_body_that_was_added_or_removed():
    scheme = scheme_of("Pusher")
    without, with_body = scheme.sign("POST", "/events").url, scheme.sign("POST", "/events", "{}").url
    assert ("body_md5" in without, "body_md5" in with_body) == (False, True)
    for url, body in [(without, "{}"), (with_body, "")]:
        with pytest.raises(VerificationError, match="body_md5"):
            Verifier(scheme).verify("POST", url, {}, body)


@pytest.mark.parametrize(("key_id", "parameter"), [("AIzaExample", "key"), ("gme-example", "client")])
def test_google_maps_takes_an_api_key_or_a_client_id(key_id, parameter):
    target = f"/maps/api/staticmap?zoom=3&{parameter}={key_id}"
    signature = b64(hmac.digest(b"key", target.encode(), "sha1")).replace("+", "-").replace("/", "_")
    signed = GoogleMaps(key_id, b64(b"key")).sign("GET", "/maps/api/staticmap?zoom=3")
    assert signed.url.replace("%3D", "=") == f"{target}&signature={signature}"


def twilio_headers(url):
    return JSON | {"X-Twilio-Signature": b64(hmac.digest(b"token", url.encode(), "sha1"))}


def test_twilio_refuses_a_json_body_that_its_hash_does_not_match():
    url = "https://a.test/sms?bodySHA256=" + hashlib.sha256(b"[1]").hexdigest()
    assert Verifier(Twilio("token")).verify("POST", url, twilio_headers(url), b"[1]")
    for sent_to in (url, "https://a.test/sms"):
        with pytest.raises(InvalidSignature, match="bodySHA256"):
            Verifier(Twilio("token")).verify("POST", sent_to, twilio_headers(sent_to), b"[2]")


@pytest.mark.parametrize(("signed", "arrived"), [(":443", ""), ("", ":443")])
def test_twilio_accepts_a_url_that_was_signed_with_or_without_its_port(signed, arrived):
    headers = twilio_headers(f"https://a.test{signed}/sms")
    assert Verifier(Twilio("token")).verify("POST", f"https://a.test{arrived}/sms", headers, b"")


@pytest.mark.parametrize("header", ["X-Shopify-Hmac-Sha256", "Shopify-Hmac-Sha256"])
def test_shopify_accepts_either_name_of_its_header(header):
    headers = {header: b64(hmac.digest(b"secret", b"{}", "sha256"))}
    assert Verifier(Shopify("secret")).verify("POST", "/", headers, b"{}")


def test_kong_over_http2_signs_the_request_target():
    signed = Kong("id", "secret", http2=True).sign("GET", "/a?b", timestamp=0)
    assert signed.message.splitlines()[1] == b"@request-target: get /a?b"
    assert 'headers="date @request-target digest"' in signed.headers["Authorization"]


@pytest.mark.parametrize(
    ("kind", "name", "header"),
    [(Slack, "slack", "X-Slack-Signature"), (GitHub, "github", "X-Hub-Signature-256")],
)
def test_a_published_example_is_signed_as_published(kind, name, header):
    example = vector(name)
    inputs = example["inputs"]
    signed = kind(example["secret"]).sign("POST", "/", inputs["body"], timestamp=inputs.get("timestamp"))
    assert signed.headers[header] == example["header_prefix"] + example["expected"]


def test_stripes_package_accepts_ours_and_we_accept_its_header_among_other_signatures():
    theirs, scheme = pytest.importorskip("stripe").WebhookSignature, Stripe(["whsec_new", "whsec_abc"])
    ours = scheme.sign("POST", "/", '{"é": 1}').headers["Stripe-Signature"]
    assert theirs.verify_header('{"é": 1}', ours, "whsec_abc", tolerance=300)
    header = theirs.generate_signature_header('{"é": 1}', "whsec_abc").replace(",", ",v1=00,") + ",v0=00"
    assert Verifier(scheme).verify("POST", "/", {"Stripe-Signature": header}, '{"é": 1}')


def challenge(description):
    return {"headers": {"WWW-Authenticate": f'HMAC-SHA256 error_description="{description}"'}}


@pytest.mark.parametrize(
    ("name", "reply", "is_retried"),
    [
        pytest.param("Okx", {"json": {"code": "50102"}}, True, id="a code for a stale time"),
        pytest.param("Okx", {"json": {"code": "50113"}}, False, id="a code for a wrong signature"),
        pytest.param("AzureAppConfiguration", challenge("The access token has expired"), True, id="a header"),
        pytest.param("AzureAppConfiguration", challenge("Invalid Signature"), False, id="another header"),
        pytest.param("Sumsub", {"json": {"error": "timestamp expired"}}, False, id="no known wording"),
    ],
)
def test_only_the_vendors_own_wording_earns_the_retry(client, name, reply, is_retried):
    with LocalVendor(scheme_of(name)) as vendor:
        vendor.respond(401, **reply, times=1)
        result = client.send(client.auth(scheme_of(name)), "GET", vendor.url)
    assert result.status == (200 if is_retried else 401)


@pytest.mark.parametrize(("name", "header"), [("Modulr", "x-mod-nonce"), ("Fiserv", "client-request-id")])
def test_the_callers_idempotency_key_is_the_nonce_of_each_attempt(client, name, header):
    scheme = scheme_of(name)
    with LocalVendor(scheme, skew=2000) as vendor:
        client.send(client.auth(scheme), "POST", vendor.url, headers={header: "order-42"})
    assert [(each.headers[header], each.accepted) for each in vendor.requests] == [
        ("order-42", False),
        ("order-42", True),
    ]
    assert "order-42" in scheme.sign("POST", "/", headers={header: "order-42"}).headers.values()


def test_tiktok_shops_access_token_is_kept_from_another_origin(client, relay):
    scheme = scheme_of("TikTokShop", access_token="a token")
    with LocalVendor(scheme) as vendor:
        vendor.respond(307, headers={"Location": relay.url})
        client.send(client.auth(scheme), "GET", vendor.url)
    assert vendor.requests[0].headers["x-tts-access-token"] == "a token"
    assert relay.seen[0].header("x-tts-access-token") == ""


@pytest.mark.parametrize(
    ("name", "pasted", "cure"),
    [
        ("AzureStorage", {"secret": "AccountName=a;AccountKey=a2V5"}, "connection string"),
        ("AzureCommunication", {"secret": "endpoint=https://a.test/;accesskey=a2V5"}, "connection string"),
        ("AzureStorage", {"key_id": "a2V5cw==", "secret": "account1"}, "swapped"),
        ("Binance", {"secret": "-----BEGIN PRIVATE KEY-----"}, "HMAC API key"),
        ("Bybit", {"window": 5000}, "in seconds"),
        ("Stripe", {"secret": ["whsec_a", "sk_test_a"]}, "whsec_"),
    ],
)
def test_the_wrong_thing_from_a_vendors_console_is_named(name, pasted, cure):
    with pytest.raises(ConfigError, match=cure):
        scheme_of(name, **pasted)


def test_worldlines_worked_example():
    scheme = Worldline("5e45c937b9db33ae", "I42Zf4pVnRdroHfuHnRiJjJ2B6+22h0yQt/R3nZR8Xg=")
    for space in ("%20", "+"):
        signed = scheme.sign("GET", f"/v1/consumer/ANDR%C3%89E/?q=na{space}me", timestamp=1402061983)
        assert signed.headers["Authorization"].endswith(":x9S2hQmLhLTbpK0YdTuYCD8TB4D+Kf60tNW0Xw5Xls0=")
        assert signed.url == "/v1/consumer/ANDR%C3%89E/?q=na%20me"


@pytest.mark.parametrize(
    ("path", "signed"),
    [
        ("/rest/log/ingest", "/log/ingest"),
        ("/santaba/rest/device/devices", "/device/devices"),
        ("/santaba/rest/rest/a", "/rest/a"),
        ("/restore", "/restore"),
    ],
)
def test_logicmonitor_leaves_the_base_of_either_api_out_of_the_path(path, signed):
    assert signed_lines("LogicMonitor", path) == [f"GET0{signed}"]


def test_azure_tables_signs_comp_and_no_other_parameter():
    lines = signed_lines("AzureTables", "https://a.test/t?timeout=5&comp=acl", {"Content-MD5": "m"} | JSON)
    assert lines == ["GET", "m", "application/json", EPOCH, "/exampleaccount/t?comp=acl"]


@pytest.mark.parametrize(
    ("names", "lines"),
    [
        (["date", "host", "request-line"], [f"date: {EPOCH}", "host: a.test:8000", "GET /a?b HTTP/1.1"]),
        (["X-Date", "Content-Type"], [f"x-date: {EPOCH}", "content-type: application/json"]),
    ],
)
def test_kong_signs_the_headers_that_a_gateway_enforces(names, lines):
    scheme = Kong("id", "secret", signed_headers=names)
    signed = scheme.sign("GET", "http://a.test:8000/a?b", headers=JSON, timestamp=0)
    signature = b64(hmac.digest(b"secret", "\n".join(lines).encode(), "sha256"))
    assert signed.headers["Authorization"].endswith(f'"{" ".join(names).lower()}", signature="{signature}"')
    assert signed.headers[names[0].title()] == EPOCH
    assert Verifier(scheme, clock=lambda: 0).verify("GET", signed.url, signed.headers | JSON, b"")


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"signed_headers": "date host"}, "takes a list"),
        ({"signed_headers": ["host"]}, "needs date"),
        ({"signed_headers": ["date", "request-line"], "http2": True}, "@request-target"),
        ({"signed_headers": ["date", "x-tenant"]}, "no x-tenant header"),
    ],
)
def test_a_list_of_headers_that_kong_cannot_sign_is_named(options, cure):
    with pytest.raises(ConfigError, match=cure):
        Kong("id", "secret", **options).sign("GET", "/")


@pytest.mark.parametrize(
    ("method", "path", "has_key", "is_signed"),
    [
        ("GET", "/api/v3/klines", False, False),
        ("GET", "/api/v3/depth", False, False),
        ("GET", "/api/v3/ticker/price", False, False),
        ("GET", "/api/v3/historicalTrades", True, False),
        ("POST", "/api/v3/userDataStream", True, False),
        ("GET", "/api/v3/account", True, True),
        ("GET", "/api/v3/depth/of/a/later/release", True, True),
    ],
)
def test_binance_gets_only_what_each_path_takes(client, method, path, has_key, is_signed):
    scheme = scheme_of("Binance")
    with LocalVendor(scheme) as vendor:
        assert client.send(client.auth(scheme), method, f"{vendor.url}{path}?symbol=BTCUSDT").status == 200
    [request] = vendor.requests
    assert ("x-mbx-apikey" in request.headers) is has_key
    assert (request.target != f"{path}?symbol=BTCUSDT") is is_signed
    if not is_signed:
        with pytest.raises(MissingSignature):
            Verifier(scheme).verify(method, request.target, request.headers, b"")


def test_a_redirect_to_binances_market_data_carries_no_earlier_signature(client):
    scheme = scheme_of("Binance")
    with LocalVendor(scheme) as vendor:
        vendor.respond(307, headers={"Location": "/api/v3/time?a=1&timestamp=1&signature=0"}, times=1)
        assert client.send(client.auth(scheme), "GET", f"{vendor.url}/api/v3/account").status == 200
    assert (vendor.requests[1].target, vendor.requests[1].headers.get("x-mbx-apikey")) == (
        "/api/v3/time?a=1",
        None,
    )


@pytest.mark.parametrize(
    ("target", "status", "code"),
    [
        ("/api/v3/klines?timestamp=1&signature=0", 400, -1104),
        ("/api/v3/userDataStream", 401, -2015),
        ("/api/v3/account", 401, -2015),
    ],
)
def test_binances_stand_in_refuses_what_binance_would(target, status, code):
    with LocalVendor(scheme_of("Binance")) as vendor:
        response = httpx.get(vendor.url + target)
    assert (response.status_code, response.json()["code"]) == (status, code)


@pytest.mark.parametrize(
    ("body", "is_accepted"),
    [
        ('{"amount":10.5,"count":100,"note":"a \\" 1.50 b"}', True),
        ("", True),
        ('{"amount": 10}', False),
        ('{"amount":10}\n', False),
        ('{"amount":10.0}', False),
        ('{"amounts":[10.50]}', False),
    ],
)
def test_rapyds_stand_in_takes_only_compact_json(body, is_accepted):
    scheme = scheme_of("Rapyd")
    with LocalVendor(scheme) as vendor:
        response = httpx.post(vendor.url, content=body, auth=HttpxAuth(scheme))
    assert (response.status_code, len(vendor.requests)) == (200 if is_accepted else 401, 1)


@pytest.mark.parametrize(
    ("name", "reply", "is_retried"),
    [
        ("OAuth1", {"json": {"error_description": 'Invalid "oauth_timestamp" value'}}, True),
        (
            "OAuth1",
            {"body": "error=invalid_request&error_description=Invalid+%22oauth_timestamp%22+value"},
            True,
        ),
        ("TikTokShop", {"json": {"code": 36009004, "message": "Invalid timestamp. It is too old"}}, True),
        ("TikTokShop", {"json": {"code": 36009004, "message": "Invalid page_size"}}, False),
    ],
)
def test_a_stale_timestamp_that_gets_a_400_is_retried(client, name, reply, is_retried):
    with LocalVendor(scheme_of(name)) as vendor:
        vendor.respond(400, **reply, times=1)
        assert client.send(client.auth(scheme_of(name)), "POST", vendor.url).status == (
            200 if is_retried else 400
        )


def test_tiktok_shop_allows_only_half_a_minute_ahead():
    scheme = scheme_of("TikTokShop")
    url = scheme.sign("GET", "/", timestamp=1000).url
    assert Verifier(scheme, clock=lambda: 1299).verify("GET", url, {}, b"")
    with pytest.raises(StaleTimestamp):
        Verifier(scheme, clock=lambda: 969).verify("GET", url, {}, b"")


@pytest.mark.parametrize("name", ["AzureStorage", "AzureTables"])
@pytest.mark.parametrize(("skew", "sends"), [(0, 1), (2000, 2)])
def test_an_answer_for_both_a_wrong_key_and_a_wrong_clock_is_retried_if_its_date_says_so(name, skew, sends):
    body = "<Error><Message>Server failed to authenticate the request. Make sure</Message></Error>"
    with LocalVendor(scheme_of(name)) as vendor:
        vendor.respond(403, body=body, headers=dated(skew), times=1)
        httpx.post(vendor.url, auth=HttpxAuth(scheme_of(name)))
    assert len(vendor.requests) == sends


def test_a_stand_in_refuses_a_revoked_key_on_a_path_that_needs_only_the_key():
    scheme = scheme_of("Binance")
    keys = {scheme.key_id: scheme}
    with LocalVendor(Tenants(scheme, keys.get)) as vendor:
        for _ in range(2):
            httpx.post(f"{vendor.url}/api/v3/userDataStream", auth=HttpxAuth(scheme))
            keys.clear()
    assert [request.accepted for request in vendor.requests] == [True, False]


@pytest.mark.parametrize("names", [("Binance", "Bloonio"), ("Bloonio", "Binance")])
def test_in_a_stand_in_for_two_vendors_a_public_path_of_one_excuses_no_wrong_secret_of_the_other(names):
    with LocalVendor(*map(scheme_of, names)) as vendor:
        for scheme in (scheme_of("Binance"), with_a_wrong_secret("Bloonio")):
            httpx.get(f"{vendor.url}/api/v3/ping", auth=HttpxAuth(scheme))
    assert [request.accepted for request in vendor.requests] == [True, False]
