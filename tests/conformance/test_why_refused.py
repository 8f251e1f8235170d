"""Every refusal says why, and whether the call may have run."""

import asyncio
import dataclasses
import pickle
import time

import httpx
import pytest
import requests
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from hmac_auth_clients import (
    Bloonio,
    ConfigError,
    Diagnosis,
    HttpxAuth,
    RequestRejected,
    RequestsAuth,
    why_refused,
)
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET
from support.clients import CLIENTS
from support.resending import Policy, every_layer_that_signs, resent
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import DROP, Reply, Resender, dated, redirect
from support.tables import row, table
from support.vendors import TIMELESS, VECTORS, scheme_of, with_a_wrong_secret

FORGED, STALE = Reply(401, b"invalid signature"), Reply(401, b"timestamp out of window")
WRONG = Bloonio(KEY_ID, "a wrong secret")
every_scheme = pytest.mark.parametrize("name", VECTORS)


def why(client, scheme, url, method="POST", body=None, **options):
    auth = client.auth(scheme, **{"retry": False} | options)
    return why_refused(client.send(auth, method, url, body).response)


def facts(diagnosis):
    return diagnosis and (diagnosis.cause, diagnosis.may_have_run)


def explanation(relay, scheme, reply, path="", body=None, **options):
    """Returns the text for this answer, from a server that checks no signature."""
    relay.answer = lambda seen: (reply.status, dated(0) | reply.headers, reply.body)
    return str(why(CLIENTS["requests"], scheme, relay.url + path, body=body, **options))


# The cause.


@every_scheme
def test_a_stand_ins_wrong_key(client, name):
    with LocalVendor(scheme_of(name)) as vendor:
        found = why(client, with_a_wrong_secret(name), vendor.url)
    assert facts(found) == (("unspecified", True) if name == "Bluefin" else ("key", False))


@pytest.mark.parametrize("name", [name for name in VECTORS if name not in TIMELESS])
def test_a_stand_ins_stale_call(client, name):
    with LocalVendor(scheme_of(name), skew=2000) as vendor:
        found = why(client, scheme_of(name), vendor.url)
    assert (facts(found), found.clock_offset) == (("timestamp", False), pytest.approx(2000, abs=5))


@pytest.mark.parametrize("name", [name for name in VECTORS if scheme_of(name).single_use])
def test_a_stand_ins_replay(name):
    with LocalVendor(scheme_of(name)) as vendor, requests.Session() as session:
        request = requests.Request(
            "POST", vendor.url, auth=RequestsAuth(scheme_of(name), retry="safe")
        ).prepare()
        first, second = (why_refused(session.send(request)) for _ in range(2))
    # These vendors are known to have one answer only, so their stand-ins give that for a replay too.
    one_answer = {"Bluefin": ("unspecified", True), "LinePay": ("key", False), "Polymarket": ("key", False)}
    assert (first, facts(second)) == (None, one_answer.get(name, ("replay", True)))


@table(
    row("a success", reply=Reply()),
    row("a 404", reply=Reply(404)),
    row("a 429", reply=Reply(429)),
    row("a 502", reply=Reply(502)),
    row("an application's 400", reply=Reply(400, b"no such card")),
    row("a bare 401", reply=Reply(401, b"no"), found=("other", True)),
    row("a bare 403", reply=Reply(403, b"no"), found=("other", True)),
    row("an application's expired token", reply=Reply(401, b"Signature has expired."), found=("other", True)),
    row("an account", reply=Reply(403, b"inactive tenant"), found=("key", False)),
    row("no signature", reply=Reply(401, b"missing signature"), found=("key", True)),
    row("a stale call, promptly", reply=STALE, found=("timestamp", False)),
    found=None,
)
def test_other_answers(client, relay, reply, found):
    relay.replies.append(reply)
    assert facts(why(client, BLOONIO, relay.url)) == found


def test_the_fields_are_those_of_the_event(client, relay):
    events, relay.date_error = [], 100
    found = why(client, WRONG, relay.url, on_event=events.append)
    assert dataclasses.astuple(found) == ("key", False, 401, relay.url, KEY_ID, pytest.approx(100, abs=5))
    assert (events[-1], events[-1].cause) == (RequestRejected(relay.url, KEY_ID, 401, "other"), "key")
    assert dataclasses.astuple(events[-1]) == (relay.url, KEY_ID, 401, "other")
    assert pickle.loads(pickle.dumps(events[-1])).cause == "key"


@pytest.mark.parametrize("headers", [{"Date": None}, {"Age": "5"}])
def test_an_answer_with_no_time_of_its_own_gives_no_offset(client, relay, headers):
    relay.reject_next("forged", headers=headers)
    assert why(client, BLOONIO, relay.url).clock_offset is None


def test_a_diagnosis_is_a_frozen_value_that_can_be_pickled(client, relay):
    found = why(client, WRONG, relay.url)
    copy = pickle.loads(pickle.dumps(found))
    assert (type(copy), copy, hash(copy), str(copy)) == (Diagnosis, found, hash(found), str(found))
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.may_have_run = True


@pytest.mark.parametrize(
    ("status", "found"), [(401, ("unsigned", True)), (403, ("unsigned", True)), (404, None)]
)
def test_a_refusal_at_another_origin(client, relay, serve, status, found):
    other_origin = serve("bloonio")
    other_origin.default = Reply(status, b"invalid signature")
    relay.replies.append(redirect(307, other_origin.url))
    assert facts(why(client, BLOONIO, relay.url)) == found


def test_a_call_that_our_auth_did_not_sign_has_none(client, relay):
    assert why(client, BLOONIO, relay.url, origins=["https://other.test"]) is None


# Where it is found.


def test_a_rejection_in_the_history_has_its_own(client, relay):
    relay.replies.append(redirect(307, "/next"))
    relay.reject_next("replayed")
    response = client.send(client.auth(BLOONIO), "GET", relay.url).response
    assert [facts(why_refused(each)) for each in (*response.history, response)] == [
        None,
        ("replay", True),
        None,
    ]


@pytest.mark.parametrize(("module", "auth"), [(httpx, HttpxAuth), (requests, RequestsAuth)])
def test_an_errors_response_has_it_even_inside_a_hook(relay, module, auth):
    def hook(response, **_):
        response.raise_for_status()

    with httpx.Client(event_hooks={"response": [hook]}) if module is httpx else requests.Session() as session:
        getattr(session, "hooks", {})["response"] = [hook]
        with pytest.raises((httpx.HTTPStatusError, requests.HTTPError)) as raised:
            session.post(relay.url, auth=auth(WRONG))
    assert why_refused(raised.value.response).cause == "key"


def test_a_stream_stays_a_stream(relay):
    relay.replies.extend([FORGED, FORGED])
    with httpx.stream("GET", relay.url, auth=HttpxAuth(BLOONIO)) as response:
        assert (why_refused(response).cause, b"".join(response.iter_raw())) == ("key", FORGED.body)
    with requests.get(relay.url, auth=RequestsAuth(BLOONIO), stream=True) as response:
        assert (why_refused(response).cause, response.raw.read()) == ("key", FORGED.body)


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_auths_the_one_that_knows_the_refusal_explains_it(relay, order):
    class Both(httpx.Auth):
        def sync_auth_flow(self, request):
            first, second = map(HttpxAuth, [BLOONIO, SCHEMES["keyaux"]][::order])
            yield from second.sync_auth_flow(next(first.sync_auth_flow(request)))

    relay.replies.append(Reply(403, b"inactive tenant"))
    assert why_refused(httpx.get(relay.url, auth=Both())).cause == "key"


def test_anything_but_a_response_or_none_is_an_error():
    assert why_refused(requests.Timeout().response) is None
    for wrong in (requests.HTTPError(), asyncio.sleep, 401):
        with pytest.raises(ConfigError, match="takes a response"):
            why_refused(wrong)


# Whether the call may have run.


@table(
    row("a redirect", before=[redirect(303, "/next")], may_have_run=True),
    row("a replay that was retried", before=[Reply(401, b"replay detected")], may_have_run=True),
    row("a stale call that was retried", before=[STALE], may_have_run=False),
)
def test_the_calls_earlier_requests_count(client, relay, before, may_have_run):
    relay.replies.extend([*before, FORGED])
    assert facts(why(client, BLOONIO, relay.url, retry=True)) == ("key", may_have_run)


@every_layer_that_signs
@pytest.mark.parametrize(("first", "may_have_run"), [(Reply(502), True), (DROP, True), (Reply(429), False)])
def test_so_do_the_copies_that_a_lower_layer_has_sent(relay, layer, first, may_have_run):
    relay.replies.extend([first, STALE])
    result = resent(layer, BLOONIO, relay.url, policy=Policy(statuses=(429, 502)), retry=False)
    assert facts(why_refused(result.response)) == ("timestamp", may_have_run)


@pytest.mark.parametrize(("first", "may_have_run"), [(502, True), (429, False)])
def test_and_those_of_a_plain_adapter(serve, running, first, may_have_run):
    server, session = serve("keyaux"), running(requests.Session())
    session.mount("http://", HTTPAdapter(max_retries=Retry(status_forcelist=[first], allowed_methods=None)))
    server.replies.append(Reply(first))
    server.reject_next("stale")
    response = session.post(server.url, auth=RequestsAuth(SCHEMES["keyaux"], retry=False))
    assert facts(why_refused(response)) == ("timestamp", may_have_run)


def test_a_wrong_key_after_a_slow_round_trip_may_follow_an_accepted_copy(client, relay):
    late = [0]
    relay.default = lambda seen: late.insert(0, 10) or FORGED
    assert facts(why(client, BLOONIO, relay.url, clock=lambda: time.time() + late[0])) == ("key", True)


@pytest.mark.parametrize(("method", "is_told_to_ask"), [("POST", True), ("GET", False)])
def test_a_payout_that_a_gateway_has_resent_may_have_run(client, serve, running, method, is_told_to_ask):
    found = why(client, BLUEFIN, running(Resender(serve("bluefin"))).url, method)
    assert (facts(found), "ask the vendor" in str(found)) == (("unspecified", True), is_told_to_ask)


# The words.

GEMINI_TIME = b'{"reason": "InvalidNonce", "message": "Nonce is not within 30 seconds of server time"}'


@table(
    row("a wrong secret", reply=FORGED, says="Most likely the secret", never="proxy"),
    row("a body that is signed", reply=FORGED, body=b"{}", says="proxy on the way may have changed the body"),
    row("a path that is signed", scheme="Blokko", reply=FORGED, says="may have changed the path"),
    row("a host that is signed", scheme="Hawk", reply=Reply(401), says="changed the Host header or the path"),
    row("a suspended tenant", reply=Reply(403, b"inactive tenant"), says="suspended", never="secret"),
    row("our rule's code", scheme="Binance", reply=Reply(400, b'{"code": -1022}'), says="(code -1022)"),
    row(
        "our rule's phrase",
        scheme="KeyAux",
        reply=Reply(401, b"invalid_signature"),
        says="'invalid_signature'",
    ),
    row(
        "no signature", scheme="KeyAux", reply=Reply(401, b"missing_signature"), says="drops", never="secret"
    ),
    row("a wrong clock", reply=Reply(401, STALE.body, dated(200_000)), says="s ahead of this machine's"),
    row("a gateway's Date", reply=STALE, says="a gateway may have written it", never="time sync"),
    row("no Date", reply=Reply(401, STALE.body, {"Date": ""}), says="gives no time"),
    row("equal calls", reply=Reply(401, b"replay detected"), says="share one ledger", never="safe"),
    row("a random nonce", scheme="Blokko", reply=Reply(401, b"replay detected"), says="sent it twice"),
    row(
        "a low nonce",
        scheme="Kraken",
        reply=Reply(200, b'{"error": ["EAPI:Invalid nonce"]}'),
        says="finer unit",
    ),
    row(
        "a time-based key",
        scheme="Gemini",
        reply=Reply(400, GEMINI_TIME),
        says="time_nonce=True",
        never="unit",
    ),
    row("Rapyd's JSON", scheme="Rapyd", reply=Reply(401), body=b'{"a": 1}', says="spaces", never="secret"),
    row("market data", scheme="Binance", reply=Reply(403), path="/api/v3/klines", says="takes no signature"),
    scheme="Bloonio",
    path="",
    body=None,
    never="\n",
)
def test_each_cause_has_its_own_cure(relay, scheme, reply, path, body, says, never):
    text = explanation(relay, scheme_of(scheme), reply, path, body, retry="safe")
    assert (says in text, never in text) == (True, False), text


def test_a_call_that_outlasted_the_window_does_not_blame_the_clock(relay):
    def take_a_minute(seen):
        late[0] = relay.skew = 60
        return STALE

    late, relay.default = [0], take_a_minute
    found = why(CLIENTS["httpx"], BLOONIO, relay.url, clock=lambda: time.time() + late[0])
    assert ("ran out on the way" in str(found), found.may_have_run) == (True, True)


def test_a_repaired_clock_is_reported_as_such(relay, caplog):
    now = int(time.time())
    auth = RequestsAuth(BLOONIO, clock=lambda: now + 0.7)
    for skew in (600, 0):
        date = {"Date": httpx.Headers(dated(now + skew + 0.9 - time.time()))["date"]}
        answers = [(200, date, b""), (401, date, STALE.body)]
        relay.answer = lambda seen, answers=answers: answers.pop()
        response = requests.get(relay.url, auth=auth)
    for text in (str(why_refused(response.history[0])), caplog.messages[-1]):
        assert ("clocks agree again" in text, "time sync" in text) == (True, False)


@every_scheme
@pytest.mark.parametrize(
    "words", ["invalid signature", "replay detected", "scoped to correct service: 'echo'"]
)
def test_the_text_holds_nothing_of_the_answer_or_the_request(relay, name, words, caplog):
    scheme = scheme_of(name)
    relay.answer = lambda seen: (401, {}, f"{words}. echo {seen.target} {seen.fields}".encode())
    response = requests.post(
        relay.url + "/echo?echo", json={"params": {"a": "echo"}}, auth=RequestsAuth(scheme)
    )
    shown = f"{why_refused(response)} {why_refused(response)!r} {caplog.text}"
    assert ("echo" in shown, SECRET in shown) == (False, False)
