"""What a `Call` promises an adapter, with no client and no socket."""

import time

import httpx
import pytest

from hmac_auth_clients import (
    Bloonio,
    Body,
    BodyTooLarge,
    MemoryLedger,
    RequestsAuth,
    RequestView,
    Rotating,
    Template,
)
from hmac_auth_clients._core.backends import NO_WAIT, SYNC, run_sync
from hmac_auth_clients._core.urls import parse_origin
from hmac_auth_clients._retry.answers import Answer
from hmac_auth_clients._signer.call import Call
from hmac_auth_clients._signer.scheme_cache import Need, SchemeCache

from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import dated
from support.stores import Store
from support.tables import row, table
from support.vendors import scheme_of

HOME, ELSEWHERE, ADDRESS = map(parse_origin, ["http://a.test", "http://b.test", "http://127.0.0.1"])
STALE, REPLAY, FORGED = b"timestamp out of window", b"replay detected", b"invalid signature"
NEW_KEY = Bloonio("new-id", "a new secret")


class Driver:
    """Makes the calls of one auth, as an adapter would."""

    def __init__(self, scheme=BLOONIO, **options):
        self.events = []
        self.config = RequestsAuth(scheme, on_event=self.events.append, **options)._hmac_auth_config
        self.call = self.new_call()

    def new_call(self):
        self.call = run_sync(Call.start(self.config, HOME, SYNC))
        return self.call

    def sign(self, method="POST", target="/", body=b"", headers=()):
        request = RequestView(method, HOME, target, Body(body), lambda: headers)
        return run_sync(self.call.sign(request, SYNC))

    def answer(self, status, body=b"", headers=None, **options):
        """Returns whether the hop is to be sent again."""
        headers = httpx.Headers(headers)
        self.call.received(status, headers, **options)
        return self.call.needs_verdict and run_sync(
            self.call.judge(Answer(status, headers, body), None, SYNC)
        )

    def hop(self, *answer, method="POST"):
        self.sign(method)
        self.call.sent()
        return self.answer(*answer)

    def told(self):
        return [(each.kind, getattr(each, "reason", None)) for each in self.events if each.kind != "signed"]


def test_a_call_is_not_started_for_an_origin_that_the_auth_does_not_sign_for():
    assert Driver(origins=["http://b.test"]).call is None


def test_the_calls_of_a_fixed_scheme_share_one_signer():
    driver = Driver()
    assert driver.new_call()._signer is driver.new_call()._signer


def test_a_body_over_the_limit_is_not_signed():
    with pytest.raises(BodyTooLarge):
        Driver(max_body=1).sign(body=b"12")


def test_a_signature_is_kept_only_while_it_is_unsent_unchanged_and_fresh():
    now = [time.time()]
    driver = Driver(clock=lambda: now[0])
    first = driver.sign()
    assert driver.sign() is first
    changed = driver.sign(body=b"changed")
    now[0] += 5
    aged = driver.sign(body=b"changed")
    driver.call.sent()
    assert len({*map(id, [first, changed, aged, driver.sign(body=b"changed")])}) == 4


def test_only_a_signature_that_may_have_been_sent_is_never_made_again():
    driver = Driver(SCHEMES["keyaux"], clock=lambda: 1000)
    first, _, again = driver.sign(), driver.sign(body=b"changed"), driver.sign()
    driver.call.sent()
    assert first.headers == again.headers != driver.sign().headers


def test_a_call_that_has_left_its_origin_signs_nothing_and_learns_nothing():
    driver = Driver(scheme_of("Binance"))
    assert (driver.call.headers, driver.call.signs_in_query) == ({}, False)
    driver.sign()
    assert driver.call.headers
    assert driver.call.signs_in_query
    driver.call.left_origin()
    assert (driver.call.headers, driver.call.signs_in_query, driver.call.signs_for(HOME)) == (
        {},
        False,
        False,
    )
    assert (driver.answer(400, b'{"code": -1021}'), driver.told()) == (False, [])


def test_a_call_signs_for_its_origin_its_upgrade_and_an_address_that_is_pinned():
    driver = Driver()
    driver.sign()
    for origin in (ADDRESS, ELSEWHERE):
        driver.call.pinned_to(origin)
    origins = HOME, parse_origin("https://a.test"), ADDRESS, ELSEWHERE
    assert [driver.call.signs_for(origin) for origin in origins] == [True, True, True, False]
    assert not driver.call.signs_in_query


def test_a_fork_goes_on_by_itself():
    driver = Driver()
    driver.sign()
    fork = driver.call.fork()
    driver.call.left_origin()
    assert fork.signs_for(HOME)


def test_a_call_gets_one_retry_and_reports_it_once():
    driver = Driver()
    assert driver.hop(401, REPLAY)
    driver.sign(body=b"before a hook changes it")
    assert not driver.hop(401, REPLAY)
    assert driver.told() == [("rejected", "replay"), ("retried", "replay"), ("rejected", "replay")]


def test_a_new_key_earns_no_second_retry():
    driver = Driver(Rotating(Store(BLOONIO, NEW_KEY).load))
    assert [driver.hop(401, REPLAY), driver.hop(401, FORGED)] == [True, False]


@table(
    row("sent once", steps=["sent"], is_retried=True),
    row("sent twice", steps=["sent", "sent"]),
    row("signed again after a send", steps=["sent", "sign"]),
    row(
        "signed again after a failure to connect",
        steps=["sent", "failed_to_connect", "sign"],
        is_retried=True,
    ),
    row("a redirect after a resend", steps=["sent", "sent", "received_unseen", "sign"], is_retried=True),
    is_retried=False,
)
def test_a_replay_is_retried_only_if_no_earlier_copy_of_the_hop_has_gone(steps, is_retried):
    driver = Driver()
    driver.sign()
    for step in steps:
        getattr(driver if step == "sign" else driver.call, step)()
    assert driver.answer(401, REPLAY) is is_retried


@table(
    row("a GET under safe", method="GET", retry="safe", is_retried=True),
    row("a POST under safe", method="POST", retry="safe", is_retried=False),
)
def test_safe_mode_retries_a_replay_only_if_the_call_is_idempotent(method, retry, is_retried):
    assert Driver(retry=retry).hop(401, REPLAY, method=method) is is_retried


def test_by_default_an_idempotency_key_that_is_added_late_needs_no_new_signature():
    driver = Driver()
    assert driver.sign() is driver.sign(headers=[("Idempotency-Key", "1")])


@pytest.mark.parametrize(("round_trip", "is_retried"), [(None, True), (10, False)])
def test_a_clients_own_measure_of_the_round_trip_counts(round_trip, is_retried):
    driver = Driver(retry="safe")
    driver.sign()
    assert driver.answer(401, STALE, round_trip=round_trip) is is_retried


def test_the_callers_latest_nonce_is_used_and_one_of_ours_is_never_taken_for_it():
    driver = Driver(scheme_of("Modulr"))

    def send_with(nonce):
        signed = driver.sign(headers=[("x-mod-nonce", nonce)] if nonce else [])
        driver.call.sent()
        return signed.headers["x-mod-nonce"]

    first = send_with(None)
    assert len({first, send_with(first), send_with(first)}) == 3
    assert [send_with(nonce) for nonce in ("mine", None, "other")] == ["mine", "mine", "other"]


def test_the_retry_is_signed_by_the_clock_that_its_own_rejection_showed():
    driver = Driver()
    assert driver.hop(401, STALE, dated(600))
    first = driver.call
    driver.new_call()
    assert driver.hop(401, STALE, dated(-600))
    driver.call = first
    assert driver.sign().offset.seconds == pytest.approx(600, abs=5)
    driver.new_call()
    assert driver.sign().offset.seconds == pytest.approx(-600, abs=5)


@table(
    row("1.2 s ahead", fast=1.2, offset=-1.2),
    row("inside the Date's second", fast=0.9),
    row("behind", fast=-1.5),
    row("ahead only after a slow round trip", fast=1.5, round_trip=0.6),
    row("in the usual wording", fast=1.5, scheme=SCHEMES["blokko"]),
    row("a replay", fast=1.5, body=REPLAY),
    scheme=BLOONIO,
    body=STALE,
    round_trip=0.1,
    offset=0,
)
def test_a_small_difference_counts_only_if_an_exact_rule_blames_a_time_that_was_ahead(
    fast, scheme, body, round_trip, offset
):
    driver = Driver(scheme, clock=lambda: 1_700_000_000 + fast)
    driver.sign()
    driver.answer(401, body, {"Date": "Tue, 14 Nov 2023 22:13:20 GMT"}, round_trip=round_trip)
    assert driver.config.offsets.of(HOME).seconds == pytest.approx(offset)


@pytest.mark.parametrize(("status", "is_kept"), [(200, True), (302, False)])
def test_only_a_success_confirms_a_clock_that_is_on_trial(status, is_kept):
    driver = Driver()
    assert driver.hop(401, b"no", dated(600))
    driver.hop(status)
    driver.hop(401, b"no")
    assert bool(driver.config.offsets.of(HOME).seconds) is is_kept


def test_a_success_under_a_wrong_date_stops_that_date_from_being_tried():
    driver = Driver(SCHEMES["blokko"])
    for status in (200, 400, 400):
        driver.hop(status, b"no", dated(600))
    assert driver.config.offsets.of(HOME).seconds == 0


@table(
    row("a status that a rule names", status=401, body=b"no"),
    row("a status that no rule names", scheme=scheme_of("Binance", window=5), status=403, body=b"no"),
    row("a 403 that only a key rule names", scheme=scheme_of("Bybit"), status=403, body=b"no"),
    row("a wrong key in a 200", scheme=scheme_of("Bybit"), status=200, body=b'{"retCode": 10004}'),
    scheme=BLOONIO,
)
def test_a_refusal_that_is_not_retried_is_reported(scheme, status, body):
    driver = Driver(scheme)
    assert (driver.hop(status, body), driver.told()) == (False, [("rejected", "other")])


@table(
    row("a 403, which the caller may ask about", status=403, is_read=True),
    row("a 404", status=404, is_read=False),
    scheme=scheme_of("Bybit"),
)
def test_a_body_is_read_only_if_it_may_be_a_refusal(scheme, status, is_read):
    driver = Driver(scheme)
    driver.sign()
    driver.call.received(status, {})
    assert driver.call.needs_verdict is is_read


@table(
    row("a wrong key", body=FORGED, reason="key"),
    row("the same key", body=FORGED, new=BLOONIO),
    row("no wording", body=b"no"),
    row("a read with no wording", body=b"no", method="GET", reason="key"),
    row("a stale timestamp", body=STALE, reason="timestamp", loads=0),
    row("a refusal that never says why", old=BLUEFIN, body=b"", method="GET", reason="unspecified"),
    method="POST",
    old=BLOONIO,
    new=NEW_KEY,
    reason=None,
    loads=1,
)
def test_a_retry_takes_the_latest_key_and_keeps_its_own_reason(old, new, method, body, reason, loads):
    store = Store(old, new)
    driver = Driver(Rotating(store.load))
    assert driver.hop(401, body, method=method) is bool(reason)
    driver.sign()
    assert (dict(driver.told()).get("retried"), store.reads - 1) == (reason, loads)
    assert driver.call.scheme is (new if reason and loads else old)


@table(
    row("a wrong key", body=FORGED, needs=[Need.LIKELY]),
    row("a wrong key, with no retry", body=FORGED, retry=False, needs=[]),
    row("a retry that is due anyway", scheme=BLUEFIN, body=b"", needs=[Need.LIKELY]),
    row("a read with no wording", body=b"no", method="GET", needs=[Need.POSSIBLE]),
    scheme=BLOONIO,
    method="POST",
    retry=True,
)
def test_a_call_waits_for_a_load_only_as_far_as_it_needs_one(scheme, method, retry, body, needs, monkeypatch):
    asked = []

    async def find_a_new_key(cache, refused, need, backend):
        asked.append(need)

    monkeypatch.setattr(SchemeCache, "find_a_new_key", find_a_new_key)
    Driver(Rotating(lambda: scheme), retry=retry).hop(401, body, method=method)
    assert asked == needs


USUAL = Template("secret", message="{timestamp}{body}", headers={"X-T": "{timestamp}", "X-S": "{signature}"})


@pytest.mark.parametrize("words", [STALE, REPLAY])
@pytest.mark.parametrize(("status", "is_retried"), [(401, True), (400, False)])
def test_the_usual_wording_earns_a_retry_only_with_a_status_that_its_rule_names(words, status, is_retried):
    assert Driver(USUAL).hop(status, words) is is_retried


@pytest.mark.parametrize(
    ("words", "is_learnt"), [(b"Invalid signature: signature expired", True), (FORGED, False)]
)
def test_a_wrong_signature_that_is_also_called_stale_may_still_teach_the_clock(words, is_learnt):
    driver = Driver(USUAL)
    for _ in range(2):
        assert not driver.hop(400, words, dated(1000))
        driver.new_call()
    assert (driver.sign().timestamp > time.time() + 500) is is_learnt


@pytest.mark.parametrize("blocks", [False, True])
def test_where_signing_may_not_wait_only_a_ledger_that_blocks_is_passed_over(blocks):
    class Counting(MemoryLedger):
        def reserve(self, *reservation):
            reservations.append(reservation)
            return super().reserve(*reservation)

    Counting.blocks, reservations = blocks, []
    request = RequestView("GET", HOME, "/", Body(b""), tuple)
    run_sync(Driver(ledger=Counting()).call.sign(request, NO_WAIT))
    assert bool(reservations) is not blocks
