import base64
import copy
import hashlib
import hmac
import pickle
import time
import traceback

import pytest
import requests

from hmac_auth_clients import (
    ConfigError,
    InvalidSignature,
    Rejection,
    RequestsAuth,
    Scheme,
    Signature,
    Template,
    Verifier,
)

from support.checkers import SECRET

SIGNATURE = {"X-Sig": "{signature}"}
BODY = b"\xff{timestamp}%(nonce)s"


def template(**options):
    return Template(**{"secret": SECRET, "message": "{body}", "headers": SIGNATURE} | options)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("{method} {host} {path} {query} {target}", b"POST a.test:8443 /p%20q x=1 /p%20q?x=1"),
        ("{timestamp}|{nonce}|{key_id}", b"1700000000|n{body}|id"),
        ("<{body}|{body}>", b"<" + BODY + b"|" + BODY + b">"),
        ("{body_sha256}", hashlib.sha256(BODY).hexdigest().encode()),
        ("{body_sha512_base64}", base64.b64encode(hashlib.sha512(BODY).digest())),
        (
            "{body_md5} {body_sha1}",
            f"{hashlib.md5(BODY).hexdigest()} {hashlib.sha1(BODY).hexdigest()}".encode(),
        ),
        ("{header:Content-Type}|{header:Absent}|", b"text/{body}||"),
        ("{{100%}} é", "{100%} é".encode()),
    ],
)
def test_each_built_in_field_puts_its_part_of_the_request_in_the_message(message, expected):
    signed = template(message=message, key_id="id").sign(
        "post",
        "https://user:pw@A.test:8443/p q?x=1#f",
        BODY,
        headers={"content-type": "text/{body}"},
        timestamp=1700000000.9,
        nonce="n{body}",
    )
    assert signed.message == expected
    assert signed.headers == {"X-Sig": hmac.new(SECRET.encode(), expected, "sha256").hexdigest()}
    assert signed.url == "https://A.test:8443/p%20q?x=1"


@pytest.mark.parametrize("digest", ["sha1", "sha256", "sha512"])
@pytest.mark.parametrize(
    ("encoding", "encode"),
    [
        ("hex", lambda raw: raw.hex().encode()),
        ("base64", base64.b64encode),
        ("base64url", base64.urlsafe_b64encode),
        ("base64url-unpadded", lambda raw: base64.urlsafe_b64encode(raw).rstrip(b"=")),
    ],
)
def test_each_digest_and_encoding_signs_as_hmac_does_and_verifies(digest, encoding, encode):
    scheme = template(digest=digest, encoding=encoding)
    headers = scheme.sign("POST", "/", b"body").headers
    assert headers["X-Sig"].encode() == encode(hmac.digest(SECRET.encode(), b"body", digest))
    assert Verifier(scheme).verify("POST", "/", headers, b"body").timestamp is None


@pytest.mark.parametrize(
    ("secret", "encoding"),
    [(b"\xfb\xff \n", "utf-8"), ("+/8gCg==", "base64"), ("-_8gCg", "base64"), ("FBff200a", "hex")],
)
def test_a_secret_gives_the_same_key_in_each_encoding(secret, encoding):
    signed = template(secret=secret, secret_encoding=encoding).sign("GET", "/")
    assert signed.headers["X-Sig"] == hmac.new(b"\xfb\xff \n", b"", "sha256").hexdigest()


@pytest.fixture
def far_time_zone(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XYZ-12:45")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("far_time_zone")
@pytest.mark.parametrize(
    ("name", "text", "seconds"),
    [
        ("s", "1700000000", 1700000000),
        ("ms", "1700000000123", 1700000000.123),
        ("iso8601", "2023-11-14T22:13:20Z", 1700000000),
        ("iso8601-ms", "2023-11-14T22:13:20.123Z", 1700000000.123),
        ("http-date", "Tue, 14 Nov 2023 22:13:20 GMT", 1700000000),
    ],
)
def test_timestamps_are_written_and_read_in_utc(name, text, seconds):
    scheme = template(message="{timestamp}", headers={"X": "{timestamp};{signature}"}, timestamp=name)
    signed = scheme.sign("GET", "/", timestamp=1700000000.123)
    assert signed.message == text.encode()
    assert (
        Verifier(scheme, clock=lambda: seconds).verify("GET", "/", signed.headers, b"").timestamp == seconds
    )


def test_no_millisecond_is_lost_to_floating_point():
    scheme = template(message="{timestamp}", timestamp="ms")
    for millis in (*range(1700000000000, 1700000001000), *range(4000000000000, 4000000001000)):
        assert scheme.sign("GET", "/", timestamp=millis / 1000).message == b"%d" % millis


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"secret": secret}, "missing or empty") for secret in (None, "", b"")),
        *(({"secret": secret}, "white space") for secret in (SECRET + "\n", " " + SECRET)),
        ({"secret": 7}, "not int"),
        ({"secret": SECRET + "\ud800"}, "not valid utf-8"),
        ({"secret": SECRET + "!", "secret_encoding": "base64"}, "not valid base64"),
        ({"secret_encoding": "hex"}, "not valid hex"),
        *(
            ({name: SECRET}, f"unknown value for {name}")
            for name in ("digest", "encoding", "timestamp", "secret_encoding")
        ),
        *(
            ({"message": text}, "unknown field")
            for text in ("{bdy}", "{}", "{signature}", "{body!r}", "{path.x}", "{nonce:9}")
        ),
        ({"message": "{body"}, "unpaired brace"),
        ({"message": "{key_id}"}, "key_id is missing"),
        ({"headers": {"X": "{body}{signature}"}}, "unknown field"),
        ({"headers": {"X": "{timestamp}"}}, "no header holds"),
        ({"headers": {"X Y": "{signature}"}}, "header name"),
        ({"headers": {"X": "a\r\n{signature}"}}, "one line"),
        ({"headers": {"X": "{key_id}:{signature}"}, "key_id": "a:b"}, "':'"),
        ({"secret_headers": {"x-sig": SECRET}}, "named twice"),
        ({"secret_headers": {"X-Pass": SECRET + "\nEvil: 1"}}, "line break"),
        *(({"window": window}, "window") for window in (0, "30", float("nan"))),
        ({"retry_on": [401]}, "list of rules"),
        *(({"never_retry": finals}, "never_retry takes") for finals in ([""], [401], [None], [("a", 1, 2)])),
        *(
            ({"never_retry": pair}, "never_retry takes")
            for pair in ({"code": 7}, ("code", 7), ["code", "E1"])
        ),
        ({"single_use": True}, "single_use needs"),
    ],
)
def test_bad_settings_name_their_cause_and_never_the_secret(options, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        template(**options)
    assert SECRET not in "".join(traceback.format_exception(raised.value)) + repr(raised.value.__context__)


@pytest.mark.parametrize(
    "options",
    [
        *({"status": status} for status in (200, 302, 429, 500, (401, 503), (), "401", None)),
        {"text": ""},
        {"code": "50102"},
        {"header": ("X", 1)},
        {"reason": "stale"},
    ],
    ids=str,
)
def test_a_rule_that_could_repeat_an_accepted_call_or_is_malformed_is_refused(options):
    with pytest.raises(ConfigError):
        Rejection(**{"reason": "timestamp"} | options)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"timestamp": 1700000000000}, "Unix seconds"),
        ({"nonce": 'a"\r\n'}, "nonce"),
        ({"body": {"a": 1}}, "serialise"),
        ({"url": "a.test/x"}, "must start with"),
        ({"method": "https://a.test"}, "one word"),
        ({"url": "/x"}, "signs the host"),
    ],
)
def test_a_bad_argument_to_sign_names_its_cause(arguments, cause):
    with pytest.raises(ConfigError, match=cause):
        template(message="{host}").sign(**{"method": "GET", "url": "https://a.test"} | arguments)


def test_schemes_are_immutable_and_survive_copying(scheme):
    for change in (lambda: setattr(scheme, "window", 1), lambda: delattr(scheme, "key_id")):
        with pytest.raises(AttributeError, match="immutable"):
            change()
    call = {"method": "POST", "url": "https://a.test/", "body": b"x", "timestamp": 1, "nonce": "n"}
    assert (
        pickle.loads(pickle.dumps(scheme)).sign(**call)
        == copy.deepcopy(scheme).sign(**call)
        == scheme.sign(**call)
    )


def test_changing_an_argument_later_does_not_change_the_scheme():
    headers = dict(SIGNATURE)
    scheme = template(headers=headers)
    headers["X-Later"] = "1"
    assert list(pickle.loads(pickle.dumps(scheme)).sign("GET", "/").headers) == ["X-Sig"]


def test_a_hash_in_a_header_must_be_the_bodys():
    scheme = template(message="{method}", headers={**SIGNATURE, "X-Hash": "{body_sha256}"})
    with pytest.raises(InvalidSignature, match="body_sha256"):
        Verifier(scheme).verify("POST", "/", scheme.sign("POST", "/", b"1").headers, b"2")


class SignsOnly(Scheme):
    has_nonce, single_use = False, True

    def build(self, request, timestamp, nonce):
        message = f"{int(timestamp)}{request.path}".encode()
        return Signature({"X-Sig": self.mac(message).hex()}, [message])


@pytest.mark.parametrize(
    ("scheme", "cause"), [(template(message="{nonce}"), "no header carries"), (SignsOnly(SECRET), "read")]
)
def test_a_scheme_that_cannot_be_verified_says_so_at_once(scheme, cause):
    with pytest.raises(ConfigError, match=cause):
        Verifier(scheme)


@pytest.mark.parametrize(
    "scheme", [SignsOnly(SECRET), template(message="{timestamp}{path}", single_use=True)]
)
def test_requests_get_different_timestamps_only_when_all_that_is_signed_is_equal(scheme):
    auth = RequestsAuth(scheme, clock=lambda: 1000)
    calls = [("/a", b"1"), ("/a", b"2"), ("/b", b"1")]
    sent = [
        requests.Request("POST", f"http://a.test{path}", data=body, auth=auth).prepare()
        for path, body in calls
    ]
    expected = [
        scheme.sign("POST", path, timestamp=at) for path, at in [("/a", 1000), ("/a", 1001), ("/b", 1000)]
    ]
    assert [each.headers["X-Sig"] for each in sent] == [each.headers["X-Sig"] for each in expected]


@pytest.mark.parametrize(
    ("rules", "limit"),
    [
        ({"headers": {f"X-{number}": "{signature}" for number in range(10_000)}}, "at most 200 headers"),
        ({"query": {f"p{number}": "{signature}" for number in range(10_000)}}, "at most 200 headers"),
        ({"message": "{path" + "|hex" * 40 + "}"}, "over 8 times"),
        (
            {"message": "{a|hex|hex|hex}", "fields": {"a": "{b|hex|hex|hex}", "b": "{path|hex|hex|hex}"}},
            "over 8 times",
        ),
    ],
)
def test_a_template_that_would_take_too_long_or_too_much_memory_is_refused(rules, limit):
    usual = {"message": "{path|hex|hex|hex}" * 5, "headers": {"X-Sig": "{signature}"}}
    assert Template("secret", **usual)
    with pytest.raises(ConfigError, match=limit):
        Template("secret", **usual | rules)
