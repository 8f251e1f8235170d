import hashlib
import re
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

import botocore.auth
import pytest
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from hypothesis import given, strategies as st

from hmac_auth_clients import AwsSigV4, ConfigError, InvalidSignature, Verifier

from support.checkers import SECRET, SESSION_TOKEN
from support.schemes import vector_file

# A request line can't hold a raw space or raw UTF-8. A client escapes them, and AWS then escapes the path
# again, so these cases come out as published only with the second escaping switched off.
UNSENDABLE = {"get-space-normalized", "get-space-unnormalized", "get-utf8"}


def parse_case(text):
    head, _, body = text.partition("\n\n")
    line, *lines = re.sub(r"\n[ \t]+", " ", head).strip("\n").split("\n")  # no client folds a header either
    method, target = line.removesuffix(" HTTP/1.1").split(" ", 1)
    return method, target, [tuple(each.split(":", 1)) for each in lines], body


def test_every_case_of_amazons_suite_signs_as_published_and_verifies(subtests):
    cases = vector_file("aws-sigv4.json")["cases"]
    assert len(cases) == 38
    for name, case in cases.items():
        with subtests.test(name):
            context, (method, target, headers, body) = case["context"], parse_case(case["request"])
            scheme = AwsSigV4(
                context["credentials"]["access_key_id"],
                context["credentials"]["secret_access_key"],
                session_token=context["credentials"].get("token"),
                region=context["region"],
                service=context["service"],
                normalize_path=context["normalize"],
                payload_header=context["sign_body"],
                double_encode_path=name not in UNSENDABLE,
                unsigned_headers=["x-amz-security-token"] if context.get("omit_session_token") else [],
            )
            at = datetime.fromisoformat(context["timestamp"]).timestamp()
            signed = scheme.sign(
                method, f"https://example.amazonaws.com{target}", body, headers=headers, timestamp=at
            )
            assert signed.canonical_request.decode() == case["canonical_request"]
            assert signed.headers["Authorization"].endswith(f"Signature={case['signature']}")
            assert Verifier(scheme, clock=lambda at=at: at).verify(
                method, signed.url, [*headers, *signed.headers.items()], body
            )


def botocore_headers(service, token, method, url, headers, body):
    signer = botocore.auth.S3SigV4Auth if service == "s3" else botocore.auth.SigV4Auth
    request = AWSRequest(method, url, headers, body)
    signer(Credentials("AKID", SECRET, token), service, "eu-west-1").add_auth(request)
    signed_at = datetime.strptime(request.headers["X-Amz-Date"], "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
    return dict(request.headers), signed_at.timestamp()


WORDS = st.text("abZ09 -._~/+=&%:@é☃", max_size=6)


@given(
    service=st.sampled_from(["s3", "execute-api"]),
    token=st.sampled_from([None, SESSION_TOKEN]),
    method=st.sampled_from(["GET", "PUT", "POST"]),
    host=st.sampled_from(["a.test", "A.test:443", "a.test:8443", "[::1]:9000"]),
    segments=st.lists(WORDS | st.sampled_from([".", ".."]), max_size=4),
    pairs=st.lists(st.tuples(WORDS, WORDS), max_size=4),
    headers=st.dictionaries(
        st.sampled_from(
            ["Content-Type", "X-Amz-Meta-A", "Range", "User-Agent", "Connection", "X-Amzn-Trace-Id"]
        ),
        st.text("ab ,;=\t", max_size=8),
    ),
    body=st.binary(max_size=32),
)
def test_sigv4_agrees_with_botocore_both_ways(service, token, method, host, segments, pairs, headers, body):
    url = f"https://{host}/{quote('/'.join(segments))}?{urlencode(pairs, quote_via=quote)}"
    theirs, at = botocore_headers(service, token, method, url, headers, body)
    scheme = AwsSigV4("AKID", SECRET, region="eu-west-1", service=service, session_token=token)
    signed = scheme.sign(method, url, body, headers=headers, timestamp=at)
    assert (signed.url, headers | signed.headers) == (url, theirs)
    sent_host = host.lower().removesuffix(":443")
    assert Verifier(scheme).verify(method, url.replace(host, sent_host, 1), theirs, body).key_id == "AKID"


def s3(**options):
    return AwsSigV4("AKID", SECRET, region="eu-west-1", service="s3", **options)


def test_an_s3_key_is_sent_in_the_spelling_that_s3_signs():
    signed = s3().sign("GET", "https://a.test/a+b:c//%7e%2f?acl&prefix=x+y")
    assert signed.url == "https://a.test/a%2Bb%3Ac//~%2F?acl&prefix=x%20y"
    assert signed.canonical_request.startswith(b"GET\n/a%2Bb%3Ac//~%2F\nacl=&prefix=x%20y\n")


def test_an_unsigned_payload_is_accepted_only_when_asked_for():
    by_option = s3(unsigned_payload=True).sign("PUT", "https://a.test/k", b"data").headers
    by_header = (
        s3().sign("PUT", "https://a.test/k", headers={"x-amz-content-sha256": "UNSIGNED-PAYLOAD"}).headers
    )
    for headers in (by_option, by_header):
        assert Verifier(s3(unsigned_payload=True)).verify("PUT", "https://a.test/k", headers, b"other")
        with pytest.raises(InvalidSignature, match="hash of the body"):
            Verifier(s3()).verify("PUT", "https://a.test/k", headers, b"other")


def test_headers_that_proxies_rewrite_are_left_unsigned():
    headers = dict.fromkeys(["Accept-Encoding", "Via", "X-Forwarded-For", "Cookie", "Accept"], "x")
    authorization = s3().sign("GET", "https://a.test/", headers=headers).headers["Authorization"]
    assert "SignedHeaders=accept;host;x-amz-content-sha256;x-amz-date," in authorization


def test_from_env_asks_for_the_service():
    with pytest.raises(ConfigError, match="service="):
        AwsSigV4.from_env({})


def signed_put(service, declared=None):
    headers = {"Content-Length": "4", "x-amz-content-sha256": declared}
    scheme = AwsSigV4("id", "secret", region="eu-west-1", service=service)
    return scheme.sign("PUT", "https://a.test/doc", b"body", headers=headers)


def test_opensearch_serverless_gets_the_payload_header_and_no_signed_length():
    headers = signed_put("aoss").headers
    assert headers["X-Amz-Content-SHA256"] == hashlib.sha256(b"body").hexdigest()
    assert "SignedHeaders=host;x-amz-content-sha256;x-amz-date," in headers["Authorization"]


def test_a_streaming_payload_is_kept_if_it_needs_no_chunk_signed_and_refused_if_it_does():
    signed = signed_put("s3", "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
    assert signed.headers["X-Amz-Content-SHA256"] == "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
    assert signed.canonical_request.endswith(b"\nSTREAMING-UNSIGNED-PAYLOAD-TRAILER")
    with pytest.raises(ConfigError, match="each chunk"):
        signed_put("s3", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")


@pytest.mark.parametrize("space", ["\u202f", "\u3000", "\xa0", "\x85"])
def test_only_ascii_spaces_and_tabs_are_folded_in_a_header(space):
    headers = {"x-amz-meta-name": f"{space}9.41{space}AM  \t a.png{space}"}
    signed = AwsSigV4("key", "secret", region="r", service="s3").sign(
        "PUT", "https://a.test/", headers=headers
    )
    assert f"x-amz-meta-name:{space}9.41{space}AM a.png{space}\n".encode() in signed.canonical_request


def test_a_profile_with_no_key_points_to_boto3():
    with pytest.raises(ConfigError, match=r"AWS_PROFILE.*boto3"):
        AwsSigV4.from_env({"AWS_PROFILE": "dev"}, service="s3")
    exported = {"AWS_PROFILE": "dev", "AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": "secret"}
    assert AwsSigV4.from_env(exported, service="s3", region="r").key_id == "key"
