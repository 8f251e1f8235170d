"""A scheme whose nonce must rise has one request in flight for each key, and its turn always comes back."""

import asyncio
import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial

import aiohttp
import anyio
import httpx
import pytest
import requests
from urllib3.util import Retry

from hmac_auth_clients import (
    AiohttpAuth,
    ConfigError,
    HttpxAuth,
    Ledger,
    LedgerUnavailable,
    MemoryLedger,
    RedisLedger,
    RequestsAuth,
    Rotating,
    Scheme,
    SigningAdapter,
    SqliteLedger,
    TurnTimeout,
    vendors,
)
from hmac_auth_clients._signer import ledger_lease, turn_queue

from support.checkers import KEY_ID
from support.clients import ASYNC, CLIENTS, HTTPX, Ask, Requests, only
from support.exchanges import EXCHANGES, RISING, SECRET, Exchange
from support.processes import children
from support.schemes import BLOONIO
from support.servers import DROP, Reply, dated, redirect
from support.stores import Store
from support.turns import set_lease

WITH_THE_ADAPTER = Requests(SigningAdapter)
every_exchange = pytest.mark.parametrize("name", RISING)


def scheme_for(name="Kraken", **options):
    # With `turn_timeout`, a turn that is wrongly kept fails the test, and does not hang it.
    return getattr(vendors, name)(KEY_ID, SECRET, **{"turn_timeout": 20} | options)


@pytest.fixture(autouse=True)
def lease(monkeypatch):
    """Sets the lease. By default it is endless, so that a test goes on only if a turn is given back."""
    set_lease(monkeypatch, 600)
    monkeypatch.setattr(turn_queue, "_queues", {})
    return partial(set_lease, monkeypatch)


@pytest.fixture
def kraken(running):
    return running(Exchange("Kraken"))


def prepared(url, auth):
    """A request that has the turn, since requests signs when it prepares."""
    return requests.Request("POST", url, auth=auth).prepare()


def in_a_thread(function, *arguments, **options):
    """Runs it in a thread that stays alive until the end, so that no later thread gets the same id."""
    pool = ThreadPoolExecutor(1)
    _pools.append(pool)
    return pool.submit(function, *arguments, **options).result(30)


_pools = []


@pytest.fixture(autouse=True)
def _end_the_threads():
    yield
    while _pools:
        _pools.pop().shutdown()


def is_the_turn_free(server, **options):
    with suppress(TurnTimeout):
        auth = RequestsAuth(scheme_for(server.name, turn_timeout=2), **options)
        return in_a_thread(requests.post, server.private, auth=auth).content == b"{}"
    return False


# Bursts.


@every_exchange
def test_no_nonce_is_refused_from_50_tasks_or_from_threads(client, running, name, scaled):
    server, count = running(Exchange(name, delay=scaled(20) / 1000)), scaled(50)
    asks = [Ask("POST", server.private, options={"json": {"n": number}}) for number in range(count)]
    client.gather(client.auth(scheme_for(name), retry=False), asks)
    assert server.verdicts == ["accepted"] * count


@pytest.mark.parametrize("sender", [CLIENTS["httpx"], CLIENTS["requests"], WITH_THE_ADAPTER])
def test_nor_from_16_threads_that_each_have_an_auth_of_their_own(running, sender):
    server = running(Exchange("Kraken", delay=0.005))
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(lambda _: sender.send(sender.auth(scheme_for()), "POST", server.private), range(48)))
    assert server.verdicts == ["accepted"] * 48


@only(*HTTPX)
def test_nor_on_http2(client, running):
    server = running(Exchange("Kraken", delay=0.005, http2=True))
    client.gather(client.auth(scheme_for(), retry=False), [Ask("POST", server.private)] * 10)
    assert [(seen.version, seen.verdict) for seen in server.seen] == [("HTTP/2", "accepted")] * 10


def test_without_turns_the_same_burst_loses_calls_although_each_nonce_is_new(running):
    server, client = running(Exchange("Kraken", delay=0.05)), CLIENTS["httpx-asyncio"]
    client.gather(client.auth(scheme_for(turns=False), retry=False), [Ask("POST", server.private)] * 30)
    assert "bad_nonce" in server.verdicts
    assert len({seen.nonce for seen in server.seen}) == 30


def burst(url, ledger, number, barrier, calls):
    auth_options = {"ledger": ledger, "retry": False, "clock": lambda: time.time() + number * 0.05}
    client = CLIENTS["httpx-asyncio" if number % 2 else "requests"]
    barrier.wait()
    with ledger:
        asks = [Ask("POST", url, options={"json": {"process": number}})] * calls
        client.gather(client.auth(scheme_for(), **auth_options), asks)


@pytest.mark.parametrize("ledger", ["sqlite", "redis"], indirect=True)
def test_no_nonce_is_refused_from_4_processes_whose_clocks_differ(running, ledger, scaled):
    server, calls = running(Exchange("Kraken", delay=0.02)), scaled(50)
    with multiprocessing.get_context("spawn").Manager() as manager, children("fork", 4) as pool:
        barrier = manager.Barrier(4)
        for each in [
            pool.submit(burst, server.private, ledger, number, barrier, calls) for number in range(4)
        ]:
            each.result()
    assert server.verdicts == ["accepted"] * 4 * calls


def test_a_process_that_is_next_in_line_is_not_passed_by_one_that_always_has_a_call(kraken, ledger):
    # Each lease here stands for a different process.
    busy, waiting, busy_again = (ledger_lease.LedgerLease(b"key") for _ in range(3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger_lease, "_NEXT_IN_LINE_LEASE", 600)
        assert (busy.take(ledger, 600), waiting.take(ledger, 600)) == (True, False)
        busy.give_back(ledger)
        assert (busy_again.take(ledger, 600), waiting.take(ledger, 600)) == (False, True)


def test_nor_under_an_auth_that_runs_our_sync_flow_on_an_async_client(running):
    class Wrapping(httpx.Auth):
        def auth_flow(self, request):
            yield from ours.sync_auth_flow(request)

    server, ours = running(Exchange("Kraken", delay=0.01)), HttpxAuth(scheme_for())
    CLIENTS["httpx-asyncio"].gather(Wrapping(), [Ask("POST", server.private)] * 20)
    assert server.verdicts == ["accepted"] * 20


# Order and waiting.


def test_a_sync_call_inside_a_coroutine_does_not_wait_behind_the_calls_of_the_loop_that_it_blocks(
    kraken, lease
):
    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(scheme_for())) as client:
            calls = asyncio.gather(*(client.post(kraken.private) for _ in range(12)))
            await asyncio.sleep(0.1)
            requests.post(kraken.private, data={"a": "sync"}, auth=RequestsAuth(scheme_for()))  # noqa: ASYNC210
            await calls

    lease(0.5)
    kraken.replies.append(Reply(delay=0.3))
    asyncio.run(main())
    assert [seen.body.endswith(b"sync") for seen in kraken.seen].index(True) < 3


def test_a_transport_that_resends_on_the_only_connection_keeps_its_turn(kraken, ledger):
    class Resending(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            while (response := await super().handle_async_request(request)).status_code == 429:
                await response.aread()
            return response

    async def main():
        transport, auth = (
            Resending(limits=httpx.Limits(max_connections=1)),
            HttpxAuth(scheme_for(), ledger=ledger),
        )
        async with httpx.AsyncClient(auth=auth, transport=transport) as client:
            await asyncio.gather(*(client.post(kraken.private) for _ in range(3)))

    kraken.replies.append(Reply(429))
    asyncio.run(main())
    assert kraken.verdicts == ["accepted"] * 4


def test_calls_that_are_waiting_take_a_new_key_when_their_turn_comes(client, running):
    server = running(Exchange("Kraken"))
    server.answer = lambda seen, answer=server.answer: (
        time.sleep(0.1 * (len(server.seen) < 2)) or answer(seen)
    )
    rotating = Rotating(Store(vendors.Kraken(KEY_ID, "b2xk"), scheme_for()).load)
    client.gather(client.auth(rotating), [Ask("POST", server.private)] * 15)
    assert server.verdicts.count("accepted") == 15
    assert server.verdicts.count("forged") < 8


@pytest.mark.parametrize("ledger", ["memory", "sqlite"], indirect=True)
def test_calls_are_served_in_the_order_in_which_they_came_and_a_retry_keeps_its_place(kraken, ledger):
    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(scheme_for(), ledger=ledger)) as client:
            await asyncio.gather(*(client.post(kraken.private, data={"n": number}) for number in range(9)))

    kraken.reject_next("bad_nonce", delay=0.2)
    kraken.replies.append(Reply(delay=0.2))
    asyncio.run(main())
    assert [int(seen.body[-1:]) for seen in kraken.seen] == [0, *range(9)]


@only(*ASYNC)
def test_waiting_for_a_turn_or_for_the_ledger_never_happens_on_the_event_loop(
    client, kraken, tmp_path, running
):
    class Watched(SqliteLedger):
        def _run(self, *arguments):
            threads.add(threading.current_thread())
            return super()._run(*arguments)

    threads = set()
    kraken.replies.append(Reply(delay=0.1))
    auth = client.auth(scheme_for(), ledger=running(Watched(tmp_path / "ledger.db")))
    client.gather(auth, [Ask("POST", kraken.private)] * 3)
    assert kraken.verdicts == ["accepted"] * 3
    assert threads
    assert threading.current_thread() not in threads


def test_a_call_that_waits_too_long_fails_unsent_and_leaves_the_queue(client, kraken):
    holder = in_a_thread(prepared, kraken.private, RequestsAuth(scheme_for()))
    with pytest.raises(TurnTimeout, match=r"not sent.* 0\.1 s"):
        client.send(client.auth(scheme_for(turn_timeout=0.1)), "POST", kraken.private)
    assert kraken.seen == []
    with requests.Session() as session:
        session.send(holder)
    assert is_the_turn_free(kraken)


def test_the_limit_covers_the_wait_for_another_process(client, kraken):
    class HeldElsewhere(MemoryLedger):
        def take_turn(self, key, owner, seconds):
            return False

    with pytest.raises(TurnTimeout):
        client.send(
            client.auth(scheme_for(turn_timeout=0.05), ledger=HeldElsewhere()), "POST", kraken.private
        )
    assert is_the_turn_free(kraken)


@pytest.mark.parametrize("name", EXCHANGES)
def test_market_data_goes_unsigned_and_waits_for_no_turn(client, running, name):
    server, scheme = running(Exchange(name)), getattr(vendors, name)(KEY_ID, SECRET)
    in_a_thread(prepared, server.private, RequestsAuth(scheme))
    client.send(client.auth(scheme, on_event=(events := []).append), "GET", server.public)
    assert events == []
    assert [(seen.verdict, seen.body, seen.header("content-type")) for seen in server.seen] == [
        ("unsigned", b"", "")
    ]


def test_another_key_and_another_scheme_do_not_wait(kraken, relay):
    in_a_thread(prepared, kraken.private, RequestsAuth(scheme_for()))
    requests.post(kraken.private, auth=RequestsAuth(vendors.Kraken(KEY_ID, "b3RoZXI=", turn_timeout=0.1)))
    requests.post(relay.url, auth=RequestsAuth(BLOONIO))
    assert (len(kraken.seen), len(relay.seen), len(turn_queue._queues)) == (1, 1, 1)


# The turn comes back.

FAILURES = {"a dropped connection": DROP, "a timeout": Reply(delay=5), "too many redirects": None}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("sender", [*(each for each in CLIENTS if each != "requests"), "SigningAdapter"])
def test_the_turn_comes_back_after_an_error(kraken, ledger, sender, failure):
    client = CLIENTS.get(sender, WITH_THE_ADAPTER)
    kraken.routes["/0/private/Fail"] = FAILURES[failure] or redirect(307, "/0/private/Fail")
    with pytest.raises((client.errors, client.too_many_redirects)):
        client.send(
            client.auth(scheme_for(), ledger=ledger), "POST", kraken.url + "/0/private/Fail", timeout=0.2
        )
    # requests signs a redirect before it counts it, so only the lease or this thread's next call ends that
    # turn.
    if (sender, failure) == ("SigningAdapter", "too many redirects"):
        requests.post(kraken.private, auth=RequestsAuth(scheme_for(), ledger=ledger))
    assert is_the_turn_free(kraken, ledger=ledger)


@pytest.mark.parametrize("where", ["in flight", "in the queue"])
@pytest.mark.parametrize("library", ["httpx-asyncio", "httpx-trio", "aiohttp"])
def test_the_turn_comes_back_after_a_cancellation(kraken, ledger, library, where):
    async def post(session):
        await session.post(kraken.private)

    async def main():
        if library == "aiohttp":
            session = aiohttp.ClientSession(middlewares=[AiohttpAuth(scheme_for(), ledger=ledger)])
        else:
            session = httpx.AsyncClient(auth=HttpxAuth(scheme_for(), ledger=ledger))
        async with session, anyio.create_task_group() as tasks:
            for _ in range(1 if where == "in flight" else 5):
                tasks.start_soon(post, session)
            while not kraken.seen:  # noqa: ASYNC110 (the server is in another thread)
                await anyio.sleep(0.01)
            tasks.cancel_scope.cancel()

    kraken.replies.append(Reply(delay=20))
    anyio.run(main, backend="trio" if library.endswith("trio") else "asyncio")
    assert is_the_turn_free(kraken, ledger=ledger)


def test_the_turn_comes_back_if_signing_fails_once_it_has_been_taken(client, kraken):
    def deadline(event):
        raise type("SoftTimeLimitExceeded", (Exception,), {})

    with pytest.raises(Exception, match=r"^$"):
        client.send(client.auth(scheme_for(), on_event=deadline), "POST", kraken.private)
    assert is_the_turn_free(kraken)


def test_the_turn_ends_with_the_headers_of_a_stream_or_at_another_origin(kraken, running):
    other_origin = running(Exchange("Kraken"))
    other_origin.default = lambda seen: Reply(body=b"%d" % is_the_turn_free(kraken))
    kraken.replies.append(redirect(307, other_origin.url))
    with httpx.stream(
        "POST", kraken.private, auth=HttpxAuth(scheme_for()), follow_redirects=True
    ) as response:
        assert is_the_turn_free(kraken)
        assert response.read() == b"1"


def test_the_turn_comes_back_when_a_cache_answers(running):
    session = running(pytest.importorskip("requests_cache").CachedSession(backend="memory"))
    server, session.auth = running(Exchange("Bitfinex")), RequestsAuth(scheme_for("Bitfinex"))
    assert [session.get(server.private).from_cache for _ in range(2)] == [False, True]
    assert is_the_turn_free(server)


def test_on_plain_requests_a_threads_next_call_ends_its_own_failed_turn(kraken, ledger):
    auth = RequestsAuth(scheme_for(turn_timeout=1), ledger=ledger)
    kraken.replies.append(DROP)
    with pytest.raises(requests.ConnectionError):
        requests.post(kraken.private, auth=auth)
    assert requests.post(kraken.private, auth=auth).status_code == 200


def test_but_not_a_turn_whose_request_another_thread_is_sending(kraken, running):
    session, has_arrived, may_answer = running(requests.Session()), threading.Event(), threading.Event()
    session.mount("http://", SigningAdapter())
    kraken.default = lambda seen: has_arrived.set() or (may_answer.wait(20) and Reply())
    with ThreadPoolExecutor(1) as thread:
        thread.submit(session.send, prepared(kraken.private, RequestsAuth(scheme_for())))
        assert has_arrived.wait(20)
        with pytest.raises(TurnTimeout):
            prepared(kraken.private, RequestsAuth(scheme_for(turn_timeout=0.05)))
        may_answer.set()


def test_the_lease_ends_a_turn_that_nothing_else_does(client, kraken, ledger, lease):
    lease(0.2)
    in_a_thread(prepared, kraken.private, RequestsAuth(scheme_for(), ledger=ledger))
    assert client.send(client.auth(scheme_for(), ledger=ledger), "POST", kraken.private).body == b"{}"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("ledger", ["sqlite", "redis"], indirect=True)
def test_the_lease_ends_the_turn_of_a_killed_process(kraken, ledger, lease):
    def take_the_turn_and_die():
        prepared(kraken.private, auth)
        os._exit(9)

    lease(0.5)
    auth = RequestsAuth(scheme_for(), ledger=ledger)
    child = multiprocessing.get_context("fork").Process(target=take_the_turn_and_die)
    child.start()
    child.join()
    assert (child.exitcode, requests.post(kraken.private, auth=auth).content) == (9, b"{}")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("is_shared", [False, True])
def test_a_forked_child_neither_inherits_a_turn_nor_ends_its_parents(kraken, tmp_path, running, is_shared):
    def call():
        with pytest.raises(TurnTimeout) if is_shared else nullcontext():
            requests.post(kraken.private, auth=auth)

    ledger = running(SqliteLedger(tmp_path / "ledger.db")) if is_shared else None
    auth = RequestsAuth(scheme_for(turn_timeout=0.3), ledger=ledger)
    prepared(kraken.private, auth)
    child = multiprocessing.get_context("fork").Process(target=call)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_calls_of_an_event_loop_that_has_stopped_do_not_hold_the_key(kraken, running):
    async def start_calls():
        tasks = [asyncio.create_task(client.post(kraken.private)) for _ in range(3)]
        await asyncio.sleep(0.05)
        return tasks

    holder = in_a_thread(prepared, kraken.private, RequestsAuth(scheme_for()))
    loop, client = asyncio.new_event_loop(), httpx.AsyncClient(auth=HttpxAuth(scheme_for()))
    tasks = loop.run_until_complete(start_calls())
    running(requests.Session()).send(holder)
    assert is_the_turn_free(kraken)
    loop.run_until_complete(asyncio.gather(*tasks))
    loop.run_until_complete(client.aclose())
    loop.close()
    assert kraken.verdicts == ["accepted"] * 5


def test_a_turn_that_runs_out_in_the_wait_for_a_connection_is_not_waited_for_again(client, kraken, lease):
    lease(0.1)
    kraken.replies.append(Reply(delay=0.5))
    auth = client.auth(scheme_for())
    results = client.gather(auth, [Ask("POST", kraken.private)] * 3, pool=1)
    assert [result.body for result in results].count(b"{}") == 2


def test_signing_adapter_takes_a_new_turn_for_each_attempt_and_for_a_request_prepared_earlier(
    kraken, running
):
    session, auth = running(requests.Session()), RequestsAuth(scheme_for(), retry=False)
    session.mount("http://", SigningAdapter(max_retries=Retry(status_forcelist=[503], allowed_methods=None)))
    kraken.replies.append(Reply(503))
    first, second = prepared(kraken.private, auth), prepared(kraken.private, auth)
    for request in (second, first, first):
        session.send(request)
    assert kraken.verdicts == ["accepted"] * 4


# The ledger.


class OfAnEarlierRelease(Ledger):
    reserve = claim = None


@pytest.mark.parametrize("cause", ["is down", "has no turns"])
def test_without_a_working_ledger_the_process_keeps_its_own_order(client, running, cause):
    server, events = running(Exchange("Kraken", delay=0.005)), []
    ledger = running(RedisLedger("redis://127.0.0.1:1")) if cause == "is down" else OfAnEarlierRelease()
    auth = client.auth(scheme_for(), ledger=ledger, retry=False, on_event=events.append)
    client.gather(auth, [Ask("POST", server.private)] * 10)
    assert server.verdicts == ["accepted"] * 10
    [outage] = [event for event in events if isinstance(event, LedgerUnavailable)]
    assert ("take_turn, end_turn and next_nonce" in outage.cause) is (cause == "has no turns")


def test_the_nonce_stays_above_another_processs_when_the_ledger_goes_down(kraken, valkey, running):
    ledger = running(RedisLedger(valkey.url))
    with children("spawn") as pool:
        pool.submit(post_with_a_fast_clock, kraken.private, ledger).result()
    auth = RequestsAuth(scheme_for(), ledger=ledger, retry=False)
    requests.post(kraken.private, auth=auth)
    valkey.kill()
    requests.post(kraken.private, auth=auth)
    assert kraken.verdicts == ["accepted"] * 3


def post_with_a_fast_clock(url, ledger):
    with ledger:
        requests.post(url, auth=RequestsAuth(scheme_for(), ledger=ledger, clock=lambda: time.time() + 1000))


# Refusals.


@every_exchange
@pytest.mark.parametrize(("retry", "sends"), [(True, 2), ("safe", 1), (False, 1)])
def test_a_refused_nonce_is_a_replay(client, running, name, retry, sends):
    server, events = running(Exchange(name)), []
    server.reject_next("bad_nonce")
    client.send(client.auth(scheme_for(name), retry=retry, on_event=events.append), "POST", server.private)
    assert server.verdicts == ["accepted"] * sends
    assert [event.reason for event in events if event.kind == "rejected"] == ["replay"]


@every_exchange
def test_if_the_retry_is_refused_too_the_causes_are_logged_once(client, running, name, caplog):
    server = running(Exchange(name))
    auth = client.auth(scheme_for(name))
    server.reject_next("bad_nonce")
    client.send(auth, "POST", server.private)
    caplog.clear()
    server.last_nonce = 2**62
    client.gather(auth, [Ask("POST", server.private)] * 2)
    assert server.verdicts[2:] == ["bad_nonce"] * 4
    [message] = caplog.messages
    assert "another program" in message
    assert "finer unit" in message


def test_a_vendors_date_never_moves_the_nonce(client, running):
    class WithATimestamp(vendors.Kraken):
        time_stated_in = Scheme.time_stated_in

    server = running(Exchange("Kraken"))
    server.reject_next("bad_nonce", headers=dated(5000))
    client.send(client.auth(WithATimestamp(KEY_ID, SECRET)), "POST", server.private)
    assert server.last_nonce / 1000 == pytest.approx(time.time(), abs=1000)


def test_a_new_key_has_its_own_turn_and_signs_the_callers_body(client, kraken):
    rotating = Rotating(Store(vendors.Kraken(KEY_ID, "b2xk"), scheme_for()).load)
    client.send(client.auth(rotating), "POST", kraken.private, data={"a": "1"})
    assert (kraken.verdicts, turn_queue._queues) == (["forged", "accepted"], {})


@pytest.mark.parametrize(
    ("name", "unit", "digits"),
    [
        *(("Kraken", unit, digits) for unit, digits in [(None, 13), ("us", 16), ("10ns", 18), ("ns", 19)]),
        *(("Bitfinex", None, 16), ("Bitfinex", "ms", 13), ("Gemini", None, 13), ("Gemini", "s", 10)),
    ],
)
def test_each_class_takes_the_nonces_unit(running, ledger, name, unit, digits):
    server, now = running(Exchange(name)), time.time()
    auth = RequestsAuth(
        scheme_for(name, **{"nonce_unit": unit} if unit else {}), ledger=ledger, clock=lambda: now
    )
    for _ in range(2):
        requests.post(server.private, auth=auth)
    first, second = (seen.nonce for seen in server.seen)
    assert (len(str(first)), second - first) == (digits, 1)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("Kraken", {"nonce_unit": "millis"}, "unit; use one of"),
        ("Kraken", {"turns": "no"}, "turns must be"),
        ("Gemini", {"turn_timeout": None}, "timeout"),
        ("Bitfinex", {"nonce_unit": "ns"}, "no finer than 'us'"),
    ],
)
def test_a_wrong_option_is_named(name, options, cause):
    with pytest.raises(ConfigError, match=cause):
        scheme_for(name, **options)


def test_recorded_nonces_are_used_as_they_are_and_take_no_turn(kraken):
    in_a_thread(prepared, kraken.private, RequestsAuth(scheme_for()))
    requests.post(kraken.private, auth=RequestsAuth(scheme_for(turn_timeout=0.1), nonce=lambda: "7"))
    assert kraken.last_nonce == 7
