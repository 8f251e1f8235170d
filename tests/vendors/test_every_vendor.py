"""What each class in `hmac_auth_clients.vendors` promises, whoever the vendor is."""

import pickle
import time
from dataclasses import replace

import httpx
import pytest
import urllib3
from sdks import REGISTRY, Request

from hmac_auth_clients import ConfigError, HttpxAuth, InvalidSignature, Rotating, vendors
from hmac_auth_clients._template.bases import WebhookTemplate
from hmac_auth_clients.testing import LocalVendor

from support.stores import Store
from support.tables import row, table
from support.vendors import (
    TIMELESS,
    VECTORS,
    VENDORS,
    build,
    class_of,
    scheme_of,
    sign,
    verify,
    with_a_wrong_secret,
)

BODY = '{"params":{"é":1}}'  # Crypto.com takes a call's parameters only under that name
CALL = Request("POST", "https://a.test/x?a=1", {"Content-Type": "application/json"}, BODY, 1.7e9, "ab" * 16)
REWRITERS = ["CryptoCom", "Gemini", "Kraken"]
WEBHOOK_SENDERS = [name for name in VENDORS if issubclass(class_of(name), WebhookTemplate)]

every_vendor = pytest.mark.parametrize("name", VENDORS)


def test_no_vendor_is_left_out():
    assert sorted(VENDORS) == vendors.__all__


@every_vendor
@pytest.mark.parametrize("skew", [2000, -2000])
def test_a_call_recovers_from_a_wrong_clock_and_follows_a_redirect(client, name, skew):
    scheme = scheme_of(name)
    with LocalVendor(scheme, skew=skew) as vendor:
        vendor.respond(307, headers={"Location": "/moved?z=%C3%A9+1&a"}, times=1)
        url, body = vendor.url + "/x?b=1 2&a=é", BODY.encode()
        result = client.send(client.auth(scheme), "POST", url, body, headers=CALL.headers)
    assert result.status == 200
    # Service Bus takes a token however late it expires, so a clock that is ahead costs nothing.
    is_refused_first = name not in TIMELESS and (name, skew) != ("AzureServiceBus", -2000)
    assert [each.accepted for each in vendor.requests] == [False] * is_refused_first + [True, True]


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in VECTORS
        if scheme_of(name).answer_rules.has_exact_wording and scheme_of(name).window_ahead is None
    ],
)
def test_a_clock_that_is_only_a_little_fast_is_cured_if_the_vendor_says_so_exactly(client, name):
    now = int(time.time()) + 0.7
    strict = build(type(name, (class_of(name),), {"window_ahead": 1}), REGISTRY[name].credentials)
    auth = client.auth(scheme_of(name), clock=lambda: now + 1.5)
    with LocalVendor(strict, clock=lambda: now) as vendor:
        for number in range(2):
            client.send(auth, "POST", vendor.url, json={"params": {"n": number}})
    assert [each.accepted for each in vendor.requests] == [False, True, True]


@every_vendor
def test_a_call_can_be_signed_by_hand_for_urllib3_as_the_manual_says(name):
    scheme = scheme_of(name)
    with LocalVendor(scheme) as vendor, urllib3.PoolManager(retries=False) as pool:
        url = urllib3.util.parse_url(vendor.url + "/a/../b%2fc?filter[status]=open").url
        signed = scheme.sign("POST", url, BODY.encode(), headers=CALL.headers)
        pool.urlopen(
            "POST", signed.url, body=signed.body, headers=CALL.headers | signed.headers, redirect=False
        )
    assert [each.accepted for each in vendor.requests] == [True]


@pytest.mark.parametrize("name", sorted({*VENDORS} - {"Bluefin"}))  # which words every refusal alike
def test_a_call_with_a_wrong_secret_is_sent_once(client, name):
    wrong = with_a_wrong_secret(name)
    with LocalVendor(scheme_of(name)) as vendor:
        client.send(client.auth(wrong), "POST", vendor.url, json={})
    assert [type(each.error) for each in vendor.requests] == [InvalidSignature]


@every_vendor
def test_a_pickled_scheme_signs_alike(name):
    scheme = scheme_of(name)
    assert sign(pickle.loads(pickle.dumps(scheme)), CALL) == sign(scheme, CALL)


@every_vendor
def test_from_env_reads_the_variables_and_names_a_missing_one(name):
    kind, credentials = class_of(name), dict(REGISTRY[name].credentials)
    options = {"service": credentials.pop("service")} if "service" in credentials else {}
    environ = dict(zip(kind.variables.values(), credentials.values(), strict=True))
    unrelated = {"HMAC_KEY_ID": "another scheme's"}
    assert sign(kind.from_env(environ | unrelated, **options), CALL) == sign(scheme_of(name), CALL)
    missing, _ = environ.popitem()
    with pytest.raises(ConfigError, match=missing):
        kind.from_env(environ, **options)


@every_vendor
def test_no_repr_shows_a_secret(name):
    scheme, credentials = scheme_of(name), REGISTRY[name].credentials
    shown = repr(scheme) + repr(sign(scheme, CALL))
    assert not [key for key in ("secret", "passphrase") if key in credentials and credentials[key] in shown]


@pytest.mark.parametrize("name", WEBHOOK_SENDERS)
def test_a_webhook_sender_takes_a_list_of_secrets(name):
    kind = class_of(name)
    for secret in ("new", "old"):
        assert verify(kind(["new", "old"]), CALL, sign(kind(secret), CALL))
    assert verify(kind("new"), CALL, sign(kind(["new", "old"]), CALL))
    with pytest.raises(InvalidSignature):
        verify(kind(["new", "old"]), CALL, sign(kind("another"), CALL))
    with pytest.raises(ConfigError, match="secret"):
        kind([])


@pytest.mark.parametrize("name", VECTORS)
def test_no_scheme_trims_or_folds_a_unicode_space_in_a_header_that_it_signs(name):
    def message(space):
        value = f"{space}a{space}b{space}"
        headers = dict.fromkeys(["Content-Type", "x-amz-a", "x-ms-a", "x-acs-a", "x-sdk-a", "x-gcs-a"], value)
        headers |= {"x-duo-a": value, "checkout-a": value}
        # A scheme that writes into the body refuses a body of an unknown type, so this call has none.
        call = replace(CALL, url="https://a.test/x", headers=headers, body=BODY * (name not in REWRITERS))
        return sign(scheme_of(name), call)

    signs_a_header = message("-").message != message("_").message
    assert (message("\u202f").message != message("\u3000").message) is signs_a_header


@pytest.mark.parametrize("name", VECTORS)
def test_a_post_lives_through_a_rotation_against_the_vendors_stand_in(client, name):
    store = Store(with_a_wrong_secret(name), scheme_of(name))
    with LocalVendor(scheme_of(name)) as vendor:
        client.send(client.auth(Rotating(store.load)), "POST", vendor.url, json={})
    assert [each.accepted for each in vendor.requests] == [False, True]


@table(
    row(name="Binance", status=400, member=("code", -1022)),
    row(name="Bybit", status=200, member=("retCode", 10004)),
    row(name="Okx", status=401, member=("code", "50113")),
    row(name="Duo", status=401, member=("code", 40103)),
    row(name="AlibabaCloud", status=400, member=("Code", "SignatureDoesNotMatch")),
)
def test_a_stand_in_refuses_a_wrong_secret_as_the_vendor_does(name, status, member):
    with LocalVendor(scheme_of(name)) as vendor:
        response = httpx.post(vendor.url, auth=HttpxAuth(with_a_wrong_secret(name)))
    assert response.status_code == status
    assert member in response.json().items()
