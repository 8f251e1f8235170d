"""OAuth 1.0a, Hawk and EdgeGrid against their reference packages, on generated requests."""

import re
import time
from email.utils import formatdate
from types import SimpleNamespace
from urllib.parse import quote, urlencode

import mohawk
import oauthlib.oauth1
import pytest
import requests
from hypothesis import given, strategies as st

from hmac_auth_clients import ConfigError, EdgeGrid, Hawk, InvalidSignature, OAuth1, Verifier
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET
from support.schemes import SCHEMES
from support.servers import Reply

FORM = "application/x-www-form-urlencoded"
TEXT = st.text("aZ0 -._~!*'()+/=&%?#:@,;é😀", max_size=6)
PAIRS = st.lists(st.tuples(TEXT, TEXT), max_size=4).map(urlencode)
URLS = st.builds(
    lambda base, segments, query: (
        f"{base}/{'/'.join(quote(each, '') for each in segments)}{query and '?' + query}"
    ),
    st.sampled_from(["https://a.test", "http://a.test", "https://a.test:8443", "http://127.0.0.1:81"]),
    st.lists(TEXT, max_size=3),
    PAIRS,
)
CONTENTS = st.tuples(st.just(FORM), PAIRS) | st.tuples(st.just("application/json; charset=utf-8"), TEXT)
REQUESTS = st.one_of(
    st.tuples(st.sampled_from(["GET", "DELETE"]), URLS, st.just(("", ""))),
    st.tuples(st.sampled_from(["POST", "PUT"]), URLS, CONTENTS),
).map(lambda parts: SimpleNamespace(method=parts[0], url=parts[1], kind=parts[2][0], body=parts[2][1]))
SECRETS = st.text("aZ0+/=&%~ é", max_size=8).map(lambda text: f"s{text}s")


def headers_of(request):
    return {"Content-Type": request.kind} if request.kind else {}


def sign(scheme, request, **stamp):
    return scheme.sign(
        request.method, request.url, request.body, headers=headers_of(request), **stamp
    ).headers


def verify(scheme, request, authorization):
    headers = headers_of(request) | {"Authorization": authorization}
    return Verifier(scheme).verify(request.method, request.url, headers, request.body)


def attributes(authorization):
    return dict(re.findall(r'(\w+)="([^"]*)"', authorization))


@given(REQUESTS, SECRETS, st.none() | SECRETS, st.sampled_from(["sha1", "sha256", "sha512"]))
def test_oauth1_agrees_with_oauthlib_both_ways(request, secret, token_secret, digest):
    token, now = token_secret and "to/ken", int(time.time())
    ours = OAuth1("key", secret, token=token, token_secret=token_secret, digest=digest, realm="1_SB1")
    peer = oauthlib.oauth1.Client(
        "key", secret, token, token_secret, signature_method=f"HMAC-{digest.upper()}", realm="1_SB1"
    )
    is_form = request.kind == FORM
    request.body = request.body if is_form or not request.kind else "{ }"
    # Given any other body, oauthlib adds its hash, which we check but don't send.
    theirs = peer.sign(
        request.url, request.method, request.body if request.kind else None, headers_of(request)
    )[1]
    assert verify(ours, request, theirs["Authorization"])

    peer.nonce, peer.timestamp = "n", str(now)
    content = (request.body, headers_of(request)) if is_form else (None, None)
    signed = sign(ours, request, timestamp=now, nonce="n")
    assert attributes(signed["Authorization"]) == attributes(
        peer.sign(request.url, request.method, *content)[1]["Authorization"]
    )

    class Validator(oauthlib.oauth1.RequestValidator):
        enforce_ssl = False
        check_client_key = check_nonce = validate_client_key = validate_timestamp_and_nonce = (
            lambda *_, **__: True
        )
        get_client_secret = lambda *_: secret  # noqa: E731
        get_access_token_secret = lambda *_: token_secret  # noqa: E731

    endpoint = oauthlib.oauth1.SignatureOnlyEndpoint(Validator())
    assert endpoint.validate_request(request.url, request.method, content[0], signed | (content[1] or {}))[0]


def test_oauth1_matches_the_example_of_its_rfc():
    """RFC 5849 §1.2. It has no oauth_version, which we always send, so it is verified and not signed."""
    scheme = OAuth1(
        "dpf43f3p2l4k3l03", "kd94hf93k423kf44", token="nnch734d00sl2jdk", token_secret="pfkkdhi9sl3r4s00"
    )
    authorization = (
        'OAuth realm="Photos", oauth_consumer_key="dpf43f3p2l4k3l03", oauth_token="nnch734d00sl2jdk",'
        ' oauth_signature_method="HMAC-SHA1", oauth_timestamp="137131202", oauth_nonce="chapoH",'
        ' oauth_signature="MdpQcU8iPSUjWoN%2FUDMsK2sui9I%3D"'
    )
    url = "http://photos.example.net/photos?file=vacation.jpg&size=original"
    assert Verifier(scheme, clock=lambda: 137131202).verify("GET", url, {"Authorization": authorization}, b"")


def test_oauth1_checks_a_body_hash_and_draws_a_nonce_of_letters_and_digits():
    request = SimpleNamespace(method="POST", url="https://a.test/", kind="application/json", body="[2]")
    theirs = oauthlib.oauth1.Client("key", "secret").sign(request.url, "POST", "[1]", headers_of(request))[1]
    with pytest.raises(InvalidSignature, match="oauth_body_hash"):
        verify(OAuth1("key", "secret"), request, theirs["Authorization"])
    assert attributes(sign(OAuth1("key", "secret"), request)["Authorization"])["oauth_nonce"].isalnum()


@pytest.mark.parametrize(
    "options", [{"token": "t"}, {"token_secret": SECRET}, {"digest": "md5"}, {"realm": '"'}]
)
def test_oauth1_refuses_bad_settings(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        OAuth1("key", SECRET, **options)


@given(
    REQUESTS,
    st.sampled_from(["sha1", "sha256"]),
    st.sampled_from([{}, {"ext": "a b"}, {"app": "7", "dlg": "8"}]),
)
def test_hawk_agrees_with_mohawk_both_ways(request, digest, extras):
    ours, credentials = Hawk("id", SECRET, digest=digest), {"id": "id", "key": SECRET, "algorithm": digest}
    call = {
        "url": request.url,
        "method": request.method,
        "content": request.body,
        "content_type": request.kind,
    }
    assert verify(ours, request, mohawk.Sender(credentials, **call, **extras).request_header)
    received = mohawk.Receiver(
        lambda _: credentials, sign(ours, request)["Authorization"], **call, seen_nonce=lambda *_: False
    )
    assert received.parsed_header["id"] == "id"


def test_hawk_refuses_a_body_with_no_hash():
    credentials = {"id": "id", "key": SECRET, "algorithm": "sha256"}
    header = mohawk.Sender(credentials, "https://a.test/", "POST", always_hash_content=False).request_header
    assert Verifier(Hawk("id", SECRET)).verify("POST", "https://a.test/", {"Authorization": header}, b"")
    with pytest.raises(InvalidSignature, match="payload hash"):
        Verifier(Hawk("id", SECRET)).verify("POST", "https://a.test/", {"Authorization": header}, b"pay")


@pytest.mark.parametrize(("key", "offset"), [(SECRET, 1200), ("a forger's", 0)])
def test_hawk_takes_the_servers_time_only_with_the_right_mac(client, serve, key, offset):
    server, now = serve("hawk"), int(time.time()) + 1200
    tsm = mohawk.util.calculate_ts_mac(now, {"key": key, "algorithm": "sha256"}).decode()
    challenge = f'Hawk ts="{now}", tsm="{tsm}", error="token with UTC timestamp 1 has expired"'
    server.replies.append(
        Reply(401, b"", {"WWW-Authenticate": challenge, "Date": formatdate(now + 500, usegmt=True)})
    )
    client.send(client.auth(SCHEMES["hawk"]), "GET", server.url)
    assert server.seen[1].age == pytest.approx(-offset, abs=10)


@given(REQUESTS, st.sampled_from([0, 131_071, 131_073]))
def test_edgegrid_agrees_with_akamais_package(request, padding):
    peer = pytest.importorskip("akamai.edgegrid").EdgeGridAuth(KEY_ID, SECRET, "access")
    request.body += " " * padding * bool(request.kind)
    prepared = requests.Request(
        request.method, request.url, headers_of(request), data=request.body.encode(), auth=peer
    ).prepare()
    request.url, theirs, ours = (
        prepared.url,
        prepared.headers["Authorization"],
        EdgeGrid(KEY_ID, SECRET, "access"),
    )
    stamp = {
        "timestamp": verify(ours, request, theirs).timestamp,
        "nonce": re.search("nonce=(.*?);", theirs)[1],
    }
    assert sign(ours, request, **stamp) == {"Authorization": theirs}


def test_edgegrid_learns_the_time_from_the_answers_body(client):
    with LocalVendor(SCHEMES["edgegrid"]) as vendor:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 1200))
        vendor.respond(400, json={"detail": "Invalid timestamp", "requestTime": moment}, times=1)
        client.send(client.auth(SCHEMES["edgegrid"]), "GET", vendor.url)
    assert vendor.requests[1].error.age == pytest.approx(-1200, abs=10)


def test_an_oauthlib_provider_accepts_our_nonce_under_its_default_rules():
    header = OAuth1("key", "secret").sign("GET", "https://a.test/").headers["Authorization"]
    assert oauthlib.oauth1.RequestValidator().check_nonce(attributes(header)["oauth_nonce"])
