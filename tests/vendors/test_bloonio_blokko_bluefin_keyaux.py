import base64

import pytest

from hmac_auth_clients import (
    AwsSigV4,
    Blokko,
    Bloonio,
    Bluefin,
    ConfigError,
    KeyAux,
    MessageSignatures,
)

from support.checkers import KEY_ID, SECRET, b64, mac
from support.schemes import ENVIRONMENTS, vector
from support.tables import row, table

PINNED = {"timestamp": 1700000000, "nonce": "n"}


def test_bluefins_example_signs_as_published():
    example = vector("bluefin-decryptx")
    given = example["inputs"]
    signed = Bluefin(given["username"], example["secret"]).sign(
        "POST",
        f"https://a.test{given['path']}",
        given["body"],
        timestamp=given["timestamp"],
        nonce=given["nonce"],
    )
    assert signed.message.decode() == example["signing_string"]
    assert signed.headers["Authorization"].endswith(f'response="{example["expected"]}"')


def test_bluefin_takes_another_id_field_and_a_base64_secret():
    plain = Bluefin(KEY_ID, SECRET).sign("GET", "/", **PINNED).headers["Authorization"]
    other = Bluefin(
        KEY_ID, base64.b64encode(SECRET.encode()).decode(), id_field="id", secret_encoding="base64"
    )
    assert other.sign("GET", "/", **PINNED).headers["Authorization"] == plain.replace("username=", "id=")


@pytest.mark.parametrize(
    ("query", "normalised"),
    [
        ("?key-type=s3&key=&b=2&a=%26%3d&b=1", "?a=%26%3D&b=2&b=1&key=&key-type=s3"),
        ("?q=a+b%2Bc%7E*é", "?q=a%20b%2Bc~%2A%C3%A9"),
        ("?flag&&x=%ff", "?flag=&x=%FF"),
        ("?", ""),
    ],
)
def test_blokko_sends_the_query_that_it_signs(query, normalised):
    signed = Blokko(KEY_ID, SECRET).sign("GET", f"https://a.test/p{query}", **PINNED)
    assert signed.url == f"https://a.test/p{normalised}"
    assert signed.message.decode() == f"GET\n/p\n{normalised[1:]}\n\n1700000000\nn"


def test_blokko_can_sign_in_base64_with_milliseconds_and_the_query_as_given():
    scheme = Blokko(KEY_ID, SECRET, encoding="base64", timestamp="ms", normalize_query=False)
    signature = b64(mac(b"GET\n/p\nb=1+2&a\n\n1700000000000\nn"))
    assert scheme.sign("GET", "/p?b=1+2&a", **PINNED).headers == {
        "blokko-signature": f"Api-Key={KEY_ID}, Timestamp=1700000000000, Nonce=n, Signature={signature}"
    }


def test_keyaux_sends_no_app_secret_unless_given_one():
    scheme = KeyAux.from_env({"KEYAUX_HMAC_SECRET": SECRET, "KEYAUX_APP_SECRET": " "})
    assert list(scheme.sign("GET", "/").headers) == ["X-Signature", "X-Signature-Timestamp"]


@table(
    row("Bloonio", make=Bloonio, argument="tenant_id"),
    row("Blokko", make=Blokko, argument="api_key", separators=","),
    row("Bluefin", make=Bluefin, argument="partner_id", separators=","),
    row("MessageSignatures", make=MessageSignatures, argument="key_id"),
    row(
        "AwsSigV4",
        make=lambda *pair: AwsSigV4(*pair, region="r", service="s"),
        argument="access_key_id",
        separators="/, ",
    ),
    separators="",
)
def test_an_id_cannot_break_out_of_its_header(make, argument, separators):
    for bad in (None, "", " id", 7, *(f"{SECRET}{mark}x" for mark in f'\r\n\0"\\é{separators}')):
        with pytest.raises(ConfigError, match=argument) as raised:
            make(bad, SECRET)
        assert SECRET not in str(raised.value)


def test_from_env_trims_and_names_what_is_missing(vendor, scheme, monkeypatch):
    for name, value in ENVIRONMENTS[vendor].items():
        monkeypatch.setenv(name, f" {value}\r\n")
    options = {"service": "execute-api"} if vendor == "aws" else {}
    call = {"method": "GET", "url": "https://a.test/", **PINNED}
    assert type(scheme).from_env(**options).sign(**call) == scheme.sign(**call)
    first = next(iter(ENVIRONMENTS[vendor]))
    monkeypatch.setenv(first, " ")
    with pytest.raises(ConfigError, match=f"{first} is empty"):
        type(scheme).from_env(**options)
    monkeypatch.delenv(first)
    with pytest.raises(ConfigError, match=f"{first} is not set"):
        type(scheme).from_env(**options)


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(TypeError, match="id_feild"):
        Bluefin.from_env(ENVIRONMENTS["bluefin"], id_feild="id")
