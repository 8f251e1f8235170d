"""Calls that take turns run in the order in which they were made, and none goes out late or out of turn."""

import asyncio
import os
import pickle
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import aiohttp
import httpx
import httpx2
import pytest
import requests
from urllib3.util import Retry

from hmac_auth_clients import (
    AiohttpAuth,
    HttpxAuth,
    MemoryLedger,
    RequestsAuth,
    Rotating,
    SigningAdapter,
    SqliteLedger,
    TurnTimeout,
    vendors,
)
from hmac_auth_clients._signer import ledger_lease, turn_queue

from support.checkers import KEY_ID
from support.clients import CLIENTS, Ask, Requests, trusting_context
from support.exchanges import SECRET, Exchange
from support.servers import Reply
from support.stores import Store
from support.turns import ScriptedKraken, in_line, new_key, set_lease, wait_until


class Subclass(SigningAdapter):
    def send(self, request, stream=False, timeout=None, verify=True, cert=None, proxies=None):
        return super().send(request, stream, timeout, verify, cert, proxies)


SENDERS = CLIENTS | {"SigningAdapter": Requests(SigningAdapter), "a subclass of it": Requests(Subclass)}
every_sender = pytest.mark.parametrize("sender", SENDERS.values(), ids=SENDERS)
# Plain requests runs no hook when a call fails.
SEEING_FAILURES = {name: sender for name, sender in SENDERS.items() if name != "requests"}
TIMEOUTS = (httpx.TimeoutException, httpx2.TimeoutException, requests.Timeout, aiohttp.ServerTimeoutError)


@pytest.fixture(autouse=True)
def lease(monkeypatch):
    """Sets the lease. By default it is endless, so that a test goes on only if a turn is given back."""
    set_lease(monkeypatch, 600)
    monkeypatch.setattr(turn_queue, "_queues", {})
    return partial(set_lease, monkeypatch)


@pytest.fixture
def kraken(running):
    return running(ScriptedKraken())


def one_after_another(kraken, *forms):
    """Calls named a, b and so on. Each is made once those before it are in line, and none is answered yet."""
    is_lined_up = threading.Event()
    kraken.meanwhile["a"] = lambda: (wait_until(lambda: in_line() >= len(forms)), is_lined_up.set())

    def is_due(number):
        return in_line() >= number or is_lined_up.is_set()

    return [
        Ask("POST", kraken.private, options={"data": {"n": chr(97 + n)} | form}, when=partial(is_due, n))
        for n, form in enumerate(forms)
    ]


def post(client, kraken, name, **form):
    return client.post(kraken.private, data={"n": name} | form)


# Order.


@every_sender
@pytest.mark.parametrize("action", ["refuse", "redirect"])
@pytest.mark.parametrize("ledger", ["memory", "sqlite"], indirect=True)
def test_an_order_that_needs_a_second_request_still_runs_before_its_cancel(kraken, sender, action, ledger):
    sender.gather(sender.auth(new_key(), ledger=ledger), one_after_another(kraken, {"do": action}, {}, {}))
    assert (kraken.ran, kraken.refused) == (list("abc"), [])


@every_sender
def test_and_so_does_one_that_is_redirected_twice(kraken, sender):
    def answer(request, answer=kraken.answer):
        result = answer(request)
        return (307, {"Location": kraken.private}, b"") if len(kraken.arrivals) == 2 else result

    kraken.answer = answer
    sender.gather(sender.auth(new_key()), one_after_another(kraken, {"do": "redirect"}, {}))
    assert [each.name for each in kraken.arrivals] == list("aaab")


def test_calls_that_are_made_in_one_tick_of_the_clock_keep_their_order(kraken, monkeypatch):
    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(new_key())) as client:
            await asyncio.gather(*(post(client, kraken, name) for name in "abcdefgh"))

    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() // 0.05 * 0.05)
    asyncio.run(main())
    assert kraken.ran == list("abcdefgh")


def test_a_call_that_a_rate_limiter_has_held_on_requests_keeps_its_place(kraken, running, lease):
    class Limited(SigningAdapter):
        def send(self, request, **options):
            if request.body.endswith("n=a"):
                wait_until(lambda: kraken.arrivals and in_line() == 2)
            return super().send(request, **options)

    lease(0.2)
    session = running(requests.Session())
    session.auth = RequestsAuth(new_key())
    session.mount("http://", Limited())
    with ThreadPoolExecutor() as threads:
        threads.submit(post, session, kraken, "a")
        wait_until(in_line)
        lease(600)
        kraken.meanwhile["b"] = partial(wait_until, lambda: in_line() == 3)
        threads.submit(post, session, kraken, "b")
        wait_until(lambda: kraken.arrivals)
        post(session, kraken, "c")
    assert kraken.ran == list("bac")


@every_sender
def test_calls_that_wait_while_a_new_key_is_loaded_keep_their_order(kraken, sender):
    rotating = Rotating(Store(new_key(), new_key(), before=partial(time.sleep, 0.05)).load)
    sender.gather(sender.auth(rotating), one_after_another(kraken, {"do": "revoke"}, {}, {}, {}, {}))
    assert kraken.ran == list("abcde")


@every_sender
def test_so_do_calls_that_are_made_during_a_routine_load(kraken, sender, load_clock):
    store = Store(new_key(), new_key())
    auth = sender.auth(Rotating(store.load))
    sender.send(auth, "POST", kraken.private, data={"n": "first"})
    load_clock.now, store.before = 1000, partial(wait_until, lambda: in_line() >= 3)
    asks = one_after_another(kraken, {}, {}, {})
    sender.gather(auth, asks)
    assert (kraken.ran, len(kraken.last_nonces)) == (["first", *"abc"], 2)


def test_a_routine_load_may_try_the_key_with_a_call(kraken, load_clock):
    key = new_key()
    store = Store(key)
    auth = HttpxAuth(Rotating(store.load))
    httpx.post(kraken.private, data={"n": "a"}, auth=auth)
    load_clock.now = 1000
    store.before = partial(httpx.post, kraken.private, data={"n": "x"}, auth=HttpxAuth(key))
    httpx.post(kraken.private, data={"n": "b"}, auth=auth)
    assert kraken.ran == list("axb")


def test_a_call_that_starts_with_the_new_key_does_not_pass_those_that_wait_for_the_old(kraken, load_clock):
    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(rotating)) as client:
            calls = [asyncio.create_task(post(client, kraken, name)) for name in "ab"]
            await asyncio.to_thread(wait_until, lambda: kraken.arrivals and in_line() == 2)
            load_clock.now = 1000
            await asyncio.to_thread(requests.get, other.url, auth=RequestsAuth(rotating, nonce=lambda: "1"))
            await asyncio.gather(*calls, post(client, kraken, "c"))

    rotating = Rotating(Store(new_key(), new_key()).load)
    kraken.meanwhile["a"] = partial(wait_until, lambda: in_line() == 3)
    with Exchange("Kraken") as other:
        other.url = other.public
        asyncio.run(main())
    assert kraken.ran == list("abc")


def test_a_request_that_was_prepared_long_ago_waits_behind_the_calls_made_since(kraken, running):
    session, auth = running(requests.Session()), RequestsAuth(new_key())
    session.mount("http://", SigningAdapter())
    cancel = requests.Request("POST", kraken.private, data={"n": "cancel"}, auth=auth).prepare()
    session.post(kraken.private, data={"n": "first"}, auth=auth)
    kraken.meanwhile["a"] = partial(wait_until, lambda: in_line() == 3)
    with ThreadPoolExecutor() as threads:
        for number, name in enumerate(["a", "order"], 1):
            threads.submit(session.post, kraken.private, data={"n": name}, auth=auth)
            wait_until(lambda: in_line() == number)  # noqa: B023
        session.send(cancel)
    assert kraken.ran == ["first", "a", "order", "cancel"]


def test_copies_of_one_prepared_request_each_take_a_turn(running, lease):
    lease(1)
    server, session = running(Exchange("Kraken", delay=0.02)), running(requests.Session())
    session.mount("http://", SigningAdapter())
    auth = RequestsAuth(vendors.Kraken(KEY_ID, SECRET), retry=False)
    original = requests.Request("POST", server.private, auth=auth).prepare()
    time.sleep(0.4)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(session.send, [original.copy() for _ in range(8)]))
    assert server.verdicts == ["accepted"] * 8


@pytest.mark.parametrize("action", ["refuse", "redirect"])
def test_the_calls_of_a_response_hook_go_first_and_cost_the_call_no_place(kraken, ledger, action):
    async def hook(response):
        if not kraken.ran:
            await post(inner, kraken, "x")
            await asyncio.gather(post(inner, kraken, "y"), post(inner, kraken, "z"))

    async def main():
        async with inner, httpx.AsyncClient(auth=auth, follow_redirects=True) as client:
            client.event_hooks["response"].append(hook)
            await asyncio.gather(post(client, kraken, "a", do=action), post(client, kraken, "b"))

    auth = HttpxAuth(new_key(), ledger=ledger)
    inner = httpx.AsyncClient(auth=auth)
    asyncio.run(main())
    assert (kraken.ran, kraken.refused) == (list("xyzab"), [])


@pytest.mark.parametrize("library", [httpx, requests])
def test_and_so_they_do_on_a_sync_client(kraken, running, library):
    def hook(response, **options):
        if not kraken.ran:
            library.post(kraken.private, data={"n": "x"}, auth=auth)

    auth = (HttpxAuth if library is httpx else RequestsAuth)(new_key())
    if library is httpx:
        client = running(httpx.Client(auth=auth, follow_redirects=True, event_hooks={"response": [hook]}))
    else:
        client = running(requests.Session())
        client.auth, client.hooks = auth, {"response": [hook]}
    kraken.meanwhile["a"] = partial(wait_until, lambda: in_line() == 2)
    with ThreadPoolExecutor() as threads:
        threads.submit(post, client, kraken, "a", do="redirect")
        wait_until(in_line)
        post(client, kraken, "b")
    assert kraken.ran == list("xab")


def test_a_thread_whose_hook_has_raised_does_not_go_first_for_ever(kraken, lease):
    def raising(response, **options):
        raise ZeroDivisionError

    lease(0.05)
    auth = RequestsAuth(new_key())
    with pytest.raises(ZeroDivisionError):
        requests.post(
            kraken.private, data={"n": "x", "do": "redirect"}, auth=auth, hooks={"response": raising}
        )
    time.sleep(0.05)
    lease(600)
    kraken.meanwhile["a"] = partial(wait_until, lambda: in_line() == 3)
    with ThreadPoolExecutor() as threads:
        threads.submit(requests.post, kraken.private, data={"n": "a"}, auth=auth)
        wait_until(lambda: len(kraken.arrivals) == 2)
        threads.submit(requests.post, kraken.private, data={"n": "b"}, auth=auth)
        wait_until(lambda: in_line() == 2)
        requests.post(kraken.private, data={"n": "c"}, auth=auth)
    assert kraken.ran == list("abc")


def test_the_calls_of_an_outer_middleware_on_aiohttp_go_first_too(kraken):
    async def outer(request, handler):
        response = await handler(request)
        if response.status == 307:
            await request.session.post(kraken.private, data={"n": "x"})
        return response

    async def main():
        async with aiohttp.ClientSession(middlewares=[outer, AiohttpAuth(new_key())]) as session:
            await asyncio.gather(post(session, kraken, "a", do="redirect"), post(session, kraken, "b"))

    asyncio.run(main())
    assert kraken.ran == list("xab")


def test_a_call_that_goes_no_further_keeps_no_turn(kraken):
    def raising(response):
        raise ZeroDivisionError

    class Wrapping(httpx.Auth):
        def sync_auth_flow(self, request):
            flows.append(HttpxAuth(key).sync_auth_flow(request))
            yield next(flows[-1])

    async def on_aiohttp():
        async with aiohttp.ClientSession(middlewares=[AiohttpAuth(key)]) as session:
            await session.post(kraken.private, data=form("redirect"), allow_redirects=False)

    def form(action):
        return {"n": os.urandom(4).hex(), "do": action}

    def direct():
        request = requests.Request("POST", kraken.private, data=form("refuse"), auth=RequestsAuth(key))
        with requests.Session() as session:
            session.mount("http://", Subclass())
            session.get_adapter(kraken.url).send(request.prepare(), timeout=20).close()

    def with_a_sessions_arguments():
        request = requests.Request("POST", kraken.private, auth=RequestsAuth(key)).prepare()
        with closing(SigningAdapter()) as adapter:
            response = adapter.send(request, stream=False, verify=True, cert=None, proxies={})
            assert response.json() == {"error": []}

    def with_a_raising_hook():
        client = httpx.Client(auth=HttpxAuth(key), event_hooks={"response": [raising]})
        with client, pytest.raises(ZeroDivisionError):
            client.post(kraken.private, data=form("refuse"))

    key, flows = new_key(), []
    for call in [
        lambda: httpx.post(kraken.private, data=form("redirect"), auth=HttpxAuth(key)),
        lambda: httpx.post(kraken.private, data=form("redirect"), auth=Wrapping()),
        lambda: httpx.post(kraken.private, data=form("refuse"), auth=Wrapping()),
        lambda: asyncio.run(on_aiohttp()),
        with_a_raising_hook,
        direct,
        with_a_sessions_arguments,
    ]:
        call()
        assert in_line() == 0


# An outage.


@pytest.mark.parametrize("sender", SEEING_FAILURES.values(), ids=SEEING_FAILURES)
def test_calls_that_wait_through_an_outage_fail_unsent_and_the_next_one_passes(kraken, sender, lease):
    lease(0.9)
    auth, hang = sender.auth(new_key()), {"do": "hang"}
    asks = one_after_another(kraken, hang, hang, {}, {})
    errors = sender.gather(auth, asks, timeout=0.65, keep_errors=True)
    sender.send(auth, "POST", kraken.private, data={"n": "later"})
    assert [each.name for each in kraken.arrivals] == ["a", "b", "later"]
    assert [isinstance(error, TurnTimeout) for error in errors] == [False, False, True, True]
    assert "stopped answering" in str(errors[-1])


def test_a_connect_that_hangs_counts_too(running, lease):
    lease(0.9)
    listener = running(socket.create_server(("127.0.0.1", 0)))  # it never answers a TLS handshake
    url = f"https://127.0.0.1:{listener.getsockname()[1]}/0/private/Balance"
    for sender in (SENDERS["httpx-asyncio"], SENDERS["SigningAdapter"]):
        errors = sender.gather(sender.auth(new_key()), [Ask("POST", url)] * 4, timeout=0.65, keep_errors=True)
        assert sum(isinstance(error, TurnTimeout) for error in errors) == 2


@pytest.mark.parametrize("sender", SEEING_FAILURES.values(), ids=SEEING_FAILURES)
@pytest.mark.parametrize("actions", [["hang"], ["drop", "drop"], ["hang", "", "hang"]], ids=" ".join)
def test_lost_answers_that_make_no_outage_fail_only_their_own_calls(kraken, sender, lease, actions):
    lease(600 if "drop" in actions else 0.9)
    asks = one_after_another(kraken, *({"do": action} for action in [*actions, "", ""]))
    results = sender.gather(sender.auth(new_key()), asks, timeout=0.65, keep_errors=True)
    assert [isinstance(result, Exception) for result in results] == [*map(bool, actions), False, False]


@every_sender
def test_a_turn_timeout_is_the_clients_own_timeout_too_and_can_be_pickled(kraken, sender):
    key = new_key(turn_timeout=0.05)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(requests.Request("POST", kraken.private, auth=RequestsAuth(key)).prepare).result()
        with pytest.raises(TurnTimeout) as caught:
            sender.send(sender.auth(key), "POST", kraken.private, data={"n": "the payload"})
    [clients_own] = [kind for kind in TIMEOUTS if issubclass(sender.timeout_error, kind)]
    caught.value.add_note("order 7")
    pickled = pickle.dumps(caught.value)
    for error in (caught.value, pickle.loads(pickled)):
        assert (isinstance(error, clients_own), error.__notes__) == (True, ["order 7"])
        assert (isinstance(error, TurnTimeout), error.seconds, error.args) == (True, 0.05, (0.05,))
    assert b"payload" not in pickled


def test_urllib3_neither_retries_a_turn_timeout_nor_hides_it(running, lease):
    def take_the_turn(response=None):
        time.sleep(0.1)
        lease(600)
        with ThreadPoolExecutor(1) as thread:
            other = RequestsAuth(vendors.Bitfinex(KEY_ID, SECRET))
            thread.submit(requests.Request("POST", server.private, auth=other).prepare).result()

    class Slow(Retry):
        sleep = staticmethod(take_the_turn)

    lease(0.05)
    server, session = running(Exchange("Bitfinex")), running(requests.Session())
    server.replies.append(Reply(429))
    session.mount(
        "http://", SigningAdapter(max_retries=Slow(3, status_forcelist=[429], allowed_methods=None))
    )
    with pytest.raises(TurnTimeout) as caught:
        session.post(server.private, auth=RequestsAuth(vendors.Bitfinex(KEY_ID, SECRET, turn_timeout=0.05)))
    assert (isinstance(caught.value, requests.Timeout), len(server.seen)) == (True, 1)


# A request leaves only with a turn that is still its own.


def held_below_the_auth(library, auth, hold, *, pool=20, http2=False):
    """An async client whose requests each await `hold()` after the auth has signed them."""

    class Holding(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            await hold()
            return await super().handle_async_request(request)

    async def holding(request, handler):
        await hold()
        return await handler(request)

    if library is aiohttp:
        connector = aiohttp.TCPConnector(limit=pool)
        return aiohttp.ClientSession(middlewares=[AiohttpAuth(**auth), holding], connector=connector)
    transport = Holding(limits=httpx.Limits(max_connections=pool), http2=http2, verify=trusting_context())
    return httpx.AsyncClient(auth=HttpxAuth(**auth), transport=transport)


@pytest.mark.parametrize("library", [httpx, aiohttp])
@pytest.mark.parametrize("pool", [1, 20])
def test_requests_that_a_rate_limiter_lets_go_together_are_not_refused(kraken, ledger, lease, library, pool):
    async def hold():
        held.append(None)
        if len(held) == 3:
            lease(600)  # so that the test ends only if the last holder's lease is not waited out
        if len(held) == 4:
            gate.set()
        await gate.wait()

    async def main():
        auth = {"scheme": new_key(), "retry": "safe", "ledger": ledger}
        async with held_below_the_auth(library, auth, hold, pool=pool) as client:
            slowest_first = zip("abcd", [0.06, 0.04, 0.02, 0], strict=True)
            await asyncio.gather(*(post(client, kraken, name, slow=slow) for name, slow in slowest_first))

    lease(0.1)
    held, gate = [], asyncio.Event()
    asyncio.run(main())
    assert (sorted(kraken.ran), kraken.refused) == (list("abcd"), [])


@pytest.mark.parametrize(("library", "http2"), [(httpx, False), (httpx, True), (aiohttp, False)])
def test_a_request_that_was_passed_takes_a_new_nonce_which_the_ledger_learns(running, lease, library, http2):
    class Recording(MemoryLedger):
        def next_nonce(self, key, at_least):
            recorded.append(super().next_nonce(key, at_least))
            return recorded[-1]

    async def hold():
        held.append(None)
        if len(held) == 1:
            await asyncio.to_thread(wait_until, lambda: kraken.ran and not in_line())

    async def main():
        auth = {"scheme": new_key(), "retry": False, "ledger": Recording()}
        async with held_below_the_auth(library, auth, hold, http2=http2) as client:
            await asyncio.gather(post(client, kraken, "a"), post(client, kraken, "b"))

    lease(0.2)
    kraken, held, recorded = running(ScriptedKraken(http2=http2)), [], []
    asyncio.run(main())
    assert (kraken.ran, recorded[-1]) == (["b", "a"], kraken.arrivals[-1].nonce)


@pytest.mark.parametrize("library", [httpx, aiohttp])
def test_a_lease_that_is_nearly_spent_is_renewed_in_the_ledger_too(kraken, lease, library):
    class Recording(MemoryLedger):
        def take_turn(self, key, owner, seconds):
            leases.append(seconds)
            return super().take_turn(key, owner, seconds)

    async def main():
        auth = {"scheme": new_key(), "ledger": Recording()}
        async with held_below_the_auth(library, auth, partial(asyncio.sleep, 0.4)) as client:
            await post(client, kraken, "a")

    lease(0.6)
    leases = []
    asyncio.run(main())
    assert leases.count(0.6) == 2


@pytest.mark.parametrize("library", [httpx, aiohttp])
def test_a_holder_that_has_given_way_takes_a_new_nonce(kraken, lease, library):
    async def hold():
        held.append(None)
        if len(held) == 1:
            lease(600)
            await asyncio.to_thread(wait_until, lambda: len(held) == 2)
        else:
            await asyncio.to_thread(wait_until, lambda: kraken.ran and in_line() == 1)

    async def main():
        async with held_below_the_auth(library, {"scheme": new_key(), "retry": False}, hold) as client:
            first = asyncio.create_task(post(client, kraken, "a"))
            await asyncio.sleep(0.1)
            await asyncio.gather(first, post(client, kraken, "b"))

    lease(0.05)
    held = []
    asyncio.run(main())
    assert kraken.ran == ["a", "b"]


def test_a_resend_on_http2_keeps_its_turn(running):
    class Resending(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            with suppress(httpx.TransportError):
                return await super().handle_async_request(request)
            return await super().handle_async_request(request)

    async def main():
        transport = Resending(http2=True, verify=trusting_context())
        async with httpx.AsyncClient(auth=HttpxAuth(new_key()), transport=transport) as client:
            await asyncio.gather(post(client, kraken, "a", do="drop"), post(client, kraken, "b"))

    kraken, lines = running(ScriptedKraken(http2=True)), []
    answer = kraken.answer
    kraken.answer = lambda request: lines.append(in_line()) or answer(request)
    asyncio.run(main())
    assert (kraken.ran, kraken.refused, lines) == (["a", "b"], [], [2, 2, 1])


# The ledger.


def test_a_turn_in_the_ledger_needs_no_thread_of_the_default_executor(kraken, running, tmp_path):
    async def main():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        is_over = threading.Event()
        busy = asyncio.ensure_future(asyncio.to_thread(is_over.wait, 20))
        async with httpx.AsyncClient(auth=HttpxAuth(new_key(), ledger=ledger)) as client:
            await post(client, kraken, "a")
        is_over.set()
        assert await busy

    ledger = running(SqliteLedger(tmp_path / "ledger.db", timeout=10))
    asyncio.run(main())


def test_the_nonce_that_is_sent_is_the_one_that_the_ledger_recorded(kraken):
    class Late(MemoryLedger):
        def next_nonce(self, key, at_least):
            if not recorded:
                # A call that takes no turn moves the process's own count on in the meantime.
                same = vendors.Kraken(KEY_ID, SECRET, turns=False)
                request = requests.Request(
                    "POST", kraken.private, auth=RequestsAuth(same, clock=lambda: 9000)
                )
                request.prepare()
            recorded.append(at_least + 5)
            return recorded[-1]

    recorded = []
    auth = RequestsAuth(vendors.Kraken(KEY_ID, SECRET), ledger=Late(), clock=lambda: 1000)
    assert requests.Request("POST", kraken.private, auth=auth).prepare().body == b"nonce=%d" % recorded[0]


class HeldElsewhere(MemoryLedger):
    """Another process has the turn, so a call can only be next in line."""

    blocks = True

    def __init__(self):
        super().__init__()
        self.leases = set()

    def take_turn(self, key, owner, seconds):
        if is_for_the_line := seconds == ledger_lease._NEXT_IN_LINE_LEASE:
            self.leases.add(key)
        return is_for_the_line

    def end_turn(self, key, owner):
        self.leases.discard(key)


def test_cancelled_calls_leave_nothing_in_the_ledger_and_start_a_thread_only_for_that(kraken, monkeypatch):
    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(new_key(), ledger=ledger)) as client:
            calls = [asyncio.create_task(post(client, kraken, "a")) for _ in range(200)]
            await asyncio.to_thread(wait_until, lambda: ledger.leases and in_line() == 200)
            monkeypatch.setattr(
                threading.Thread, "start", lambda self: started.append(self.name) or start(self)
            )
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)

    ledger, started, start = HeldElsewhere(), [], threading.Thread.start
    asyncio.run(main())
    wait_until(lambda: not in_line())
    assert (ledger.leases, started.count("hmac-auth-clients")) == (set(), 1)


def test_a_users_ledger_need_not_renew_a_lease(client, kraken):
    class SetIfAbsent(MemoryLedger):
        def take_turn(self, key, owner, seconds):
            return key not in self._turns and super().take_turn(key, owner, seconds)

    auth = client.auth(new_key(), ledger=SetIfAbsent())
    client.send(auth, "POST", kraken.private, data={"n": "a", "do": "refuse"})
    assert kraken.ran == ["a"]


def test_an_error_in_a_users_ledger_reaches_the_call(client, kraken):
    class Broken(HeldElsewhere):
        def take_turn(self, key, owner, seconds):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        client.send(client.auth(new_key(), ledger=Broken()), "POST", kraken.private)
    wait_until(lambda: not in_line())


def test_sqlite_cuts_short_a_lease_from_before_the_clock_stepped_back(running, tmp_path, monkeypatch):
    ledger, clock = running(SqliteLedger(tmp_path / "ledger.db")), [5000.0]
    monkeypatch.setattr(time, "time", lambda: clock[0])
    assert ledger.take_turn(b"key", b"dead", 3)
    taken = []
    for clock[0] in (1000.0, 1002.9, 1003.1):
        taken.append(ledger.take_turn(b"key", b"next", 3))
    assert taken == [False, False, True]
