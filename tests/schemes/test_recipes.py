"""The recipes in examples/recipes, against published vectors and the vendors' own signers, offline."""

import runpy
from types import SimpleNamespace

import pytest

from hmac_auth_clients import StaleTimestamp, Verifier
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET, b64
from support.schemes import ROOT, vector

ENCODED = b64(SECRET.encode())


def recipe(file, name, *arguments):
    return runpy.run_path(str(ROOT / "examples" / "recipes" / f"{file}.py"))[name](*arguments)


RECIPES = {
    "slack": recipe("slack_events", "slack", SECRET),
    "github": recipe("github_webhooks", "github", SECRET),
    "stripe": recipe("stripe_webhooks", "stripe_webhook", "whsec_abc"),
    "coinbase": recipe("coinbase_exchange", "coinbase_exchange", KEY_ID, ENCODED, "pass phrase"),
    "okx": recipe("okx_exchange", "okx", KEY_ID, SECRET, "pass phrase"),
    "azure": recipe("azure_app_configuration", "azure_app_configuration", "0-l1-s0:aB+/", ENCODED),
}


@pytest.mark.parametrize(
    ("file", "name", "header"),
    [("slack_events", "slack", "X-Slack-Signature"), ("github_webhooks", "github", "X-Hub-Signature-256")],
)
def test_published_examples(file, name, header):
    example = vector(name)
    signed = recipe(file, name, example["secret"]).sign(
        "POST", "/", example["inputs"]["body"], timestamp=example["inputs"].get("timestamp")
    )
    assert signed.headers[header] == example["header_prefix"] + example["expected"]


def test_stripe_against_its_own_package_both_ways():
    theirs = pytest.importorskip("stripe").WebhookSignature
    ours = RECIPES["stripe"].sign("POST", "/", '{"é": 1}').headers["Stripe-Signature"]
    assert theirs.verify_header('{"é": 1}', ours, "whsec_abc", tolerance=300)
    header = theirs.generate_signature_header('{"é": 1}', "whsec_abc").replace(",", ",v1=00,") + ",v0=00"
    assert Verifier(RECIPES["stripe"]).verify("POST", "/", {"Stripe-Signature": header}, '{"é": 1}')


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize(
    ("name", "exchange", "secret"), [("coinbase", "coinbaseexchange", ENCODED), ("okx", "okx", SECRET)]
)
def test_exchanges_against_ccxt(name, exchange, secret, method):
    peer = getattr(pytest.importorskip("ccxt"), exchange)(
        {"apiKey": KEY_ID, "secret": secret, "password": "pass phrase"}
    )
    theirs = peer.sign("orders", ["private"], method, {"note": "a b", "size": "1"})
    at = Verifier(RECIPES[name]).verify(method, theirs["url"], theirs["headers"], theirs["body"]).timestamp
    ours = RECIPES[name].sign(method, theirs["url"], theirs["body"], timestamp=at).headers
    assert ours == {key: value for key, value in theirs["headers"].items() if key != "Content-Type"}


def test_azure_against_its_own_package(monkeypatch):
    peer = pytest.importorskip("azure.appconfiguration._azure_appconfiguration_requests")
    # The package writes a date format of its own. The documented one is the HTTP date.
    monkeypatch.setattr(peer, "get_current_utc_time", lambda: "Tue, 14 Nov 2023 22:13:20 GMT")
    url, body = "https://store.test/kv/key?api-version=1.0", '{"value": "é"}'
    request = SimpleNamespace(method="PUT", url=url, body=body, headers={})
    policy = peer.AppConfigRequestsCredentialsPolicy(
        SimpleNamespace(key=ENCODED), "https://store.test", "0-l1-s0:aB+/"
    )
    policy._signed_request(SimpleNamespace(http_request=request, context=SimpleNamespace(transport=None)))
    assert RECIPES["azure"].sign("PUT", url, body, timestamp=1700000000).headers == request.headers


@pytest.mark.parametrize("name", RECIPES)
def test_every_recipe_gets_the_retry_on_every_client(client, name):
    with LocalVendor(RECIPES[name]) as vendor:
        vendor.reject_next("timestamp")
        result = client.send(client.auth(RECIPES[name]), "POST", vendor.url + "/x?a=b c", b"{}")
    assert (result.status, len(result.history)) == (200, 1)
    assert [type(request.error) for request in vendor.requests] == [StaleTimestamp, type(None)]


@pytest.mark.parametrize(
    ("name", "reply", "retried"),
    [
        ("okx", {"json": {"code": "50102", "msg": "Timestamp request expired"}}, True),
        ("okx", {"json": {"code": "50113", "msg": "Invalid Sign"}}, False),
        (
            "azure",
            {"headers": {"WWW-Authenticate": 'HMAC-SHA256 error_description="The access token has expired"'}},
            True,
        ),
        (
            "azure",
            {"headers": {"WWW-Authenticate": 'HMAC-SHA256 error_description="Invalid Signature"'}},
            False,
        ),
    ],
)
def test_a_rejection_can_be_told_by_a_code_or_a_header(client, name, reply, retried):
    with LocalVendor(RECIPES[name]) as vendor:
        vendor.respond(401, **reply, times=1)
        assert client.send(client.auth(RECIPES[name]), "GET", vendor.url).status == (200 if retried else 401)
