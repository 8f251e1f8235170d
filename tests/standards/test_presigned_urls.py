"""Presigned URLs, against botocore's and on moto's S3."""

from datetime import UTC, datetime, timedelta
from urllib.parse import quote, urlencode

import boto3
import botocore.auth
import botocore.config
import freezegun
import pytest
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from hypothesis import given, settings, strategies as st

from hmac_auth_clients import AwsSigV4, ConfigError

from support.checkers import KEY_ID, SECRET, SESSION_TOKEN

NOW = 1_700_000_000
TEXT = st.text("aZ09 -._~+=&%/é東", max_size=6)
S3 = AwsSigV4(KEY_ID, SECRET, region="eu-west-1", service="s3")


@pytest.mark.parametrize("token", [None, SESSION_TOKEN], ids=["no token", "a session token"])
@pytest.mark.parametrize("service", ["s3", "execute-api"])
def test_a_presigned_url_equals_botocores(service, token, monkeypatch):
    monkeypatch.setattr(botocore.auth, "get_current_datetime", lambda: datetime.fromtimestamp(NOW, UTC))
    scheme = AwsSigV4(KEY_ID, SECRET, region="eu-west-1", service=service, session_token=token)
    kind = botocore.auth.S3SigV4QueryAuth if service == "s3" else botocore.auth.SigV4QueryAuth

    @settings(max_examples=60)
    @given(
        method=st.sampled_from(["GET", "PUT"]),
        host=st.sampled_from(["a.test", "a.test:8443"]),
        path=TEXT,
        query=st.dictionaries(TEXT.filter(bool), TEXT, max_size=3),
        headers=st.sampled_from([{}, {"Content-Type": "text/plain", "x-amz-meta-Owner": "Ann  Lee"}]),
        expires=st.sampled_from([1, 3600, 604_800]),
    )
    def check(method, host, path, query, headers, expires):
        url = f"https://{host}/{quote(path)}{'?' if query else ''}{urlencode(query)}"
        theirs = AWSRequest(method, url, headers)
        kind(Credentials(KEY_ID, SECRET, token), service, "eu-west-1", expires).add_auth(theirs)
        assert scheme.presign(method, url, expires=expires, headers=headers, timestamp=NOW) == theirs.url

    check()


def test_a_presigned_url_equals_the_one_that_boto3s_client_generates():
    config = botocore.config.Config(signature_version="s3v4")
    keys = {"aws_access_key_id": KEY_ID, "aws_secret_access_key": SECRET}
    client = boto3.client("s3", "eu-west-1", endpoint_url="https://s3.test", config=config, **keys)
    with freezegun.freeze_time("2026-01-02 03:04:05"):
        theirs = client.generate_presigned_url("get_object", {"Bucket": "box", "Key": "a b+é.txt"}, 600)
        assert S3.presign("GET", "https://s3.test/box/a b+é.txt", expires=timedelta(minutes=10)) == theirs


def test_presigning_a_presigned_url_replaces_its_signature():
    first = S3.presign("GET", "https://s3.test/box/key?acl", expires=60, timestamp=NOW)
    assert S3.presign("GET", first, expires=60, timestamp=NOW) == first


@pytest.mark.parametrize("expires", [0, -1, 0.5, 604_801, timedelta(days=8), True, "60", None, float("nan")])
def test_a_lifetime_outside_one_second_to_seven_days_is_refused(expires):
    with pytest.raises(ConfigError, match="7 days"):
        S3.presign("GET", "https://s3.test/box/key", expires=expires)


@pytest.mark.parametrize(
    ("method", "url", "message"),
    [
        ("PUT", "https://s3.test/box/invoice #12.pdf", "quote"),
        ("GET", "s3://box/key", "https://"),
        ("GET", "/box/key", "https://"),
        ("get_object", "https://s3.test/box/key", "like 'GET'"),
    ],
)
def test_what_would_give_a_url_for_something_else_is_refused(method, url, message):
    with pytest.raises(ConfigError, match=message):
        S3.presign(method, url, expires=60)
