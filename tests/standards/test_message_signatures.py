from datetime import UTC, datetime, timedelta

import pytest
import requests
from http_message_signatures import (
    HTTPMessageSigner,
    HTTPMessageVerifier,
    HTTPSignatureKeyResolver,
    algorithms,
)

from hmac_auth_clients import (
    ConfigError,
    InvalidSignature,
    MessageSignatures,
    RequestsAuth,
    StaleTimestamp,
    Verifier,
)
from hmac_auth_clients._receiving.received import received

from support.checkers import KEY_ID, SECRET
from support.schemes import vector
from support.tables import row, table

URL = "https://a.test/x%20y?b=2&a=1"
DEFAULT = ("@method", "@authority", "@path", "@query")
EVERYTHING = (*DEFAULT, "@scheme", "@target-uri", "@request-target", "content-type", "content-digest")


class Keys(HTTPSignatureKeyResolver):
    def resolve_public_key(self, key_id):
        return SECRET.encode()

    resolve_private_key = resolve_public_key


PEER = {"signature_algorithm": algorithms.HMAC_SHA256, "key_resolver": Keys()}


def signed_by_peer(components, body=b"", **options):
    request = requests.Request("POST", URL, {"Content-Type": "text/plain"}, data=body).prepare()
    digest = {"body": body} if "content-digest" in components else {}
    HTTPMessageSigner(**PEER).sign(
        request, **{"key_id": KEY_ID} | options | digest, covered_component_ids=components
    )
    return request.headers


def test_the_example_of_rfc_9421_signs_as_published_and_verifies():
    example = vector("rfc9421-b.2.5")
    given = example["inputs"]
    scheme = MessageSignatures(
        given["keyid"],
        example["secret"],
        secret_encoding="base64",
        components=["date", "@authority", "Content-Type"],
        label=given["label"],
        nonce=False,
    )
    signed = scheme.sign(
        "POST", given["target"], given["body"], headers=given["headers"], timestamp=given["created"]
    )
    assert (signed.message.decode(), signed.headers) == (
        example["signing_string"],
        example["expected_headers"],
    )
    verifier = Verifier(scheme, clock=lambda: given["created"])
    assert verifier.verify(
        "POST", given["target"], given["headers"] | example["expected_headers"], given["body"]
    )


@pytest.mark.parametrize("name", ["rfc9530-1", "rfc9530-2", "rfc9530-3"])
def test_content_digest_matches_the_examples_of_rfc_9530(name):
    example = vector(name)
    scheme = MessageSignatures(KEY_ID, SECRET, content_digest=example["hash"].replace("sha", "sha-"))
    headers = scheme.sign("POST", URL, example["inputs"]["body"]).headers
    assert headers["Content-Digest"] == example["expected_headers"]["Content-Digest"]


@pytest.mark.parametrize("components", [None, EVERYTHING])
def test_the_reference_package_verifies_our_signature(components):
    auth = RequestsAuth(MessageSignatures(KEY_ID, SECRET, components=components, tag="app"))
    request = requests.Request("POST", URL, json={"a": 1}, auth=auth).prepare()
    [result] = HTTPMessageVerifier(**PEER).verify(request, expect_tag="app")
    covered = [name.strip('"') for name in result.covered_components]
    assert covered == [*(components or (*DEFAULT, "content-digest")), "@signature-params"]


@pytest.mark.parametrize(("components", "body"), [(DEFAULT, b""), (EVERYTHING, b"body")])
def test_we_verify_the_reference_packages_signature(components, body):
    verifier = Verifier(MessageSignatures(KEY_ID, SECRET))
    assert verifier.verify("POST", URL, signed_by_peer(components, body), body).key_id == KEY_ID


@table(
    row(
        "the query is not covered",
        components=DEFAULT[:-1],
        signed_body=b"",
        body=b"",
        cause="must also cover @query",
    ),
    row(
        "a body was added",
        components=DEFAULT,
        signed_body=b"",
        body=b"added",
        cause="must also cover content-digest",
    ),
    row(
        "the body is not covered",
        components=DEFAULT,
        signed_body=b"body",
        body=b"body",
        cause="must also cover content-digest",
    ),
    row(
        "the body was changed",
        components=EVERYTHING,
        signed_body=b"body",
        body=b"other",
        cause="does not match the body",
    ),
    row(
        "the body was removed",
        components=EVERYTHING,
        signed_body=b"body",
        body=b"",
        cause="does not match the body",
    ),
)
def test_the_verifier_insists_on_its_components_and_on_the_digest(components, signed_body, body, cause):
    with pytest.raises(InvalidSignature, match=cause):
        Verifier(MessageSignatures(KEY_ID, SECRET)).verify(
            "POST", URL, signed_by_peer(components, signed_body), body
        )


def test_expires_and_tag_are_enforced():
    now = datetime.now(UTC)
    expired = signed_by_peer(
        DEFAULT, created=now - timedelta(seconds=20), expires=now - timedelta(seconds=10)
    )
    with pytest.raises(StaleTimestamp):
        Verifier(MessageSignatures(KEY_ID, SECRET)).verify("POST", URL, expired, b"")
    with pytest.raises(InvalidSignature, match="tag"):
        Verifier(MessageSignatures(KEY_ID, SECRET, tag="app")).verify(
            "POST", URL, signed_by_peer(DEFAULT), b""
        )


def test_our_signature_is_found_among_others():
    fields = [
        *signed_by_peer(DEFAULT, key_id="proxy", label="proxy").items(),
        *signed_by_peer(DEFAULT).items(),
    ]
    assert Verifier(MessageSignatures(KEY_ID, SECRET)).verify("POST", URL, fields, b"").key_id == KEY_ID


@pytest.mark.parametrize(
    "options",
    [
        {"label": "Sig"},
        {"components": "@method"},
        {"components": ["@status"]},
        {"components": ["a", "A"]},
        {"content_digest": "md5"},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        MessageSignatures(KEY_ID, SECRET, **options)


def test_a_component_that_the_request_lacks_is_named():
    with pytest.raises(ConfigError, match="no date header"):
        MessageSignatures(KEY_ID, SECRET, components=["date"]).sign("GET", URL)


@pytest.mark.parametrize("tag", ["proxy", "app", None])
def test_of_several_signatures_by_one_key_the_one_with_our_tag_is_picked(tag):
    signed = [
        MessageSignatures("key", "secret", label=label, tag=its_tag).sign(
            "GET", "https://a.test/", nonce=label
        )
        for label, its_tag in [("sig1", "proxy"), ("b", "app"), ("c", None)]
    ]
    headers = {name: ", ".join(each.headers[name] for each in signed) for name in signed[0].headers}
    scheme = MessageSignatures("key", "secret", tag=tag)
    claim = scheme.read(received("GET", "https://a.test/", headers, b""))
    assert claim.nonce == {"proxy": "sig1", "app": "b", None: "c"}[tag]
    assert Verifier(scheme).verify("GET", "https://a.test/", headers, b"")
