"""A store that is down is reported as an outage, and loses no callback."""

from gzip import BadGzipFile
from itertools import count

import pytest

from hmac_auth_clients import Bloonio, InvalidSignature, LedgerError, MemoryLedger, Verifier

from support.schemes import BLOONIO
from support.vendors import VECTORS, scheme_of

DELIVERY = {
    "Content-Type": "application/json",
    "X-Shopify-Webhook-Id": "1",
    "I-Twilio-Idempotency-Token": "1",
}
URL = "https://a.test/private/hook"


class Failing(MemoryLedger):
    """Fails at one claim, by its number, and at the first `bad_releases` releases."""

    def __init__(self, bad_claim, bad_releases=0):
        super().__init__()
        self.bad_claim, self.bad_releases, self.claims, self.held = bad_claim, bad_releases, count(), set()

    def claim(self, key, now, until):
        if next(self.claims) == self.bad_claim:
            raise LedgerError("one node is down")
        self.held.add(key)
        return super().claim(key, now, until)

    def release(self, key):
        if self.bad_releases:
            self.bad_releases -= 1
            raise LedgerError("another node is down")
        self.held.remove(key)
        super().release(key)


def delivery(scheme):
    signed = scheme.sign("POST", URL, b"{}", headers=DELIVERY)
    return "POST", signed.url, DELIVERY | signed.headers, signed.body


@pytest.mark.parametrize("name", VECTORS)
def test_a_request_can_come_again_whichever_of_its_claims_has_failed(name):
    scheme, working = scheme_of(name), Failing(None)
    request = delivery(scheme)
    Verifier(scheme, ledger=working).verify(*request)
    assert working.held
    for number in range(len(working.held)):
        ledger = Failing(number)
        with pytest.raises(LedgerError, match="one node"):
            Verifier(scheme, ledger=ledger).verify(*request)
        assert not ledger.held
        assert Verifier(scheme, ledger=ledger).verify(*request)


def test_a_release_that_fails_does_not_stop_the_others_or_hide_the_first_error():
    ledger = Failing(2, bad_releases=1)
    with pytest.raises(LedgerError, match="one node"):
        Verifier(scheme_of("Shopify"), ledger=ledger).verify(*delivery(scheme_of("Shopify")))
    assert len(ledger.held) == 1


def test_a_ledger_that_cannot_release_still_reports_its_own_error():
    class OnlyClaims(Failing):
        def claim(self, key, now, until):
            return super().claim(key, now, until)

    with pytest.raises(LedgerError, match="one node"):
        Verifier(scheme_of("Shopify"), ledger=OnlyClaims(1)).verify(*delivery(scheme_of("Shopify")))


@pytest.mark.parametrize(
    ("raised", "seen"),
    [
        (LedgerError, LedgerError),
        (ConnectionError, ConnectionError),
        (KeyError, InvalidSignature),
        (BadGzipFile, InvalidSignature),
    ],
)
@pytest.mark.parametrize("method", ["read", "key_ids_in"])
def test_an_outage_in_a_subclass_is_not_taken_for_a_forgery(method, raised, seen):
    def fail(self, request):
        raise raised("down")

    scheme = type("Stored", (Bloonio,), {method: fail})("id", "secret")
    with pytest.raises(seen):
        Verifier(scheme).verify(*delivery(BLOONIO))
