"""OAuth 1.0a's three-legged flow, body hash and query, judged by oauthlib both ways."""

from urllib.parse import parse_qsl, urlsplit

import flask
import pytest
from oauthlib import oauth1
from oauthlib.common import Request
from oauthlib.oauth1.rfc5849 import signature

from hmac_auth_clients import (
    ConfigError,
    InvalidSignature,
    MissingSignature,
    OAuth1,
    Tenants,
    Verifier,
    WsgiVerifier,
)
from hmac_auth_clients.testing import LocalVendor

from support.servers import Reply

URL, NOW = "https://a.test/grades?b=2&a=x+y&a=%C3%A9", 1_700_000_000
XML, FORM = {"Content-Type": "application/xml"}, {"Content-Type": "application/x-www-form-urlencoded"}
TOKEN = {"token": "t/1", "token_secret": "s&2"}
THEIR_TOKEN = {"resource_owner_key": "t/1", "resource_owner_secret": "s&2"}
CALLBACK = "https://app.test/done?next=/é&x=1 2"


def parameters(url, headers, body):
    form = body if headers.get("Content-Type") == FORM["Content-Type"] else ""
    return signature.collect_parameters(urlsplit(url).query, form, headers, exclude_oauth_signature=False)


def oauthlib_accepts(url, headers, body, token_secret=None, method="POST"):
    request, found = Request(url, method, body, headers), parameters(url, headers, body)
    request.params = [pair for pair in found if pair[0] != "oauth_signature"]
    request.signature = dict(found)["oauth_signature"]
    return signature.verify_hmac_sha1(request, "secret", token_secret)


def verify(scheme, url, headers, body):
    return Verifier(scheme, clock=lambda: NOW).verify("POST", url, headers, body)


def signed_by_oauthlib(headers, body, **options):
    return oauth1.Client("key", "secret", nonce="n1", timestamp=str(NOW), **options).sign(
        URL, "POST", body, headers
    )


@pytest.mark.parametrize("in_query", [False, True], ids=["in the header", "in the query"])
@pytest.mark.parametrize(
    ("ours", "theirs", "headers", "body"),
    [
        pytest.param({"callback": CALLBACK}, {"callback_uri": CALLBACK}, FORM, "c=3", id="callback"),
        pytest.param(
            {"verifier": "v+1", **TOKEN}, {"verifier": "v+1", **THEIR_TOKEN}, {}, None, id="verifier"
        ),
        pytest.param({"body_hash": True}, {}, XML, "<grade>é</grade>", id="the hash of XML"),
        pytest.param({"body_hash": True}, {}, FORM, "c=3", id="no hash of a form"),
    ],
)
def test_oauth1_sends_what_oauthlib_does_and_accepts_that(ours, theirs, headers, body, in_query):
    scheme = OAuth1("key", "secret", in_query=in_query, **ours)
    signed = scheme.sign("POST", URL, body, headers=headers, timestamp=NOW, nonce="n1")
    place = oauth1.SIGNATURE_TYPE_QUERY if in_query else oauth1.SIGNATURE_TYPE_AUTH_HEADER
    their_request = signed_by_oauthlib(headers, body, signature_type=place, **theirs)
    assert ("Authorization" in signed.headers) is not in_query
    assert sorted(parameters(signed.url, headers | signed.headers, body)) == sorted(
        parameters(*their_request)
    )
    assert oauthlib_accepts(signed.url, headers | signed.headers, body, ours.get("token_secret"))
    assert verify(scheme, *their_request).key_id == "key"


def test_with_body_hash_a_verifier_refuses_a_changed_body_and_an_unhashed_one():
    scheme = OAuth1("key", "secret", body_hash=True)
    url, headers, _ = signed_by_oauthlib(XML, "<grade>1</grade>")
    unhashed = (
        OAuth1("key", "secret").sign("POST", URL, "<grade>9</grade>", headers=XML, timestamp=NOW).headers
    )
    for sent in (headers, XML | unhashed):
        with pytest.raises(InvalidSignature, match="oauth_body_hash"):
            verify(scheme, url, sent, "<grade>9</grade>")


def test_an_lti_launch_is_verified_from_its_form_and_the_app_still_gets_the_form():
    scheme, app = OAuth1("key", "secret"), flask.Flask(__name__)
    verifier = Verifier(Tenants(OAuth1, {"key": scheme}.get), clock=lambda: NOW)
    app.wsgi_app = WsgiVerifier(app.wsgi_app, verifier)
    app.post("/grades")(lambda: flask.request.form["user"])
    url, headers, body = signed_by_oauthlib(
        FORM, "user=Zo%C3%AB+L", signature_type=oauth1.SIGNATURE_TYPE_BODY
    )
    answers = [
        app.test_client().post(url, headers=headers, data=each) for each in (body.replace("Zo", "Jo"), body)
    ]
    assert [(answer.status_code, answer.text) for answer in answers] == [
        (401, '{"error": "invalid signature"}'),
        (200, "Zoë L"),
    ]


def test_parameters_that_are_repeated_are_refused_and_none_at_all_are_missing():
    url, headers, _ = signed_by_oauthlib({}, None, signature_type=oauth1.SIGNATURE_TYPE_QUERY)
    with pytest.raises(InvalidSignature, match="repeated"):
        verify(OAuth1("key", "secret"), url + "&oauth_nonce=n2", headers, b"")
    with pytest.raises(MissingSignature):
        verify(OAuth1("key", "secret"), URL, {}, b"")


def test_a_signature_in_the_query_is_renewed_for_the_retry_and_kept_from_another_origin(client, relay):
    scheme = OAuth1("key", "secret", in_query=True, **TOKEN)
    relay.replies.append(Reply())
    with LocalVendor(scheme, skew=900) as vendor:
        vendor.respond(307, headers={"Location": "/moved?z=1"}, times=1)
        vendor.respond(307, headers={"Location": relay.url + "/?y=1"}, times=1)
        url = vendor.url
        client.send(client.auth(scheme), "POST", url + "/?a=1", data={"c": "3 é"})
    assert [request.accepted for request in vendor.requests] == [False, True, True]
    for request in vendor.requests[1:]:
        pairs = parse_qsl(urlsplit(request.target).query)
        assert len(pairs) == len(dict(pairs))
        assert oauthlib_accepts(url + request.target, FORM, request.body.decode(), "s&2")
    assert relay.seen[0].target == "/?y=1"


@pytest.mark.parametrize(
    "options", [{"callback": ""}, {"verifier": 7}, {"body_hash": "yes"}, {"in_query": 1}]
)
def test_a_bad_oauth1_option_is_named(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        OAuth1("key", "secret", **options)
