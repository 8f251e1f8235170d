"""The verdict on an answer, as a table and as a property."""

import json
from collections import namedtuple
from email.utils import formatdate

from hypothesis import given, settings, strategies as st

from hmac_auth_clients import Rejection, Template
from hmac_auth_clients._retry.answers import Answer
from hmac_auth_clients._retry.clock_offset import ClockOffset
from hmac_auth_clients._retry.evidence import Attempt, Evidence
from hmac_auth_clients._retry.next_clock import next_offset
from hmac_auth_clients._retry.resend import should_retry, should_retry_with_a_new_key
from hmac_auth_clients.vendors import Binance, Bitstamp, Stripe

from support.schemes import SCHEMES
from support.tables import NOT_RETRIED, RETRIED, row, table

Verdict = namedtuple("Verdict", "reason retry offset")
NOW = 1_700_000_000
OWN = Template(
    "secret",
    message="{timestamp}{body}",
    headers={"X": "{signature}"},
    retry_on=[Rejection("unspecified", status=(401, 409))],
    never_retry=["key revoked", ("code", -1022)],
)
TIMELESS = Template("secret", message="{body}", headers={"X": "{signature}"})
MIXED = Template(
    "secret",
    message="{timestamp}",
    headers={"X": "{signature}"},
    retry_on=[*Template.retry_on, Rejection("unspecified")],
)
OTHER_SCHEMES = {
    "mixed": MIXED,
    "stripe": Stripe("whsec_a"),
    "own": OWN,
    "timeless": TIMELESS,
    "binance": Binance("key", "secret"),
    "bitstamp": Bitstamp("key", "secret"),
}
STALE, REPLAY = "timestamp out of window", "replay detected"
FROM_THE_DATE, UNCHANGED = "from the Date", "unchanged"  # what becomes of the offset


def evidence_of(vendor, status, body, *, date=0, trip=0.1, waited=0, age=None, offset=None, **attempt):
    """The answer comes at NOW by our clock, and `date` is how far its Date is from that."""
    scheme, offset = {**SCHEMES, **OTHER_SCHEMES}[vendor], offset or ClockOffset()
    headers = {} if date is None else {"date": formatdate(NOW + date, usegmt=True)}
    if age is not None:
        headers["age"] = age
    kinds = (attempt.get(name, False) for name in ("idempotent", "resent"))
    method = "GET" if attempt.get("read") else "POST"
    sent = Attempt(NOW + offset.seconds - trip - waited, offset, NOW, trip, *kinds, method)
    return Evidence(scheme.answer_rules, sent, Answer(status, headers, body.encode()))


def verdict(vendor, status, body, *, retry=True, **facts):
    evidence = evidence_of(vendor, status, body, **facts)
    resend = should_retry(evidence, retry)
    return Verdict(evidence.reason, resend, next_offset(evidence, None, will_retry=resend))


@table(
    row("a status that no rule names", status=403, body=STALE, facts={"date": 600}, outcome=NOT_RETRIED),
    row(
        "a code under a status that no rule names",
        vendor="bluefin",
        status=429,
        body='{"errCode": 1003}',
        facts={"date": 2000},
        outcome=NOT_RETRIED,
    ),
    row(
        "final wording beside a rule's wording",
        body=f"invalid signature, or {STALE}",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row(
        "KeyAux's final wording",
        vendor="keyaux",
        body="invalid_signature",
        facts={"date": -3600},
        outcome=NOT_RETRIED,
    ),
    row(
        "the usual final wording",
        vendor="rfc9421",
        body="Invalid signature",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row(
        "the usual final wording, where there are exact rules too",
        vendor="webhooks",
        body="Invalid signature",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row(
        "the usual final wording, under a rule that matches",
        vendor="mixed",
        body="Bad signature",
        outcome=RETRIED,
    ),
    row(
        "AWS's final code",
        vendor="aws",
        status=403,
        body="<Code>InvalidAccessKeyId</Code>",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row("a user's final phrase", vendor="own", body="Key revoked", facts={"date": 600}, outcome=NOT_RETRIED),
    row(
        "a user's final code",
        vendor="own",
        status=409,
        body='{"code": -1022}',
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row("stale wording", body=STALE, facts={"date": 600}, outcome=RETRIED, offset=FROM_THE_DATE),
    row("replay wording", body=REPLAY, facts={"date": 10}, outcome=RETRIED, offset=FROM_THE_DATE),
    row("stale wording with no Date", body=STALE, facts={"date": None}, outcome=RETRIED),
    row(
        "stale wording with an Age of zero",
        body=STALE,
        facts={"date": 600, "age": "0"},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row("stale wording from a cache", body=STALE, facts={"date": 600, "age": "1"}, outcome=RETRIED),
    row("stale wording with a Date over a day out", body=STALE, facts={"date": 86_500}, outcome=RETRIED),
    row(
        "stale wording beside a final code",
        vendor="aws",
        status=403,
        body="SignatureDoesNotMatch: Signature expired: 2023",
        facts={"date": 600},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row(
        "a rule's code",
        vendor="bluefin",
        status=400,
        body='{"errCode": 1003}',
        facts={"date": 2000},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row("a rule's status alone", vendor="own", status=409, body='{"code": -1021}', outcome=RETRIED),
    row(
        "a Date that shows the skew behind AuthFailure",
        vendor="aws",
        body="AuthFailure",
        facts={"date": 600},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row(
        "a Date just ahead of the window",
        body="no",
        facts={"date": 31},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row(
        "a Date just behind the window", body="no", facts={"date": -32}, outcome=RETRIED, offset=FROM_THE_DATE
    ),
    row(
        "a Date outside the window for all of a slow trip",
        body="no",
        facts={"date": 100, "trip": 200},
        outcome=RETRIED,
        offset=FROM_THE_DATE,
    ),
    row("a signature that went stale before the send", body="no", facts={"waited": 600}, outcome=RETRIED),
    row("a Date at the window's front edge", body="no", facts={"date": 30}, outcome=NOT_RETRIED),
    row("a Date at the window's back edge", body="no", facts={"date": -31}, outcome=NOT_RETRIED),
    row("a slow answer with a right Date", body="no", facts={"trip": 200}, outcome=NOT_RETRIED),
    row(
        "a skewed Date with a 400",
        vendor="blokko",
        status=400,
        body="no",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row(
        "a skewed Date for a scheme with no timestamp",
        vendor="timeless",
        body="no",
        facts={"date": 600},
        outcome=NOT_RETRIED,
    ),
    row(
        "a skewed Date from a cache",
        vendor="aws",
        status=403,
        body="AccessDenied",
        facts={"date": -3600, "age": "3600"},
        outcome=NOT_RETRIED,
    ),
    row(
        "a Date that the vendor has refused before",
        body="no",
        facts={"date": 120, "offset": ClockOffset(refuted=120)},
        outcome=NOT_RETRIED,
    ),
    vendor="bloonio",
    status=401,
    facts={},
    offset=UNCHANGED,
)
def test_only_evidence_earns_a_retry_or_moves_the_offset(vendor, status, body, facts, outcome, offset):
    found = verdict(vendor, status, body, **facts)
    assert found.retry == (outcome == RETRIED)
    assert found.offset.seconds == (facts["date"] + 0.5 if offset == FROM_THE_DATE else 0)
    assert not verdict(vendor, status, body, **facts, retry=False).retry
    assert verdict(vendor, status, body, **facts, retry="safe", idempotent=True) == found


@table(
    row("a replay", body=REPLAY, outcome=NOT_RETRIED),
    row("a replay with a skewed Date", body=REPLAY, facts={"date": 600}, outcome=NOT_RETRIED),
    row("stale or a replay", body=f"{STALE} or {REPLAY}", outcome=NOT_RETRIED),
    row("stale", body=STALE, outcome=RETRIED),
    row("stale with no Date", body=STALE, facts={"date": None}, outcome=RETRIED),
    row("stale with a Date far ahead", body=STALE, facts={"date": 600, "trip": 100}, outcome=RETRIED),
    row("stale with a Date far behind", body=STALE, facts={"date": -600, "trip": 100}, outcome=RETRIED),
    row("stale after a trip longer than the window", body=STALE, facts={"trip": 35}, outcome=NOT_RETRIED),
    row(
        "stale with no Date after a slow trip",
        body=STALE,
        facts={"date": None, "trip": 6},
        outcome=NOT_RETRIED,
    ),
    row(
        "stale with a Date at the window's edge",
        body=STALE,
        facts={"date": 29, "trip": 2},
        outcome=NOT_RETRIED,
    ),
    row("timestamp or nonce", vendor="blokko", body="Invalid timestamp or nonce", outcome=NOT_RETRIED),
    row("duplicate or expired", vendor="blokko", body="Duplicate or expired request", outcome=NOT_RETRIED),
    row(
        "expired or already received",
        vendor="blokko",
        body="Timestamp expired or request already received",
        outcome=NOT_RETRIED,
    ),
    row(
        "a timestamp that must increase",
        vendor="blokko",
        body="Invalid timestamp: must be greater than the previous one",
        outcome=NOT_RETRIED,
    ),
    row(
        "timestamp or nonce with a skewed Date",
        vendor="blokko",
        body="Invalid timestamp or nonce",
        facts={"date": 600},
        outcome=RETRIED,
    ),
    row("stale, or a duplicate", body=f"{STALE}, or a duplicate", outcome=NOT_RETRIED),
    row("the usual wording alone", vendor="blokko", body="stale timestamp", outcome=NOT_RETRIED),
    row(
        "stale beside work, with a skewed Date", body=f"{STALE}; 3 paid", facts={"date": 600}, outcome=RETRIED
    ),
    row("a skewed Date alone", body="no", facts={"date": 35}, outcome=RETRIED),
    row(
        "a skewed Date with reported work",
        body="debit made; the bank consent has expired",
        facts={"date": 35},
        outcome=NOT_RETRIED,
    ),
    row("a bare 401", vendor="bluefin", body="", outcome=NOT_RETRIED),
    row("a bare 401 after a slow trip", vendor="bluefin", body="", facts={"trip": 1000}, outcome=NOT_RETRIED),
    row("a bare 401 with a skewed Date", vendor="bluefin", body="", facts={"date": 1000}, outcome=RETRIED),
    vendor="bloonio",
    facts={},
)
def test_safe_mode_retries_a_post_only_if_no_copy_can_have_passed(vendor, body, facts, outcome):
    assert verdict(vendor, 401, body, **facts, retry="safe").retry is (outcome == RETRIED)
    assert verdict(vendor, 401, body, **facts).retry


def test_a_replay_is_not_retried_if_a_lower_layer_has_sent_an_earlier_copy():
    assert not verdict("bloonio", 401, REPLAY, resent=True, idempotent=True).retry


@table(
    row("no reason is given", vendor="bluefin", body="", reason="unspecified"),
    row("the Date gives one", vendor="bluefin", body="", date=1000, reason="timestamp"),
    row("the Date does not overrule one", vendor="bloonio", body=REPLAY, date=1000, reason="replay"),
    date=0,
)
def test_the_reason_comes_from_the_wording_and_only_then_from_the_date(vendor, body, date, reason):
    assert verdict(vendor, 401, body, date=date).reason == reason


def test_a_refuted_offset_does_not_rule_out_a_date_that_shows_another():
    assert verdict("bloonio", 401, "no", date=-600, offset=ClockOffset(refuted=120)).retry


def test_a_small_skew_is_learnt_only_if_the_vendor_may_be_strict_enough_to_refuse_it():
    assert verdict("binance", 400, '{"code": -1021}', date=-2).offset.seconds == -1.75
    assert verdict("bloonio", 401, STALE, date=2).offset.seconds == 0


def test_an_answer_with_no_date_leaves_a_refuted_offset_refuted():
    assert verdict("bloonio", 401, "no", date=None, offset=ClockOffset(refuted=120)).offset.refuted == 120


@table(
    row("a POST", outcome=RETRIED),
    row("a slow POST", facts={"trip": 4}, outcome=RETRIED),
    row("with no retry", mode=False, facts={"read": True}),
    row("a prompt POST under safe", mode="safe", outcome=RETRIED),
    row("a slow POST under safe", mode="safe", facts={"trip": 4}),
    row("a slow PUT under safe", mode="safe", facts={"trip": 4, "idempotent": True}, outcome=RETRIED),
    row("a POST that a lower layer has resent", facts={"resent": True}),
    row("a POST that may be a replay", vendor="bitstamp", body='{"code": "API0005", "message": "API0004"}'),
    row("a POST with no wording", body=""),
    row("a read with no wording", body="", facts={"read": True, "resent": True}, outcome=RETRIED),
    row("a read that gets a 400", status=400, body="", facts={"read": True}),
    vendor="bloonio",
    status=401,
    body="invalid signature",
    mode=True,
    facts={},
    outcome=NOT_RETRIED,
)
def test_a_new_key_earns_the_retry_only_if_no_work_can_have_been_done(
    vendor, status, body, mode, facts, outcome
):
    evidence = evidence_of(vendor, status, body, **facts)
    assert should_retry_with_a_new_key(evidence, mode) is (outcome == RETRIED)


@table(
    row("an unexplained 403", status=403, body="no", loads=True),
    row("a refusal that never says why", vendor="bluefin", body="", loads=True),
    row("a code for a wrong key", vendor="binance", status=400, body='{"code": -1022}', loads=True),
    row("another code", vendor="binance", status=400, body='{"code": -2010}', loads=False),
    row("a stale timestamp", body=STALE, loads=False),
    vendor="bloonio",
    status=401,
)
def test_the_secret_is_reloaded_only_after_an_answer_that_may_be_about_it(vendor, status, body, loads):
    assert evidence_of(vendor, status, body).may_be_about_the_key is loads


LEARNT, GUESSED, DROPPED = ClockOffset(120), ClockOffset(120, is_on_trial=True), ClockOffset(refuted=120)


@table(
    row("a guess that is called stale is dropped", before=GUESSED, body=STALE, after=DROPPED),
    row("a guess that is refused is withdrawn", before=GUESSED, body="no", after=ClockOffset()),
    row(
        "a guess that gets a final answer is withdrawn",
        before=GUESSED,
        body="invalid signature",
        after=ClockOffset(),
    ),
    row("a guess outlives a replay", before=GUESSED, body=REPLAY, after=GUESSED),
    row("a learnt offset is kept for the retry", before=LEARNT, body=STALE, after=LEARNT),
    row(
        "a learnt offset that is called stale with no retry left is dropped",
        before=LEARNT,
        body=STALE,
        facts={"retry": False},
        after=DROPPED,
    ),
    row(
        "a learnt offset outlives a slow trip",
        before=LEARNT,
        body=STALE,
        facts={"retry": False, "trip": 40},
        after=LEARNT,
    ),
    row(
        "a learnt offset outlives a long wait",
        before=LEARNT,
        body=STALE,
        facts={"retry": False, "waited": 40},
        after=LEARNT,
    ),
    row(
        "a learnt offset outlives an unexplained refusal",
        before=LEARNT,
        body="no",
        facts={"retry": False},
        after=LEARNT,
    ),
    row("a replay does not bring back a dropped offset", before=DROPPED, body=REPLAY, after=DROPPED),
    row("stale wording brings back a dropped offset", before=DROPPED, body=STALE, after=ClockOffset(120.5)),
    facts={},
)
def test_an_offset_is_kept_only_while_the_vendors_answers_bear_it_out(before, body, facts, after):
    assert verdict("bloonio", 401, body, date=120, offset=before, **facts).offset == after


THINGS = st.sampled_from(["order", "card", "payout", "quote", "consent", "transfer", "row 3", "invoice"])
SCARES = st.sampled_from(["timestamp", "nonce", "expired", "replay", "stale", "too old", "invalid", "used"])
SENTENCES = st.tuples(THINGS, st.lists(SCARES, max_size=4)).flatmap(
    lambda parts: st.permutations([parts[0], *parts[1]]).map(" ".join)
)
BODIES = st.one_of(
    SENTENCES,
    st.dictionaries(SCARES, SENTENCES | st.integers()).map(json.dumps),
    st.tuples(SCARES.map(lambda word: word.replace(" ", "")), SENTENCES).map(
        lambda parts: '<{0} a="stale timestamp">{1}</{0}>'.format(*parts)
    ),
)


def test_an_accepted_call_is_never_retried_after_any_delay_and_any_application_error(scaled):
    @settings(max_examples=scaled(3000))
    @given(
        vendor=st.sampled_from([name for name in SCHEMES if name != "bluefin"]),  # its rule is "any 401"
        skew=st.floats(-1, 1),  # as a share of the window: the call was accepted
        delays=st.tuples(*[st.floats(0, 2) | st.floats(0, 100_000)] * 2),
        status=st.sampled_from([400, 401, 403]) | st.integers(200, 599),
        body=BODIES,
        mode=st.sampled_from([True, "safe"]),
    )
    def check(vendor, skew, delays, status, body, mode):
        working, travelling = delays
        date = skew * SCHEMES[vendor].window - travelling
        found = verdict(vendor, status, body, date=date, trip=working + travelling, retry=mode)
        assert (found.reason, found.retry, found.offset.seconds) == (None, False, 0)

    check()


def test_an_exact_rule_for_something_else_does_not_vouch_for_the_usual_wording_of_a_stale_timestamp():
    assert not verdict("mixed", 401, "stale timestamp", retry="safe").retry


def test_a_scheme_that_knows_only_one_librarys_wording_still_doubts_its_clock_after_a_bare_400():
    assert verdict("stripe", 400, "", date=600).offset.is_doubted


def test_safe_mode_does_not_take_an_answer_that_may_have_any_reason_for_a_stale_timestamp():
    rules = [Rejection("unspecified"), Rejection("timestamp", text="late")]
    scheme = Template("secret", message="{timestamp}", headers={"X": "{signature}"}, retry_on=rules)
    attempt = Attempt(NOW, ClockOffset(), NOW, 0.1, False, False, "POST")
    assert not should_retry(Evidence(scheme.answer_rules, attempt, Answer(401, {}, b"late")), "safe")
