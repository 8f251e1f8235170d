"""What the usual rules take for a stale timestamp or a replay, and what they must not.

The named entries are short error texts as they appear in those vendors' docs, sources and bug reports. The
others are our own variations. The sorting into lists is model-labelled.
"""

import json
import pickle

import pytest

from hmac_auth_clients import Bloonio, Rejection, Scheme, Template
from hmac_auth_clients._retry.answers import Answer

from support.schemes import SCHEMES
from support.tables import row, table

STALE = [
    "RequestTimeTooSkewed",  # S3
    "The difference between the request time and the current time is too large.",  # S3
    "Signature expired: 20151221T200419Z is now earlier than 20151221T201450Z (20151221T201950Z - 5 min.)",
    "Signature not yet current: 20131120T113529Z is still later than 20131120T104538Z",  # AWS, as is the last
    "RequestInTheFuture",  # AWS
    "Request date header too old: 'Fri, 04 Oct 2019 18:02:12 GMT'",  # Azure Storage
    "InvalidTimeStamp.Expired",  # Alibaba Cloud
    "Specified time stamp or date value is expired.",  # Alibaba Cloud
    "AuthFailure.SignatureExpire",  # Tencent Cloud
    "Request is not yet valid.",  # Huawei OBS
    "Request is no longer valid.",  # Huawei OBS
    "Timestamp for this request was 1000ms ahead of the server's time.",  # Binance
    "Timestamp for this request is outside of the recvWindow.",  # Binance
    "Timestamp for this request is not valid.",  # Binance
    "invalid request, please check your server timestamp or recv_window param.",  # Bybit
    "Timestamp request expired",  # OKX
    "invalid OK_ACCESS_TIMESTAMP",  # OKEx
    "request timestamp expired",  # Coinbase
    "Invalid KC-API-TIMESTAMP",  # KuCoin
    "gap between request Timestamp and server time exceeds 60",  # Gate
    "REQUEST_EXPIRED",  # Gate
    "This request has expired - `expires` is in the past. Current time: 1516534870",  # BitMEX
    "Invalid timestamp",  # Akamai
    "Stale timestamp",  # Hawk
    "oauth_problem=timestamp_refused&oauth_acceptable_timestamps=1477311475-1477312075",  # OAuth 1.0a
    "Timestamp out of bounds",  # Twitter
    "InvalidTimestamp",  # NetSuite
    "Expired timestamp: given 1444301292 and now 1444301624 has a greater difference",  # Yelp
    "Timestamp expired: Given timestamp (2013-09-29T08:46:33Z) not within 600s of server time",  # Pusher
    "Timestamp outside the tolerance zone",  # Stripe
    "Message timestamp too old",  # Svix
    "Message timestamp too new",  # Svix
    "Clock skew exceeded",  # APISIX
    "Message Signature has expired",  # Fiserv
    "Timestamp not current",  # Ably
    "TIMESTAMP_TOO_OLD",  # Orda
    *("stale_timestamp", "timestamp_stale", "timestamp is stale", "stale request", "expired_signature"),
    *("timestamp_out_of_range", "The timestamp is more than 180 seconds old", "timestamp is in the future"),
    *("Timestamp must be within 5 minutes of the server's time", "X-Acme-Timestamp is too old"),
    *("Authentication failed: timestamp (1700000000) is too old. Fix your NTP set-up.", "timestamp invalid"),
    *("invalid signature: timestamp too old", "Timestamp too old. The request could not be executed."),
    *("ERR_TIMESTAMP_EXPIRED", "E_TIMESTAMP_EXPIRED", "Timestamp validation failed", "Request time expired"),
    *("Sorry, your request timestamp has expired", "Timestamp expired, no payment was made"),
    *("Request was signed too long ago", "Signature was created too long ago", "Timestamp check failed"),
    "The X-Timestamp header is older than 3 minutes. Sync your clock and try again.",
    "rpc error: code = InvalidArgument desc = timestamp outside of allowed window",
    *("Stale or duplicate request", "Timestamp expired. See https://docs.example.com/auth?topic=clocks"),
]
REPLAYED = [
    "SignatureNonceUsed",  # Alibaba Cloud
    "Specified signature nonce was used already.",  # Alibaba Cloud
    "oauth_problem=nonce_used",  # OAuth 1.0a
    "NonceUsed",  # NetSuite
    "Invalid / used nonce",  # NetSuite
    "Nonce has already been used. Make sure your nonces are reasonablely random and large",  # Appfigures
    "Invalid nonce - nonce has already been used",  # WordPress OAuth1
    "Duplicate timestamp/nonce combination, possible replay attack.  Request rejected.",  # an OAuth 1.0a API
    "NonceError: AlreadySeen",  # a Hawk server
    "nonce_value_replayed",  # Ably
    "DuplicateNonce",  # the nonce-auth crate
    *("replay detected", "REPLAY_DETECTED", "replayed request", "This request is a replay", "nonce_reused"),
    *("already used nonce", "nonce has been seen before", "Nonce must be unique", "signature already used"),
    *("nonce 0b9e6c1e-5f4a-4d2b-8c3e-7a1f2e3d4c5b was already used", "blokko-signature: duplicate nonce"),
    *("Nonce was already processed", "Nonce has already been submitted", "Nonce collision", "ERR_NONCE_USED"),
    "The nonce has already been taken.",
    *("Nonce 'abcXYZ' has already been used", "A request with this nonce has already been received"),
]
LOOK_ALIKES = [
    "nonce too low",  # Ethereum
    "Nonce too low. Expected nonce to be 117 but got 1.",  # Ethereum
    "Cannot use a payment_method_nonce more than once.",  # Braintree
    "Unknown or expired payment_method_nonce.",  # Braintree
    "Card nonce already used; please request new nonce.",  # Square
    "Cookie nonce is invalid",  # WordPress
    "Missing request timestamp",  # Duo
    "token expired",  # LongPort
    "Invalid session authentication or the session has expired.",  # ePay
    'invalid input syntax for type timestamp: "Invalid date"',  # PostgreSQL
    "Conversion Error: invalid timestamp field format:",  # DuckDB
    "sample for 'logs' has timestamp too new: 1593500259515",  # Loki
    "bad query: error parsing time: invalid time range: too long",  # Cloudflare
    "HAPI error 1405: time outside valid range",  # HAPI
    "400::The replayId {1553783} you provided was invalid.",  # Salesforce
    *("timestamp", "nonce", "expired", "replay", "replayed", "stale", "QUOTE_EXPIRED", "replay failed"),
    *("order 7 created; transfer failed: nonce too low", "debit made; the bank consent has expired"),
    *("transfer failed: nonce already used", "nonce already used by transaction 0xabc", "duplicate request"),
    *("row 3: invalid timestamp", "invalid timestamp in row 3", "ORDER_TIMESTAMP_EXPIRED", "/v1/replay"),
    *("payment request expired", "request 42 has expired", "timestamp must be in the future"),
    *(
        "timestamp 1700000000: Bad Request",
        "invalid timestamp; 3 of 5 payouts made",
        "заказ: stale timestamp",
    ),
    *("Invalid timestamp. Your card has been billed.", "Invalid timestamp, first 3 transfers were sent"),
    *("invalid timestamp: settlement_date", "Invalid timestamp; the last payout was not made"),
    *("Invalid timestamp. Please note that your card was billed.", "Invalid timestamp; 3 requests accepted"),
    *("Invalid timestamp: 'settlement_date'", "Invalid timestamp. The money is on its way."),
    *(f"invalid timestamp; 3 payouts {verb}" for verb in ("sent", "processed", "saved", "went through")),
]

DEFAULT = Template("secret", message="{body}", headers={"X-Sig": "{signature}"})
SCHEMES_AND_STATUSES = [(SCHEMES["blokko"], 400), (SCHEMES["blokko"], 401), (DEFAULT, 401)]
WRAPPINGS = [
    str,
    lambda text: json.dumps({"timestamp": "2026-01-01", "errors": [{"code": 7, "detail": text}]}),
    lambda text: f"<Error><nonce>1</nonce><Message>{text.replace('&', '&amp;')}</Message></Error>",
    lambda text: f"<!DOCTYPE html><html><h1>Sorry</h1><p class='expired'>\n  {text}\n</p></html>",
]


def reasons(scheme, status, body):
    rules, answer = scheme.answer_rules, Answer(status, {}, body.encode())
    return [] if rules.is_final(answer) else [rule.reason for rule in rules.matched_by(answer)]


@table(
    row("stale", texts=STALE, expected=["timestamp"]),
    row("replayed", texts=REPLAYED, expected=["replay"]),
    row("look-alikes", texts=LOOK_ALIKES, expected=[]),
)
def test_the_usual_rules_tell_stale_and_replay_wording_from_look_alikes(texts, expected):
    misread = {
        text: found
        for text in texts
        for scheme, status in SCHEMES_AND_STATUSES
        for wrap in WRAPPINGS
        if (found := reasons(scheme, status, wrap(text))) != expected
    }
    assert misread == {}


def test_an_invalid_nonce_is_a_replay_only_with_a_401():
    assert [reasons(SCHEMES["blokko"], status, "Invalid nonce") for status in (401, 400)] == [["replay"], []]


@pytest.mark.parametrize(
    "body",
    [
        '{"result": "3 of 5 payouts made", "errors": ["nonce already used"]}',
        '{"status": "PARTIALLY_APPLIED", "errors": ["invalid timestamp"]}',
        '{"field": "timestamp", "state": "expired"}',
        '{"stale timestamp": true}',
        "<Map><timestamp>1</timestamp><error>partly applied</error></Map>",
        '{"results": [{"id": 1, "status": "ok"}, {"id": 2, "error": "invalid timestamp"}]}',
        '[{"id": 1, "status": 200}, {"id": 2, "error": "invalid timestamp"}]',
        '{"data": [{"id": 1, "status": 200}, {"id": 2, "error": "invalid timestamp"}]}',
        '{"created": ["p1"], "failed": [{"id": "p3", "reason": "Timestamp is in the future"}]}',
        '{"error": "Transfer failed", "payment": {"id": 7, "status": "request_expired"}}',
        '{"accepted": 4, "errors": [{"message": "Invalid timestamp"}]}',
        '{"rowsImported": 4, "error": "Invalid timestamp"}',
        '{"errors": [{"row": 0, "message": "Invalid timestamp"}]}',
        '{"error": "invalid timestamp", "note": "Your card has been billed."}',
        '{"error": "invalid timestamp", "message": "3 payouts sent"}',
        '{"error": "invalid timestamp", "paid": ["p1", "p2", "cut sho',
        '{"data": [{"error": "invalid timestamp"}, {"id": 2}, {"id": "cut sho',
        '{"error": "Settlement failed", "detail": "Invalid timestamp"}',
        '{"error": "Payment sent", "detail": "Invalid timestamp"}',
        '{"data": {"createPayout": {"id": "po_1"}}, "errors": [{"message": "Invalid timestamp"}]}',
        '{"payment_id": "pay_8", "error": "Timestamp expired"}',
        '{"error": "nonce already used", "tx_hash": "0x5c50"}',
        '{"error": {"message": "Invalid timestamp", "param": "execute_at"}}',
        '{"errors": [{"title": "Invalid timestamp", "source": {"pointer": "/data/2/value_date"}}]}',
        "<html><h1>Payment received</h1><p>Invalid timestamp</p></html>",
        "<Fault><faultstring>Ledger posting failed</faultstring><detail>Invalid timestamp</detail></Fault>",
        "<Result><Paid>3</Paid><Error>Invalid timestamp</Error></Result>",
        "<table><tr><td>1</td><td>fine</td></tr><tr><td>2</td><td>Invalid timestamp</td></tr></table>",
    ],
)
def test_reported_work_keys_and_words_in_different_values_earn_no_retry(body):
    assert reasons(SCHEMES["blokko"], 400, body) == []


@pytest.mark.parametrize(
    "body",
    [
        '{"success": false, "executed": false, "created": [], "data": null, "msg": "stale timestamp"}',
        '{"error": "Unauthorized", "message": "stale timestamp", "path": "/v1/orders/completed"}',
        '{"Response": {"Error": {"Code": "AuthFailure.SignatureExpire"}, "RequestId": "ed93f3cb-f35ed"}}',
        '{"error": "Authentication failed", "message": "stale timestamp", "field": "X-Acme-Timestamp"}',
        '{"error": "stale timestamp", "server_time": 1741083330, "received": 1741082900}',
        '[{"errorCode": "TIMESTAMP_EXPIRED", "fields": []}]',
        '{"errors": ["Unauthorized", "stale timestamp"], "created_at": "2026-01-01"}',
        '{"fault": {"faultstring": "stale timestamp", "detail": {"errorcode": "steps.hmac.Failed"}}}',
        "<html><h1>An error occurred</h1><p>stale timestamp</p><hr>Powered by Jetty</html>",
    ],
)
def test_the_envelope_around_a_refusal_is_not_taken_for_work(body):
    assert reasons(SCHEMES["blokko"], 400, body) == ["timestamp"]


def test_an_elaborate_answer_is_no_refusal_and_its_paths_are_kept_short():
    deep = '{"error": "stale timestamp", "a": ' + "[" * 200 + "1," * 500 + "1" + "]" * 200 + "}"
    assert reasons(DEFAULT, 401, deep) == []
    assert max(len(path) for path, _ in Answer(401, {}, deep.encode()).members) < 20


def test_a_reason_may_stand_in_www_authenticate():
    challenge = {"www-authenticate": 'HMAC realm="payouts", error_description="timestamp too old"'}
    assert [rule.reason for rule in DEFAULT.answer_rules.matched_by(Answer(401, challenge))] == ["timestamp"]


@table(
    row("in another case", text="expired", body='{"error": "the consent has EXPIRED"}', is_found=True),
    row("with other punctuation", text="too_old", body="too old", is_found=False),
    row("across an inline tag", text="too old", body="<p>too <b>old</b></p>", is_found=True),
    row("with an entity", text="can't be used", body="<p>can&apos;t be used</p>", is_found=True),
    row("in CDATA", text="expired", body="<a><![CDATA[it <b> expired]]></a>", is_found=True),
    row("after a less-than sign", text="expired", body="1 < 2 and it expired", is_found=True),
    row(
        "after a comparison", text="too old", body="check failed: ts<now-300, request too old", is_found=True
    ),
    row("in angle brackets", text="StaleTimestamp", body="<StaleTimestamp: 400s>", is_found=True),
    row(
        "written as an element",
        text="<Code>Expired</Code>",
        body="<Error><Code>Expired</Code></Error>",
        is_found=True,
    ),
    row("written as an attribute", text='code="Expired"', body='<Error code="Expired"/>', is_found=True),
    row("as a tag", text="expired", body="<expired>no</expired>", is_found=False),
    row("in an attribute", text="expired", body='<p title="a > expired">no</p>', is_found=False),
    row(
        "in a comment, script or style",
        text="expired",
        body="<!-- expired --><script>var expired</script><style>.expired{}</style>",
        is_found=False,
    ),
    row(
        "in a tag that is cut short",
        text="expired",
        body='<p>no</p><p class="cut short at expired',
        is_found=False,
    ),
)
def test_a_users_phrase_is_found_in_what_an_answer_says_and_not_in_its_markup(text, body, is_found):
    assert Rejection("timestamp", text=text).matches(Answer(401, {}, body.encode())) is is_found


def test_the_usual_final_wording_does_not_overrule_a_users_rule():
    rules = [*DEFAULT.retry_on, Rejection("unspecified", text="invalid signature")]
    scheme = Template("secret", message="{body}", headers={"X": "{signature}"}, retry_on=rules)
    assert reasons(pickle.loads(pickle.dumps(scheme)), 401, "invalid signature") == ["unspecified"]
    assert reasons(pickle.loads(pickle.dumps(scheme)), 401, "stale_timestamp") == ["timestamp"]


def test_an_inherited_final_phrase_does_not_overrule_a_rule_for_that_phrase():
    class Hopeful(Bloonio):
        def __init__(self, *credentials):
            super().__init__(*credentials)
            self.retry_on = (*self.retry_on, Rejection("unspecified", text="Invalid signature"))

    assert reasons(Hopeful("tenant", "secret"), 401, "invalid signature") == ["unspecified"]


def test_a_subclass_may_give_one_final_phrase_as_a_string():
    class Own(Scheme):
        retry_on = (Rejection("timestamp", text="too old"),)
        never_retry = "key revoked"
        build = None

    found = [reasons(Own("secret"), 401, text) for text in ("too old", "too old, key revoked")]
    assert found == [["timestamp"], []]


def test_json_that_is_cut_short_is_not_retried_if_it_could_hold_a_final_code():
    rules = {"retry_on": [Rejection("timestamp", text="too old")], "never_retry": [("code", 7)]}
    scheme = Template("secret", message="{body}", headers={"X": "{signature}"}, **rules)
    assert reasons(scheme, 401, '{"error": "too old", "log": "..."}') == ["timestamp"]
    assert reasons(scheme, 401, '{"error": "too old", "log": "...') == []
