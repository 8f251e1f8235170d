"""What real senders do. Every signature here is made by the test, and not by the library."""

import hmac
import time
from urllib.parse import urlencode

import fastapi
import flask
import httpx
import pytest

from hmac_auth_clients import (
    AsgiVerifier,
    InvalidSignature,
    MemoryLedger,
    MissingSignature,
    ReplayedRequest,
    StandardWebhooks,
    Template,
    Verifier,
    vendors,
)
from hmac_auth_clients.fastapi import SignedRouter
from hmac_auth_clients.flask import signed
from hmac_auth_clients.vendors import (
    PaytrailCallback,
    PusherWebhook,
    Rapyd,
    RapydWebhook,
    Shopify,
    Slack,
    Twilio,
)

from support.app_servers import on_wsgiref
from support.checkers import b64
from support.guarded_apps import FORM, SITES, WEBSOCKET_OPENERS

HOOK = "/in/hook/a"
JSON = {"Content-Type": "application/json"}


def mac(message, digest="sha256", key=b"secret"):
    return hmac.digest(key, message.encode(), digest)


def twilio(signed_text, digest="sha1"):
    return {"X-Twilio-Signature": b64(mac(signed_text, digest))}


@pytest.fixture(params=SITES)
def start(request, running):
    """Starts an app that a scheme guards. Gives its URL, and a function from a request to its status."""

    def start(scheme, **options):
        origin, send = running(SITES[request.param](Verifier(scheme), **options))
        return origin + HOOK, lambda headers, body, query="": send("POST", HOOK + query, headers, body)[0]

    return start


def test_twilios_caller_may_press_a_key_twice(start):
    url, status = start(Twilio("secret"))
    headers = {"Content-Type": FORM} | twilio(url + "Digits1")
    statuses = [status(headers | {"I-Twilio-Idempotency-Token": token}, b"Digits=1") for token in "abab"]
    assert statuses == [200, 200, 401, 401]


@pytest.mark.parametrize("prefix", ["X-Shopify", "Shopify"])
def test_shopify_may_deliver_one_body_to_two_subscriptions(start, prefix):
    _, status = start(Shopify("secret"))
    headers = JSON | {f"{prefix}-Hmac-Sha256": b64(mac("{}"))}
    assert [status(headers | {f"{prefix}-Webhook-Id": each}, b"{}") for each in "abab"] == [
        200,
        200,
        401,
        401,
    ]
    assert status(headers, b"{}") == 401  # leaving the id out does not make a copy new


def test_a_delivery_that_has_failed_may_come_again(start):
    _, status = start(Shopify("secret"), allow_redelivery=True)
    headers = JSON | {"X-Shopify-Hmac-Sha256": b64(mac("{}"))}
    for each in "ab":
        delivery = headers | {"X-Shopify-Webhook-Id": each}
        assert [status(delivery, b"{}", query) for query in ("?fail=500", "", "")] == [500, 200, 401]


@pytest.mark.parametrize("is_the_old_worker_first", [False, True])
def test_a_worker_that_knows_no_deliveries_can_share_the_ledger(is_the_old_worker_first):
    old = Template(
        "secret", message="{body}", headers={"X-Shopify-Hmac-Sha256": "{signature}"}, encoding="base64"
    )
    ledger, headers = MemoryLedger(), {"X-Shopify-Hmac-Sha256": b64(mac("{}")), "X-Shopify-Webhook-Id": "a"}
    first, second = (old, Shopify("secret")) if is_the_old_worker_first else (Shopify("secret"), old)
    Verifier(first, ledger=ledger).verify("POST", "/", headers, b"{}")
    with pytest.raises(ReplayedRequest):
        Verifier(second, ledger=ledger).verify("POST", "/", headers, b"{}")


@pytest.mark.parametrize("server", WEBSOCKET_OPENERS)
@pytest.mark.parametrize("public_url", [None, "https://shop.example/api"])
@pytest.mark.parametrize("guard", ["router", "middleware"])
def test_twilio_may_open_a_websocket(server, public_url, guard):
    app, verifier = fastapi.FastAPI(), Verifier(Twilio("secret"))
    router = SignedRouter(verifier, public_url=public_url) if guard == "router" else fastapi.APIRouter()

    @router.websocket("/media")
    async def media(websocket: fastapi.WebSocket):
        await websocket.accept()
        await websocket.close()

    app.include_router(router)
    if guard == "middleware":
        app.add_middleware(AsgiVerifier, verifier=verifier, public_url=public_url)

    def opens(key, path_end=""):
        def headers(address):
            url = "wss://shop.example/api/media" if public_url else f"wss://{address}"
            return twilio(url + path_end) | {"Sec-WebSocket-Key": b64(key * 16)}

        return WEBSOCKET_OPENERS[server](app, "/media", headers)

    assert [opens(b"a"), opens(b"b"), opens(b"c", "/other")] == [True, True, False]
    if public_url:  # without it, each start of a server has another port, and so another signature
        assert not opens(b"a")


def test_a_websockets_signature_does_not_open_a_plain_route():
    with pytest.raises(InvalidSignature):
        Verifier(Twilio("secret")).verify("GET", "https://a.test/media", twilio("wss://a.test/media"), b"")


def test_twilios_settings_name_the_digest(start):
    url, status = start(Twilio(["the auth token", "secret"]))
    form = {"Content-Type": FORM}
    settings = {"X-Twilio-Webhooks-Signature-Settings": "key=webhooks_sharedkey_1,algorithm=HMAC_SHA256"}
    assert [
        status(form | twilio(url + "a1", "sha256"), b"a=1"),
        status(form | settings | twilio(url + "a1", "sha1"), b"a=1"),
        status(form | settings | twilio(url + "a1", "sha256"), b"a=2"),
        status(form | settings | twilio(url + "a1", "sha256"), b"a=1"),
    ] == [401, 401, 401, 200]


@pytest.mark.parametrize(("configured", "arrived"), [("", "/"), ("/", "/"), ("?a=1", "/?a=1"), (":443", "/")])
def test_twilio_may_sign_a_url_with_no_path(configured, arrived):
    headers = twilio("https://a.test" + configured)
    assert Verifier(Twilio("secret")).verify("POST", "https://a.test" + arrived, headers, b"")
    with pytest.raises(InvalidSignature):
        Verifier(Twilio("secret")).verify("POST", "https://a.test/other", headers, b"")


def test_svixs_names_are_read_and_do_not_make_a_copy_new(start):
    _, status = start(StandardWebhooks("whsec_" + b64(b"secret")))
    now = str(int(time.time()))
    values = {"id": "msg_1", "timestamp": now, "signature": "v1," + b64(mac(f"msg_1.{now}.{{}}"))}
    svix, standard = ({f"{prefix}-{name}": values[name] for name in values} for prefix in ("svix", "webhook"))
    assert [status(JSON | svix, b"[]"), status(JSON | svix, b"{}"), status(JSON | standard, b"{}")] == [
        401,
        200,
        401,
    ]


def test_slacks_certificate_check_gets_200_and_never_reaches_the_handler(start):
    _, status = start(Slack("secret"))
    form = {"Content-Type": FORM}
    # The handler would answer 503.
    assert status(form, b"ssl_check=1&token=t&command=%2Fpay", "?fail=503") == 200
    assert status(form, b"ssl_check=0&token=t", "?fail=503") == 401
    assert status(form, b"token=t", "?fail=503&ssl_check=1") == 401


def test_slacks_certificate_check_is_no_verified_request():
    with pytest.raises(MissingSignature, match="certificate"):
        Verifier(Shopify("a"), Slack("b")).verify("POST", "/", {"Content-Type": FORM}, b"ssl_check=1")


def test_rapyds_webhook_is_verified(start):
    url, status = start(RapydWebhook("key", "secret"))
    now = str(int(time.time()))
    signature = b64(mac(f"{url}c2FsdA=={now}keysecret{{}}").hex().encode())
    headers = JSON | {"salt": "c2FsdA==", "timestamp": now, "signature": signature}
    assert [status(headers, body) for body in (b"[]", b"{}", b"{}")] == [401, 200, 401]


def test_pushers_webhook_is_verified(start):
    _, status = start(PusherWebhook("key", "secret"))
    headers = JSON | {"X-Pusher-Key": "key", "X-Pusher-Signature": mac("{}").hex()}
    assert [status(headers, b"[]"), status(headers | {"X-Pusher-Key": "other"}, b"{}")] == [401, 401]
    assert [status(headers, b"{}"), status(headers, b"{}")] == [200, 401]


@pytest.mark.parametrize("digest", ["sha256", "sha512"])
def test_paytrails_redirect_and_callback_both_pass_once(digest):
    fields = {
        "checkout-status": "ok",
        "checkout-account": "1",
        "checkout-algorithm": digest,
        "checkout-stamp": "a b",
    }
    signature = mac("".join(f"{name}:{fields[name]}\n" for name in sorted(fields)), digest).hex()
    query = urlencode({"order": "7", **fields, "signature": signature})
    verifier = Verifier(PaytrailCallback("1", "secret"))
    for path in ("/return", "/callback"):
        assert verifier.verify("GET", f"{path}?{query}", {}, b"").key_id == "1"
    with pytest.raises(ReplayedRequest):
        verifier.verify("GET", f"/callback?{query}", {}, b"")
    for forged in (
        query.replace("=ok", "=fail"),
        query + "&checkout-status=fail",
        query + "&checkout-amount=1",
    ):
        with pytest.raises(InvalidSignature):
            verifier.verify("GET", f"/other?{forged}", {}, b"")


def test_paytrails_published_example():
    """From github.com/paytrail/api-documentation, with the test merchant's public credentials."""
    url = (
        "https://example.org?checkout-account=375917&checkout-algorithm=sha256&checkout-amount=2964"
        "&checkout-stamp=15336332710015&checkout-reference=192387192837195"
        "&checkout-transaction-id=4b300af6-9a22-11e8-9184-abb6de7fd2d0&checkout-status=ok"
        "&checkout-provider=nordea&signature=b2d3ecdda2c04563a4638fcade3d4e77dfdc58829b429ad2c2cb422d0fc64080"
    )
    assert (
        Verifier(PaytrailCallback("375917", "SAIPPUAKAUPPIAS")).verify("GET", url, {}, b"").key_id == "375917"
    )


@pytest.mark.parametrize(
    "name",
    [
        "AzureCommunication",
        "Fiserv",
        "Lalamove",
        "Modulr",
        "Paytrail",
        "Pusher",
        "Rapyd",
        "Sumsub",
        "TikTokShop",
        "Worldline",
    ],
)
def test_help_says_that_a_class_for_calls_does_not_verify_webhooks(name):
    assert "does not verify" in " ".join(getattr(vendors, name).__doc__.split())


@pytest.mark.parametrize("is_on_a_server", [False, True])
def test_a_header_with_an_underscore_is_found_on_wsgi(is_on_a_server, running):
    app = flask.Flask(__name__)
    app.post("/hook")(signed(Verifier(Rapyd("key", "secret")))(lambda: "in"))
    now = str(int(time.time()))
    signature = b64(mac(f"post/hook12345678{now}keysecret").hex().encode())
    headers = {"access_key": "key", "salt": "12345678", "timestamp": now, "signature": signature}
    client = app.test_client()
    if is_on_a_server:  # most servers drop such a header, and wsgiref does not
        client = running(httpx.Client(base_url=f"http://127.0.0.1:{running(on_wsgiref(app))}"))
    assert client.post("/hook", headers=headers).text == "in"
