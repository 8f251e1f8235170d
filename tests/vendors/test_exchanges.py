"""What is particular to Kraken, Bitfinex, Gemini and Crypto.com, and to rules that name an exact place."""

import base64
import json
import time

import httpx
import pytest

from hmac_auth_clients import (
    ConfigError,
    HttpxAuth,
    InvalidSignature,
    Rejection,
    RisingNonce,
    Template,
    Verifier,
    vendors,
)
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID
from support.exchanges import EXCHANGES, RISING, SECRET, Exchange
from support.servers import Reply
from support.tables import row, table


def scheme_for(name, **options):
    return getattr(vendors, name)(KEY_ID, SECRET, **options)


def test_krakens_published_example():
    secret = "kQH5HW/8p1uGOVjbgWA7FunAmGO8lsSUXNsu3eow76sz84Q18fWxnyRzBHCd3pd5nE9qa99HAZtuZuj6F1huXg=="
    order = "ordertype=limit&pair=XBTUSD&price=37500&type=buy&volume=1.25"
    signature = vendors.Kraken("key", secret).sign(
        "POST", "/0/private/AddOrder", order, timestamp=1616492376.594
    )
    assert signature.body == f"nonce=1616492376594&{order}".encode()
    assert signature.headers["API-Sign"] == (
        "4/dpxb3iT4tp/ZCVEwSnEsLxx0bqyhLpdfOpc6fn7OR8+UClSV5n9E6aSS8MPtnRfp32bAb0nmbRn6H8ndwLUQ=="
    )


@pytest.mark.parametrize("name", EXCHANGES)
def test_what_sign_gives_can_be_sent_by_any_client(running, name):
    server = running(Exchange(name))
    signed = scheme_for(name).sign("POST", server.private, '{"params": {"a": "1"}}')
    httpx.post(signed.url, content=signed.body, headers=signed.headers)
    assert server.verdicts == ["accepted"]


@table(
    row(name="Kraken", status=200, body={"error": [], "result": {"error": ["EAPI:Invalid nonce"]}}),
    row(name="Kraken", status=200, body={"error": ["EOrder:Partial", "EAPI:Invalid nonce"]}),
    row(name="Kraken", status=200, body={"error": ["WGeneral:EAPI:Invalid nonce"], "result": {}}),
    row(name="Kraken", status=200, body={"error": {"0": "EAPI:Invalid nonce"}}),
    row(name="Kraken", status=200, body={"error": "EAPI:Invalid nonce"}),
    row(name="Kraken", status=502, body={"error": ["EAPI:Invalid nonce"]}),
    row(name="Bitfinex", status=500, body=["error", 10001, "nonce: small"]),
    row(name="Bitfinex", status=500, body=["error", 10001, 10114]),
    row(name="Bitfinex", status=500, body=[["error", 10114, "nonce: small"]]),
    row(name="Bitfinex", status=500, body={"1": 10114}),
    row(name="Bitfinex", status=500, body=["error"]),
    row(name="Bitfinex", status=200, body=["error", 10114, "nonce: small"]),
    row(name="Bitfinex", status=503, body=["error", 10114, "nonce: small"]),
    row(name="Gemini", status=400, body={"reason": "InsufficientFunds", "message": "InvalidNonce"}),
    row(name="CryptoCom", status=400, body={"code": 0, "result": [{"code": 40102}]}),
)
def test_the_same_words_anywhere_else_cause_no_second_send(running, name, status, body):
    server = running(Exchange(name))
    server.replies.append(Reply(status, json.dumps(body).encode()))
    assert httpx.post(server.private, auth=HttpxAuth(scheme_for(name))).json() == body
    assert len(server.seen) == 1


@pytest.mark.parametrize(
    "conditions", [{"text": "nonce"}, {"code": ("code", 1)}, {"header": ("X-Why", "nonce")}]
)
def test_only_an_exact_place_may_go_with_a_500(conditions):
    with pytest.raises(ConfigError, match="together with code_at"):
        Rejection("replay", status=500, **conditions)


@pytest.mark.parametrize("path", ["[1]", "errors[2].code", "a.b[0][1]"])
def test_a_users_own_template_with_a_rising_nonce_and_a_rule_for_a_list(path):
    scheme = Template(
        "secret",
        message="{nonce}{body}",
        headers={"X-Nonce": "{nonce}", "X-Signature": "{signature}"},
        nonce=RisingNonce("us"),
        retry_on=[Rejection("replay", status=500, code_at=(path, 7))],
    )
    with LocalVendor(scheme) as vendor:
        vendor.reject_next("replay")
        httpx.post(vendor.url, auth=HttpxAuth(scheme))
    assert [each.status for each in vendor.requests] == [500, 200]
    first, second = (int(each.headers["x-nonce"]) for each in vendor.requests)
    assert time.time() - 600 < first / 1e6 < second / 1e6


def test_a_subclass_that_has_its_own_use_for_the_name_rising_nonce_works_as_before(serve):
    server, mine = serve("blokko"), type("Mine", (vendors.Blokko,), {"rising_nonce": True})
    httpx.get(server.url, auth=HttpxAuth(mine(KEY_ID, "sk_test_Zq81mXv0pLw4")))
    assert server.verdicts == ["accepted"]


@pytest.mark.parametrize("name", RISING)
def test_the_stand_in_refuses_a_low_nonce_as_the_vendor_does(name):
    scheme, rules = scheme_for(name), EXCHANGES[name]

    def send(nonce):
        signed = scheme.sign("POST", vendor.url + rules.private, nonce=nonce)
        return httpx.post(signed.url, content=signed.body, headers=signed.headers)

    with LocalVendor(scheme) as vendor:
        send("100")
        vendor.set_keys(scheme)
        refusal, *_ = map(send, ["99", "100", "101", "a"])
        httpx.get(vendor.url + rules.public, auth=HttpxAuth(scheme))
    assert [each.accepted for each in vendor.requests] == [True, False, False, True, False, True]
    assert refusal.status_code == rules.bad_nonce[0]
    assert refusal.content[:30] == rules.bad_nonce[1][:30]


def test_the_stand_in_of_a_key_with_a_nonce_window_refuses_only_a_repeat():
    scheme = scheme_for("Kraken", turns=False)
    with LocalVendor(scheme) as vendor:
        for signed in (scheme.sign("POST", vendor.url, nonce=nonce) for nonce in ("100", "99", "100")):
            httpx.post(signed.url, content=signed.body, headers=signed.headers)
    assert [each.accepted for each in vendor.requests] == [True, True, False]


def test_geminis_time_nonce_is_in_seconds_and_follows_the_vendors_clock():
    scheme = scheme_for("Gemini", time_nonce=True)
    with (
        LocalVendor(scheme, skew=600) as vendor,
        httpx.Client(auth=HttpxAuth(scheme, retry="safe")) as client,
    ):
        for _ in range(2):
            client.post(vendor.url + "/v1/balances")
    assert [each.accepted for each in vendor.requests] == [False, True, True]
    payload = json.loads(base64.b64decode(vendor.requests[-1].headers["x-gemini-payload"]))
    assert int(payload["nonce"]) == pytest.approx(time.time() + 600, abs=20)


@pytest.mark.parametrize(
    ("path", "body"), [("/v1/other", b'{"amount": "5"}'), ("/v1/order", b'{"amount": "6"}')]
)
def test_gemini_verifies_the_path_and_the_body_against_the_payload(path, body):
    scheme = scheme_for("Gemini")
    headers = scheme.sign(
        "POST", "/v1/order", b'{"amount": "5"}', headers={"Content-Type": "text/plain"}
    ).headers
    with pytest.raises(InvalidSignature):
        Verifier(scheme).verify("POST", path, headers, body)
    assert Verifier(scheme).verify("POST", "/v1/order", headers, b"")


def test_crypto_com_keeps_the_callers_id_and_method_and_signs_numbers_as_they_are_spelt():
    body = '{"id": 7, "method": "private/a", "params": {"b": [1.10, {"d": null, "c": false}], "a": "x"}}'
    signature = scheme_for("CryptoCom").sign("POST", "/exchange/v1/private/b", body, timestamp=5)
    assert signature.message == f"private/a7{KEY_ID}axb1.10cfalsednull5000".encode()
    assert signature.body.startswith(body[:-1].encode())
    assert signature != scheme_for("CryptoCom").sign("POST", "/exchange/v1/private/b", body, timestamp=6)
