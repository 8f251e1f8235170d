"""A `Template` verifies the webhooks of a sender that has no class."""

import hmac
import pickle

import pytest

from hmac_auth_clients import (
    ConfigError,
    InvalidSignature,
    MemoryLedger,
    ReplayedRequest,
    StandardWebhooks,
    Template,
    Verifier,
)

from support.checkers import b64
from support.vendors import VECTORS, scheme_of

RULES = {
    "plain": {"message": "{timestamp}:{body}"},
    "the secret is in the message": {"message": "{secret}{timestamp}{body}"},
    "a derived key": {"message": "{body}", "derive_key": ["{timestamp}"]},
}
HEADERS = {"X-Signature": "ts={timestamp};h1={signature}"}


def delivered(verifier, sender, body=b"{}"):
    return verifier.verify("POST", "/hook", sender.sign("POST", "/hook", body, timestamp=0).headers, body)


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_the_first_of_a_list_of_secrets_signs_and_any_verifies(rules):
    def template(secret):
        return Template(secret, headers=HEADERS, **rules)

    listed = pickle.loads(pickle.dumps(template(["new", "old", "older"])))
    verifier = Verifier(listed, clock=lambda: 0)
    assert delivered(Verifier(template("new"), clock=lambda: 0), listed)
    for secret in ("new", "old", "older"):
        assert delivered(verifier, template(secret), secret.encode()).scheme is listed
    with pytest.raises(InvalidSignature):
        delivered(verifier, template("another"))


@pytest.mark.parametrize("others_secrets", ["old", "new", ["old", "new"]])
def test_a_request_that_carries_both_signatures_gets_in_once_during_a_rotation(others_secrets):
    def verify(secrets, *signed_with):
        scheme = Template(secrets, headers=HEADERS, list_separator=";", **RULES["plain"])
        header = "ts=0" + "".join(f";h1={hmac.digest(key, b'0:', 'sha256').hex()}" for key in signed_with)
        return Verifier(scheme, ledger=ledger, clock=lambda: 0).verify(
            "POST", "/", {"X-Signature": header}, b""
        )

    ledger = MemoryLedger()
    assert verify(["new", "old"], b"new")
    with pytest.raises(ReplayedRequest):
        verify(others_secrets, b"old", b"new")


@pytest.mark.parametrize("secrets", [[], ["new", ""], ["new", None]])
def test_a_list_with_a_missing_secret_is_refused(secrets):
    with pytest.raises(ConfigError, match="missing or empty"):
        Template(secrets, headers=HEADERS, **RULES["plain"])


@pytest.mark.parametrize(
    ("header", "is_a_slip"),
    [("x-zm-request-timestamp", True), ("Date", True), ("X-Sent-Time", True), ("X-Update", False)],
)
def test_a_verifier_warns_of_a_time_that_is_signed_but_not_checked(caplog, header, is_a_slip):
    scheme = Template("secret", message=f"{{header:{header}}}{{body}}", headers={"X-Sig": "{signature}"})
    assert not caplog.text
    Verifier(scheme)
    assert ("a request of any age" in caplog.text) is is_a_slip


def test_no_scheme_that_we_ship_causes_that_warning(caplog):
    Verifier(*map(scheme_of, VECTORS))
    Verifier(
        Template("secret", message="{header:date}", headers={"Date": "{timestamp}", "Sig": "{signature}"})
    )
    assert not caplog.text


def test_polars_secret_is_refused_with_the_cure_and_the_cure_works():
    secret = "polar_whs_ovyN6cPrTv56AApvzCaJno08SSmGJmgbWilb33N2JuK"
    with pytest.raises(ConfigError, match="base64-encode the whole secret"):
        StandardWebhooks(secret)
    signed = StandardWebhooks(b64(secret.encode())).sign("POST", "/", b"{}")
    assert signed.headers["webhook-signature"] == "v1," + b64(
        hmac.digest(secret.encode(), signed.message, "sha256")
    )
