"""A secret that changes under a running client. The servers here share no code with the product."""

import asyncio
import threading
import time

import anyio
import pytest

from hmac_auth_clients import Bloonio, Bluefin, ConfigError, KeyAux, Rejection, Rotating, Template
from hmac_auth_clients._retry import resend

from support.checkers import APP_SECRET, KEY_ID, SECRET
from support.clients import ASYNC, Ask, only
from support.schemes import BLOONIO, SCHEMES
from support.servers import Reply, redirect
from support.stores import Store
from support.tables import NOT_RETRIED, RETRIED, outcome_at, row, table
from support.vendors import scheme_of

OLD = Bloonio(KEY_ID, "the old secret")


@pytest.mark.parametrize("retry", [True, "safe"])
def test_thirty_posts_that_set_out_with_the_old_secret_are_each_accepted_once(
    client, relay, retry, monkeypatch
):
    monkeypatch.setattr(resend, "_LONGEST_PROMPT", 60)  # or a busy machine would decide the outcome
    monkeypatch.setattr(resend, "_PROMPT", 2)
    all_have_come, answer = threading.Barrier(30), relay.answer

    def answer_when_all_have_come(request):
        reply = answer(request)
        if request.verdict == "forged":
            all_have_come.wait(60)
        return reply

    relay.answer = answer_when_all_have_come
    store, events = Store(OLD, BLOONIO), []
    auth = client.auth(Rotating(store.load), retry=retry, on_event=events.append)
    bodies = [b"%d" % number for number in range(30)]
    results = client.gather(auth, [Ask("POST", relay.url, body) for body in bodies], pool=30, timeout=60)
    assert [(result.status, result.history) for result in results] == [(200, [401])] * 30
    assert sorted(seen.body for seen in relay.seen if seen.verdict == "accepted") == sorted(bodies)
    assert store.reads == 2
    assert [event.kind for event in events].count("key_changed") == 1


def test_an_event_tells_of_the_new_key_and_holds_no_secret(client, relay, caplog):
    caplog.set_level("DEBUG", "hmac_auth_clients")
    events, rotating = [], Rotating(Store(Bloonio("old-id", "the old secret"), BLOONIO).load)
    auth = client.auth(rotating, on_event=events.append)
    client.send(auth, "POST", relay.url)
    rejected, changed, retried = (event for event in events if event.kind != "signed")
    assert (rejected.reason, retried.reason) == ("other", "key")
    assert (changed.kind, changed.old_key_id, changed.key_id) == ("key_changed", "old-id", KEY_ID)
    shown = f"{events} {auth} {rotating} {caplog.text}"
    assert SECRET not in shown
    assert "old secret" not in shown


def test_if_the_store_has_the_same_credentials_the_caller_gets_the_refusal(client, relay):
    store = Store(OLD, Bloonio(KEY_ID, "the old secret"))
    assert client.send(client.auth(Rotating(store.load)), "POST", relay.url).status == 401
    assert (relay.verdicts, store.reads) == (["forged"], 2)


def test_the_resend_is_the_calls_one_retry(client, relay):
    relay.reject_next("replayed")
    auth = client.auth(Rotating(Store(OLD, BLOONIO).load))
    assert client.send(auth, "POST", relay.url).status == 401
    assert len(relay.seen) == 2


def test_a_call_that_has_had_its_retry_still_finds_the_new_key_for_later_calls(client, relay):
    store = Store(BLOONIO, OLD)
    relay.reject_next("replayed")
    relay.reject_next("forged")
    assert client.send(client.auth(Rotating(store.load)), "POST", relay.url).status == 401
    assert (len(relay.seen), store.reads) == (2, 2)


def test_with_no_retry_the_new_key_serves_the_next_call(client, relay):
    auth = client.auth(Rotating(Store(OLD, BLOONIO).load), retry=False)
    assert [client.send(auth, "POST", relay.url).status for _ in range(2)] == [401, 200]


def test_a_streamed_body_is_resent_whole_and_the_new_key_signs_the_redirect(client, relay):
    relay.replies.append(redirect(307, "/next"))
    auth = client.auth(Rotating(Store(OLD, BLOONIO).load))
    assert client.send(auth, "POST", relay.url, client.stream_of([b"a", b"b"])).status == 200
    assert relay.verdicts == ["forged", "accepted", "accepted"]
    assert [seen.body for seen in relay.seen] == [b"ab"] * 3


def test_a_changed_second_credential_counts_as_a_new_key(client, serve):
    server = serve("keyaux")
    server.reject_next("forged")
    store = Store(KeyAux(SECRET, app_secret="old"), KeyAux(SECRET, app_secret=APP_SECRET))
    client.send(client.auth(Rotating(store.load)), "POST", server.url)
    assert [seen.header("x-app-secret") for seen in server.seen] == ["old", APP_SECRET]


@pytest.mark.parametrize(("retry", "status"), [(True, 200), ("safe", 401)])
def test_where_all_refusals_read_alike_the_usual_retry_takes_the_new_key(client, serve, retry, status):
    server, store = serve("bluefin"), Store(Bluefin(KEY_ID, "old"), SCHEMES["bluefin"])
    assert client.send(client.auth(Rotating(store.load), retry=retry), "POST", server.url).status == status
    assert store.reads == 2


def test_another_origins_refusal_causes_no_load(client, relay, serve):
    other, store = serve("bloonio"), Store(BLOONIO, OLD)
    relay.replies.append(redirect(307, other.url))
    assert client.send(client.auth(Rotating(store.load)), "POST", relay.url).status == 401
    assert (other.verdicts, store.reads) == (["unsigned"], 1)


def own(secret):
    rule = Rejection("key", status=400, code=("code", 7))
    return Template(
        secret, message="{body}", headers={"X-Sig": "{signature}"}, retry_on=[rule], never_retry=["half done"]
    )


def named(name):
    return lambda secret: scheme_of(name, secret=secret)


@table(
    row("Bloonio's wording", body='{"success": false, "message": "invalid signature"}', outcome=RETRIED),
    row("an unknown tenant", status=403, body='{"message": "inactive tenant"}', outcome=RETRIED),
    row("the usual wording as text", body="Unauthorized: the signature does not match.", outcome=RETRIED),
    row("a bare 401", body=""),
    row("an application's 401", body='{"message": "invalid credentials"}'),
    row("an application's signature", body='{"message": "invalid signature on the contract"}'),
    row("one item's signature", body='{"results": [{"ok": true}, {"error": "invalid signature"}]}'),
    row("work that was done", body='{"error": "invalid signature", "accepted": 3}'),
    row("what may be a second copy", body="invalid signature, or nonce already used"),
    row("a 400", status=400, body='{"message": "invalid signature"}'),
    row("a 500", status=500, body='{"message": "invalid signature"}'),
    row("a rule of the user's", make=own, status=400, body='{"code": 7}', outcome=RETRIED),
    row("an answer that the user calls final", make=own, body="half done"),
    row("Binance's code", make=named("Binance"), status=400, body='{"code": -1022}', outcome=RETRIED),
    row("another of its codes", make=named("Binance"), status=400, body='{"code": -2010}'),
    row("Bybit's code in a 200", make=named("Bybit"), status=200, body='{"retCode": 10004}', outcome=RETRIED),
    row("its success", make=named("Bybit"), status=200, body='{"retCode": 0}'),
    row(
        "AWS's ended token",
        make=named("AwsSigV4"),
        status=400,
        body="<Error><Code>ExpiredToken</Code></Error>",
        outcome=RETRIED,
    ),
    row(
        "its words in an application's result",
        make=named("AwsSigV4"),
        status=400,
        body='{"id": "pay_1", "status": "succeeded", "receipt_error": "An error occurred (ExpiredToken)"}',
    ),
    row(
        "its code beside a result",
        make=named("AwsSigV4"),
        status=400,
        body='{"data": {"id": "pay_1", "status": "succeeded"}, "error": "ExpiredToken"}',
    ),
    row("Bluefin's code in a result", make=named("Bluefin"), status=400, body='{"a": [{"errCode": 1003}]}'),
    row("its denial", make=named("AwsSigV4"), status=403, body="<Error><Code>AccessDenied</Code></Error>"),
    make=lambda secret: Bloonio(KEY_ID, secret),
    status=401,
    outcome=NOT_RETRIED,
)
def test_only_the_wording_for_a_wrong_key_is_resent(client, relay, make, status, body, outcome):
    relay.replies.append(Reply(status, body.encode()))
    client.send(client.auth(Rotating(Store(make(SECRET), make("new")).load)), "POST", relay.url)
    assert outcome_at(relay) == outcome


@table(
    *(row(method, method=method, outcome=RETRIED) for method in ("GET", "HEAD", "OPTIONS")),
    *(row(method, method=method) for method in ("POST", "PUT", "PATCH", "DELETE")),
    row("a 401", status=401, outcome=RETRIED),
    row("under safe", retry="safe", outcome=RETRIED),
    row("with no retry", retry=False),
    row("a 400", status=400),
    row("the same credentials", new=BLOONIO),
    method="GET",
    status=403,
    retry=True,
    new=OLD,
    outcome=NOT_RETRIED,
)
def test_a_read_needs_no_wording_to_be_resent_with_a_new_key(
    client, relay, method, status, retry, new, outcome
):
    relay.replies.append(Reply(status, b""))
    client.send(client.auth(Rotating(Store(BLOONIO, new).load), retry=retry), method, relay.url)
    assert outcome_at(relay) == outcome


@table(
    row("a HEAD", outcome=RETRIED, loads=2),
    row("the same credentials", new=SECRET, loads=2),
    row("a GET, whose body would have said so", method="GET"),
    row("a missing object", status=404),
    row("a vendor that refuses no key with a 400", make=lambda secret: Bluefin(KEY_ID, secret)),
    make=named("AwsSigV4"),
    method="HEAD",
    status=400,
    new="new",
    outcome=NOT_RETRIED,
    loads=1,
)
def test_a_400_to_a_head_may_hide_a_wrong_key(client, relay, make, method, status, new, outcome, loads):
    relay.replies.append(Reply(status, b""))
    store = Store(make(SECRET), make(new))
    client.send(client.auth(Rotating(store.load)), method, relay.url)
    assert (outcome_at(relay), store.reads) == (outcome, loads)


@table(
    row(name="Binance", status=400, body=b'{"code": -1022}', reasons=["other"]),
    row(name="Binance", status=400, body=b'{"code": -2010}', reasons=[]),
    row(name="Bybit", status=200, body=b'{"retCode": 10004}', reasons=["other"]),
    row(name="Bybit", status=200, body=b'{"retCode": 0}', reasons=[]),
    row(name="Okx", status=400, body=b'{"code": "50113"}', reasons=["other"]),
    row(name="Okx", status=401, body=b'{"code": "50113"}', reasons=["other"]),
)
def test_an_answer_that_blames_the_key_is_reported_whatever_its_status(
    client, relay, name, status, body, reasons
):
    relay.replies.append(Reply(status, body))
    events = []
    assert client.send(client.auth(scheme_of(name), on_event=events.append), "POST", relay.url).body == body
    assert [event.reason for event in events if event.kind == "rejected"] == reasons


def test_a_load_can_use_the_pool_that_the_refused_calls_have_filled(client, relay):
    secrets, relay.routes["/secret"] = Store(OLD, BLOONIO), Reply()
    all_have_come, answer = threading.Barrier(5), relay.answer

    def answer_when_all_have_come(request):
        reply = answer(request)
        if request.verdict == "forged":
            all_have_come.wait(60)
        return reply

    def load():
        client.get_unsigned(relay.url + "/secret")
        return secrets.load()

    async def async_load():
        await client.get_unsigned(relay.url + "/secret")
        return secrets.load()

    relay.answer = answer_when_all_have_come
    auth = client.auth(Rotating(async_load if client.is_async else load))
    results = client.gather(auth, [Ask("POST", relay.url, b"%d" % n) for n in range(5)], pool=5)
    assert [(result.status, result.history) for result in results] == [(200, [401])] * 5


def test_any_other_401_refreshes_the_secret_for_later_calls(client, relay):
    relay.replies.append(Reply(401, b"no"))
    auth = client.auth(Rotating(Store(BLOONIO, OLD).load))
    for _ in range(2):
        client.send(auth, "POST", relay.url)
    assert relay.verdicts == ["accepted", "forged"]


@table(
    row("a POST", method="POST", retry="safe", outcome=NOT_RETRIED),
    row("a GET", method="GET", retry="safe", outcome=RETRIED),
    row("a POST, by default", method="POST", retry=True, outcome=RETRIED),
)
def test_a_slow_refusal_may_be_of_a_gateways_second_copy(client, relay, monkeypatch, method, retry, outcome):
    monkeypatch.setattr(resend, "_LONGEST_PROMPT", 0.01)
    relay.reject_next("forged", delay=0.05)
    client.send(client.auth(Rotating(Store(BLOONIO, OLD).load), retry=retry), method, relay.url)
    assert outcome_at(relay) == outcome


def test_a_function_may_return_a_rotating(client, relay):
    tenants = {"a": Rotating(Store(OLD, BLOONIO).load)}
    assert client.send(client.auth(lambda: tenants["a"]), "POST", relay.url).history == [401]


@only(*ASYNC)
@pytest.mark.parametrize("kind", ["a coroutine function", "a function that returns a coroutine"])
def test_an_async_client_awaits_the_load(client, relay, kind):
    store = Store(OLD, BLOONIO)

    async def load():
        await anyio.sleep(0.01)
        return store.load()

    auth = client.auth(Rotating(load if kind == "a coroutine function" else lambda: load()))
    assert {result.status for result in client.gather(auth, [Ask("GET", relay.url)] * 5)} == {200}
    assert store.reads == 2


@only(*ASYNC)
def test_a_plain_load_runs_off_the_event_loop(client, relay):
    threads = []
    auth = client.auth(Rotating(lambda: threads.append(threading.current_thread()) or BLOONIO))
    assert client.send(auth, "GET", relay.url).status == 200
    assert threads != [threading.current_thread()]


@only("httpx", "requests")
@pytest.mark.parametrize(
    "wrap", [lambda load: load, lambda load: lambda: load()], ids=["bare", "in a lambda"]
)
def test_a_sync_client_cannot_await_the_load(client, relay, wrap):
    async def load():
        await asyncio.sleep(0)

    with pytest.raises(ConfigError, match="sync client"):
        client.send(client.auth(Rotating(wrap(load))), "GET", relay.url)


def test_callers_share_the_first_load(client, relay):
    store = Store(BLOONIO, before=lambda: time.sleep(0.05))
    results = client.gather(client.auth(Rotating(store.load)), [Ask("GET", relay.url)] * 10)
    assert ({result.status for result in results}, store.reads) == ({200}, 1)


def test_if_the_first_load_fails_the_caller_gets_its_error_and_the_next_call_loads_again(client, relay):
    auth = client.auth(Rotating(Store(OSError("no store"), "not a scheme", BLOONIO).load))
    with pytest.raises(OSError, match="no store"):
        client.send(auth, "GET", relay.url)
    with pytest.raises(ConfigError, match="returned str"):
        client.send(auth, "GET", relay.url)
    assert client.send(auth, "GET", relay.url).status == 200
