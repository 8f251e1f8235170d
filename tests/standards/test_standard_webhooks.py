from datetime import UTC, datetime

import pytest
from standardwebhooks import Webhook

from hmac_auth_clients import ConfigError, MemoryLedger, ReplayedRequest, StandardWebhooks, Verifier

from support.checkers import WEBHOOK_SECRET, b64
from support.schemes import vector
from support.tables import row, table

OLD, NEW = WEBHOOK_SECRET, "whsec_" + b64(b"the new secret")


def test_the_published_example_signs_as_published():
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
def test_the_reference_package_verifies_our_signature_with_either_secret(secret):
    headers = StandardWebhooks([NEW, OLD]).sign("POST", "/", b'{"a": 1}').headers
    assert Webhook(secret).verify(b'{"a": 1}', headers) == {"a": 1}


@pytest.mark.parametrize(
    "secret",
    [
        OLD,
        f"v1,{OLD}",
        f"v1,{OLD}".encode(),
        OLD.removeprefix("whsec_"),
        OLD.encode(),
        b"sk_test_Zq81mXv0pLw4",
        [NEW, OLD],
    ],
)
def test_we_verify_the_reference_packages_signature_among_others(secret):
    now = datetime.now(UTC)
    signature = Webhook(OLD).sign("msg_1", now, "{}")
    headers = {
        "webhook-id": "msg_1",
        "webhook-timestamp": int(now.timestamp()),
        "webhook-signature": f"v1a,AAAA v1,AAAA {signature}",
    }
    assert Verifier(StandardWebhooks(secret)).verify("POST", "/", headers, b"{}")


def deliver(verifier, secrets):
    headers = StandardWebhooks(secrets).sign("POST", "/", nonce="msg_1", timestamp=1000).headers
    return verifier.verify("POST", "/", headers, b"")


@table(
    row(
        "signed with the other secret",
        first_verifier=[[OLD, NEW]],
        first=OLD,
        second_verifier=[[OLD, NEW]],
        second=NEW,
    ),
    row(
        "one of two signatures offered again",
        first_verifier=[OLD, NEW],
        first=[OLD, NEW],
        second_verifier=[OLD, NEW],
        second=NEW,
    ),
    row("a secret added since", first_verifier=[OLD], first=OLD, second_verifier=[[NEW, OLD]], second=OLD),
    row("a secret removed since", first_verifier=[[NEW, OLD]], first=OLD, second_verifier=[OLD], second=OLD),
    row(
        "the secrets listed in another order",
        first_verifier=[[NEW, OLD]],
        first=NEW,
        second_verifier=[[OLD, NEW]],
        second=OLD,
    ),
)
def test_a_replay_is_refused_however_the_secrets_are_listed_or_offered(
    first_verifier, first, second_verifier, second
):
    options = {"ledger": MemoryLedger(), "clock": lambda: 1000}
    deliver(Verifier(*map(StandardWebhooks, first_verifier), **options), first)
    with pytest.raises(ReplayedRequest):
        deliver(Verifier(*map(StandardWebhooks, second_verifier), **options), second)


def test_a_list_of_secrets_shares_a_key_with_what_version_1_wrote():
    ledger = MemoryLedger()
    ledger.claim(bytes.fromhex("7fee740817f38b41b448208e6023506d"), 0, 2000)
    with pytest.raises(ReplayedRequest):
        deliver(Verifier(StandardWebhooks([NEW, OLD]), ledger=ledger, clock=lambda: 1000), OLD)


def test_a_later_delivery_of_the_same_message_is_no_replay():
    scheme = StandardWebhooks(OLD)
    verifier = Verifier(scheme, clock=lambda: 1000)
    for at in (990, 1000):
        headers = scheme.sign("POST", "/", nonce="msg_1", timestamp=at).headers
        assert verifier.verify("POST", "/", headers, b"").timestamp == at


@pytest.mark.parametrize("secret", ["whsec_", "whsec_!!", [], [OLD, ""], None, f" {OLD}"])
def test_a_malformed_secret_is_refused_with_no_advice_on_secret_encoding(secret):
    with pytest.raises(ConfigError, match="secret") as raised:
        StandardWebhooks(secret)
    assert "secret_encoding" not in str(raised.value)
