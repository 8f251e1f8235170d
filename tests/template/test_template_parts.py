"""Filters, fields of the user's own, derived keys, and the shapes of times and nonces."""

import base64
import hashlib
import hmac
import pickle
import re

import pytest
import requests

from hmac_auth_clients import (
    ConfigError,
    InvalidSignature,
    MissingSignature,
    Rejection,
    RequestsAuth,
    SortedHeaders,
    SortedParams,
    StaleTimestamp,
    Template,
    Verifier,
)

from support.checkers import APP_SECRET, SECRET
from support.tables import row, table

NOW = 1700000000.125
URL = "https://A.test:8443/v1/p%20q?b=2&a=%C3%A9+x&b=1&a-b&skip=1"
FORM = {"Content-Type": "application/x-www-form-urlencoded; charset=utf-8", "X-My-B": "2", "x-my-a": "1"}
SENT = {"X-My-Time": "{timestamp}", "X-Nonce": "{nonce}", "X-Sig": "{signature}"}


def template(message="{timestamp}", **options):
    return Template(SECRET, **{"message": message, "headers": SENT, "key_id": "eu-Key"} | options)


def signed_and_verified(scheme, method="POST", body=b"c=3&a=0"):
    signed = scheme.sign(method, URL, body, headers=FORM, timestamp=NOW, nonce="0a")
    verified = Verifier(scheme, clock=lambda: NOW).verify(method, signed.url, FORM | signed.headers, body)
    assert int(verified.timestamp) == int(NOW)
    return signed


def stamp_text(request, stamp):
    return f"{stamp.time} {stamp.timestamp} {stamp.nonce}"


@pytest.mark.parametrize(
    ("message", "fields", "expected"),
    [
        ("{method|lower} {path | upper}", {}, b"post /V1/P%20Q"),
        ("{path|unquote} {path|quote}", {}, b"/v1/p q %2Fv1%2Fp%2520q"),
        ("{nonce|hex} {nonce|unhex} {nonce|base64} {nonce|unhex|base64url}", {}, b"3061 \n MGE= Cg=="),
        ("{path|removeprefix:/v1} {key_id|removeprefix:eu-|lower}", {}, b"/p%20q key"),
        ("{header:X-My-A|hex} {header:x-my-time}", {}, b"31 1700000000"),
        ("{url_scheme} {hostname}", {}, b"https a.test"),
        ("{body|sha384}", {}, hashlib.sha384(b"c=3&a=0").hexdigest().encode()),
        (
            "{part|md5_base64}",
            {"part": "{method}{body}"},
            base64.b64encode(hashlib.md5(b"POSTc=3&a=0").digest()),
        ),
        ("{outer}{none}", {"outer": "<{inner}>", "inner": "{body}%", "none": ""}, b"<c=3&a=0%>"),
        ("{f}", {"f": stamp_text}, b"1700000000.0 1700000000 0a"),
        ("{f}|{g|sha1}|", {"f": lambda request, stamp: request.body, "g": lambda *_: None}, b"c=3&a=0||"),
        ("{p}", {"p": SortedParams()}, b"a=%C3%A9%20x&a-b=&b=1&b=2&skip=1"),
        (
            "{p}",
            {"p": SortedParams("{name}{value}", ";", escape=False, form=True, exclude=["skip"])},
            "a0;aé x;a-b;b1;b2;c3".encode(),
        ),
        ("{h}", {"h": SortedHeaders("X-My-")}, b"x-my-a:1\nx-my-b:2\nx-my-time:1700000000"),
    ],
)
def test_each_filter_and_kind_of_field_writes_its_bytes_into_the_message(message, fields, expected):
    signed = signed_and_verified(template(message, fields=fields))
    assert signed.message == expected
    assert signed.headers["X-Sig"] == hmac.new(SECRET.encode(), expected, "sha256").hexdigest()


@pytest.mark.parametrize(
    "text",
    ["{signature|upper}", "{signature|base64|quote}", "v1 {both|base64}", "{timestamp|hex}.{signature}"],
)
def test_a_filtered_signature_or_stamp_verifies(text):
    headers = {"X-Sig": text} | ({} if "timestamp" in text else {"X-Time": "{timestamp|base64}"})
    scheme = template(
        "{timestamp}{body}", headers=headers, fields={"both": "{key_id}:{signature}"}, digest="sha384"
    )
    sent = signed_and_verified(scheme).headers
    with pytest.raises(InvalidSignature):
        Verifier(scheme, clock=lambda: NOW).verify("POST", URL, sent, b"other")


@table(
    row(timestamp="us", text="1700000000125000"),
    row(timestamp="ns", text="1700000000125000000"),
    row(timestamp="s", offset=30, text="1700000030"),
    row(timestamp="%y%m%d%H%M%S.%L 100%%", text="231114221320.125 100%"),
    row(timestamp="%Y-%m-%dT%H:%M:%S.%f+08:00", offset=8 * 3600, text="2023-11-15T06:13:20.125000+08:00"),
    row(timestamp="%a, %d %b %Y %H:%M:%S -0000", text="Tue, 14 Nov 2023 22:13:20 -0000"),
    offset=0,
)
def test_a_timestamp_in_any_pattern_or_with_an_offset_is_signed_and_read_back(timestamp, offset, text):
    assert (
        signed_and_verified(template(timestamp=timestamp, timestamp_offset=offset)).message == text.encode()
    )


@pytest.mark.parametrize(
    ("nonce", "shape"),
    [
        ("hex", "[0-9a-f]{32}"),
        ("hex16", "[0-9a-f]{16}"),
        ("digits", r"[1-9]\d{17}"),
        (lambda: "mine", "mine"),
    ],
)
def test_a_nonce_is_drawn_in_the_shape_that_was_asked_for(nonce, shape):
    request = requests.Request("GET", URL, auth=RequestsAuth(template("{nonce}", nonce=nonce))).prepare()
    assert re.fullmatch(shape, request.headers["X-Nonce"])


def test_derive_key_chains_an_hmac_through_each_step():
    key = SECRET.encode()
    for step in (b"1700000000", b"request"):
        key = hmac.digest(key, step, "sha512")
    signed = signed_and_verified(template("{method}", derive_key=["{timestamp}", "request"], digest="sha512"))
    assert signed.headers["X-Sig"] == hmac.digest(key, b"POST", "sha512").hex()


def test_a_header_whose_function_gives_none_is_left_out_and_is_required_when_it_does_not():
    digest = {
        "digest": lambda request, stamp: request.body.digest("md5").hex() if request.body.size else None
    }
    scheme = template(headers=SENT | {"Digest": "md5={digest}"}, fields=digest)
    assert "Digest" not in signed_and_verified(scheme, "GET", b"").headers
    headers = signed_and_verified(scheme).headers
    for body, sent, error in [
        (b"other", headers, InvalidSignature),
        (b"1", headers | {"Digest": None}, MissingSignature),
    ]:
        with pytest.raises(error, match="Digest"):
            Verifier(scheme, clock=lambda: NOW).verify("POST", URL, sent, body)


def test_secrets_in_the_message_are_signed_and_never_shown():
    scheme = template(
        "{secret}|{secret|base64}|{token}",
        secret_fields={"token": APP_SECRET},
        headers=SENT | {"X-Token": "t={token}"},
    )
    signed = signed_and_verified(scheme)
    assert signed.message == b"|".join(
        [SECRET.encode(), base64.b64encode(SECRET.encode()), APP_SECRET.encode()]
    )
    assert repr([scheme, signed, signed.parts]).count("<secret>") == 3
    with pytest.raises(InvalidSignature, match="token"):
        Verifier(scheme).verify("POST", URL, signed.headers | {"X-Token": "t=other"}, b"")


def test_an_unsigned_nonce_is_no_way_around_the_replay_check():
    scheme = template("{timestamp}{f}", fields={"f": lambda request, stamp: request.path})
    verifier, headers = Verifier(scheme, clock=lambda: NOW), signed_and_verified(scheme).headers
    verifier.verify("POST", URL, headers, b"")
    with pytest.raises(Exception, match="used before"):
        verifier.verify("POST", URL, headers | {"X-Nonce": "another"}, b"")


def test_a_signature_in_the_query_must_be_there_once():
    scheme = template(
        "{target}", headers=None, query={"t": "{timestamp}", "sig": "{signature}"}, encoding="base64"
    )
    url = signed_and_verified(scheme).url
    for changed, error in [
        (URL, MissingSignature),
        (url + "&%73ig=x", InvalidSignature),
        (url + "&more", InvalidSignature),
    ]:
        with pytest.raises(error):
            Verifier(scheme, clock=lambda: NOW).verify("POST", changed, {}, b"")


def test_a_verifier_keeps_to_both_sides_of_the_window():
    scheme = template(window=60, window_ahead=1)
    headers = scheme.sign("GET", "/", timestamp=1000).headers
    for now in (999, 1060):
        assert Verifier(scheme, clock=lambda now=now: now).verify("GET", "/", headers, b"")
    with pytest.raises(StaleTimestamp, match="window is 1 s"):
        Verifier(scheme, clock=lambda: 998).verify("GET", "/", headers, b"")


def test_sorted_params_sorted_headers_and_plain_functions_survive_pickling():
    scheme = template(
        "{p}{h}{f}", fields={"p": SortedParams(exclude=iter("b")), "h": SortedHeaders("x-"), "f": stamp_text}
    )
    assert signed_and_verified(pickle.loads(pickle.dumps(scheme))) == signed_and_verified(scheme)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: template("{method|lowr}"), "unknown filter"),
        (lambda: template("{a}", fields={"a": "{b|hex}", "b": "{a}"}), "holds itself"),
        (lambda: template(fields={"path": "x"}), "built-in"),
        (lambda: template(fields={"a": 1}), "fields must map"),
        (lambda: template("{a|sha1}", fields={"a": "{signature}"}), "cover itself"),
        (lambda: template(headers=SENT | {"X": "{secret|hex}"}), "never sent"),
        (lambda: template(query={"a b": "{nonce}"}), "name in query"),
        (lambda: template(derive_key="{timestamp}"), "list of templates"),
        (lambda: template(timestamp="%Y-%m-%d"), "whole date and time"),
        (lambda: template(timestamp="%Y%m%d%H%M%S%j"), "%L"),
        (lambda: template(timestamp_offset="8"), "timestamp_offset"),
        (lambda: template(nonce="ulid"), "unknown value for nonce"),
        (lambda: template(window_ahead=-1), "window_ahead"),
        (lambda: template("{f}", fields={"f": lambda *_: 7}).sign("GET", "/"), "returned int"),
        (lambda: template("{method|unhex}").sign("GET", "/"), "not hex"),
        (lambda: template(headers=SENT | {"X": "{path|unquote}"}).sign("GET", "/%0a"), "line break"),
        (lambda: Verifier(template(headers={"X": "{timestamp|md5}", "Y": "{signature}"})), "read back"),
        (lambda: SortedParams("{key}"), "pair and separator"),
        (lambda: SortedParams(exclude="sign"), "list of names"),
        (lambda: SortedHeaders(""), "start of a header"),
        (lambda: Rejection("timestamp", status=200, code=("code", 1)), "code_at"),
        (lambda: Rejection("timestamp", status=502, code_at=("code", 1)), "status must"),
        (lambda: Rejection("timestamp", server_time=("time", "millis")), "timestamp"),
        (lambda: Rejection("timestamp", status=400, date_only=True), "date_only"),
    ],
)
def test_a_mistake_in_a_field_filter_or_rule_names_its_cause(make, cause):
    with pytest.raises(ConfigError, match=cause):
        make()


def test_a_header_may_be_built_from_the_callers_own():
    headers = {"X-Id": "{header:X-Id}", "Authorization": "{header:Authorization}, sig={signature}"}
    signed = template("{header:X-Id}", headers=headers).sign(
        "GET", "/", headers={"X-Id": "r1", "Authorization": "Bearer t"}
    )
    expected = hmac.new(SECRET.encode(), b"r1", "sha256").hexdigest()
    assert signed.headers == {"X-Id": "r1", "Authorization": f"Bearer t, sig={expected}"}


@pytest.mark.parametrize("field", ["{nonce}", lambda request, stamp: stamp.nonce])
def test_an_auth_draws_a_nonce_wherever_one_may_be_sent(field):
    scheme = template(fields={"n": field}, headers={"X-N": "{n}", "X-Sig": "{signature}"})
    assert len(requests.Request("GET", URL, auth=RequestsAuth(scheme)).prepare().headers["X-N"]) == 36


def test_a_space_in_our_own_parameter_may_arrive_as_a_plus():
    query = {"t": "{timestamp}", "sig": "{signature}"}
    scheme = template(headers=None, query=query, timestamp="%Y-%m-%d %H:%M:%S")
    target = scheme.sign("GET", "/", timestamp=NOW).url.replace("%20", "+")
    assert "+" in target
    assert Verifier(scheme, clock=lambda: NOW).verify("GET", target, {}, b"").timestamp == int(NOW)


@table(
    row(field="header:A|B", message=b"Bar", is_warned_of=True),
    row(field="header:A|uper", message=b"", is_warned_of=True),
    row(field="header:A|upper", message=b"PLAIN", is_warned_of=False),
)
def test_a_bar_is_part_of_a_headers_name_unless_a_filter_follows(field, message, is_warned_of, caplog):
    signature = template(f"{{{field}}}").sign("GET", "/", headers={"A": "plain", "A|B": "Bar"})
    assert (signature.message, "check its spelling" in caplog.text) == (message, is_warned_of)
