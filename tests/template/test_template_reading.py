"""A verifier that is built on a template accepts that template's own requests, and survives anyone's."""

import json

import pytest

from hmac_auth_clients import ConfigError, InvalidSignature, SortedHeaders, Template, Verifier


def template(header, **options):
    return Template(
        "a secret",
        key_id="key-7",
        message="{timestamp}{nonce}{body}",
        headers={"X-Auth": header, "T": "{timestamp}", "N": "{nonce}", "S": "{signature}"},
        **{"fields": {"args": lambda request, stamp: ",args=a"}} | options,
    )


@pytest.mark.parametrize(
    "header",
    [
        "credential={key_id}{args},t={timestamp},s={signature}",
        "{args}{key_id}",
        "{key_id}{signature}",
        "{key_id}{timestamp}",
        "{nonce}{timestamp}",
        "{timestamp}{signature}",
        "{timestamp}{body_sha256}",
    ],
)
def test_a_header_whose_fields_run_together_signs_but_builds_no_verifier(header):
    assert template(header).sign("GET", "/").headers["X-Auth"]
    with pytest.raises(ConfigError, match=r"X-Auth header can't be read back.*fixed text"):
        Verifier(template(header))


@pytest.mark.parametrize(
    ("header", "timestamp"),
    [
        ("credential={key_id},{args}t={timestamp}", "s"),
        ("{timestamp}{args}", "s"),
        ("{timestamp}{path}", "s"),
        ("{signature}{args}", "s"),
        ("{key_id}{timestamp}{nonce}", "iso8601"),
    ],
)
def test_adjoining_fields_that_can_be_told_apart_are_read(header, timestamp):
    scheme = template(header, timestamp=timestamp)
    assert Verifier(scheme).verify("GET", "/a", scheme.sign("GET", "/a").headers, b"").scheme is scheme


@pytest.mark.parametrize(
    "body", [b"{}", b"[]", b"null", b"not JSON", b"[" * 100_000], ids=lambda body: body[:9]
)
@pytest.mark.parametrize("place", ["message", "header"])
def test_a_function_that_raises_on_a_strangers_body_refuses_the_request(body, place):
    scheme = Template(
        "a secret",
        fields={"id": lambda request, stamp: json.loads(bytes(request.body))["id"]},
        message="{id}" if place == "message" else "{body}",
        headers={"S": "{signature}", "X-Id": "{id}" if place == "header" else "none"},
    )
    headers = scheme.sign("POST", "/", b'{"id": "7"}').headers
    with pytest.raises(InvalidSignature) as raised:
        Verifier(scheme).verify("POST", "/", headers, body)
    assert (raised.value.__cause__, raised.value.__context__) == (None, None)


def test_sorted_headers_takes_several_prefixes():
    fields = {"names": SortedHeaders(["Host", "x-a-"], pair="{name}", separator=";")}
    scheme = Template("a secret", fields=fields, message="{names}", headers={"S": "{signature}"})
    signed = scheme.sign("GET", "https://a.test/", headers={"X-A-1": "1", "X-B-1": "1"})
    assert signed.message == b"host;x-a-1"
