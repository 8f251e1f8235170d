import time
from datetime import UTC, datetime

import pytest
from standardwebhooks import Webhook

from hmac_auth_clients import ConfigError, ReplayedRequest, StandardWebhooks, Verifier

from support.checkers import WEBHOOK_SECRET, b64
from support.schemes import vector

OLD, NEW = WEBHOOK_SECRET, "whsec_" + b64(b"the new secret")


def test_the_published_example():
    example = vector("standard-webhooks")
    given = example["inputs"]
    signed = StandardWebhooks(example["secret"]).sign(
        "POST", "/", given["body"], nonce=given["id"], timestamp=given["timestamp"]
    )
    assert signed.headers == {
        "webhook-id": given["id"],
        "webhook-timestamp": str(given["timestamp"]),
        "webhook-signature": "v1," + example["expected"],
    }


@pytest.mark.parametrize("secret", [OLD, NEW])
def test_the_peer_verifies_ours_with_either_secret(secret):
    headers = StandardWebhooks([NEW, OLD]).sign("POST", "/", b'{"a": 1}').headers
    assert Webhook(secret).verify(b'{"a": 1}', headers) == {"a": 1}


@pytest.mark.parametrize(
    "secret", [OLD, OLD.removeprefix("whsec_"), OLD.encode(), b"sk_test_Zq81mXv0pLw4", [NEW, OLD]]
)
def test_we_verify_the_peers_among_other_signatures(secret):
    now = datetime.now(UTC)
    signature = Webhook(OLD).sign("msg_1", now, "{}")
    headers = {
        "webhook-id": "msg_1",
        "webhook-timestamp": int(now.timestamp()),
        "webhook-signature": f"v1a,AAAA v1,AAAA {signature}",
    }
    assert Verifier(StandardWebhooks(secret)).verify("POST", "/", headers, b"{}")


@pytest.mark.parametrize(
    "schemes", [[StandardWebhooks([OLD, NEW])], [StandardWebhooks(OLD), StandardWebhooks(NEW)]]
)
def test_offering_only_the_other_signature_is_still_a_replay(schemes):
    verifier, call = Verifier(*schemes), {"nonce": "msg_1", "timestamp": time.time()}
    verifier.verify("POST", "/", StandardWebhooks(OLD).sign("POST", "/", **call).headers, b"")
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", "/", StandardWebhooks(NEW).sign("POST", "/", **call).headers, b"")


def test_a_later_delivery_of_the_same_message_is_no_replay():
    scheme = StandardWebhooks(OLD)
    verifier = Verifier(scheme, clock=lambda: 1000)
    for at in (990, 1000):
        headers = scheme.sign("POST", "/", nonce="msg_1", timestamp=at).headers
        assert verifier.verify("POST", "/", headers, b"").timestamp == at


@pytest.mark.parametrize("secret", ["whsec_", "whsec_!!", [], [OLD, ""], None, f" {OLD}"])
def test_bad_secrets(secret):
    with pytest.raises(ConfigError, match="secret"):
        StandardWebhooks(secret)
