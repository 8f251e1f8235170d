"""When a `Rotating` loads, and what becomes of a load that is slow, cancelled or left behind."""

import asyncio
import copy
import inspect
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import requests
import urllib3

from hmac_auth_clients import Bloonio, ConfigError, HttpxAuth, Rejection, RequestsAuth, Rotating
from hmac_auth_clients._signer import scheme_cache

from support.checkers import KEY_ID, SECRET
from support.schemes import BLOONIO
from support.servers import DROP, Reply
from support.stores import Store

OLD = Bloonio(KEY_ID, "the old secret")


def status_of(url, rotating, **options):
    return requests.get(url, auth=RequestsAuth(rotating, **options), timeout=20).status_code


async def async_status_of(url, rotating):
    async with httpx.AsyncClient(auth=HttpxAuth(rotating)) as client:
        return (await client.get(url)).status_code


class Gate:
    """Holds up the load with this number, until it is opened."""

    def __init__(self, number):
        self.number, self.has_begun, self.is_open = number, threading.Event(), threading.Event()

    def __call__(self):
        self.number -= 1
        if self.number == 0:
            self.has_begun.set()
            assert self.is_open.wait(60)


def test_it_loads_at_first_use_and_again_once_the_scheme_is_that_old(relay, load_clock):
    store = Store(BLOONIO)
    rotating, reads = Rotating(store.load, every=300), [store.reads]
    for load_clock.now in (0, 299, 300, 599, 600):
        status_of(relay.url, rotating)
        reads.append(store.reads)
    assert reads == [0, 1, 1, 2, 2, 3]


def test_each_auth_hears_once_of_each_change_and_never_of_the_same_key_again(relay, load_clock):
    rotating = Rotating(Store(BLOONIO, Bloonio(KEY_ID, SECRET), OLD, BLOONIO).load, every=1)
    heard = [], []
    auths = [RequestsAuth(rotating, on_event=events.append) for events in heard]
    for load_clock.now in range(5):
        for auth in auths:
            requests.Request("GET", relay.url, auth=auth).prepare()
    assert [[event.kind for event in events].count("key_changed") for events in heard] == [2, 2]


def test_refusals_cause_at_most_one_load_a_second(relay, load_clock):
    store = Store(OLD)
    rotating, reads = Rotating(store.load), []
    for load_clock.now in (0, 0.5, 0.9, 1.0, 1.5):
        assert status_of(relay.url, rotating) == 401
        reads.append(store.reads)
    assert reads == [2, 2, 2, 3, 3]


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_wrong_key_waits_for_the_next_load_if_another_refusal_has_had_this_seconds(relay, method):
    store = Store(BLOONIO, BLOONIO, Bloonio("next-id", SECRET))
    auth = RequestsAuth(Rotating(store.load))
    relay.replies.extend([Reply(403, b"not your account"), Reply(*relay.rules.forged)])
    assert requests.request(method, relay.url, auth=auth).status_code == 403
    resent = requests.post(relay.url, auth=auth)
    assert (resent.request.headers["X-Bloonio-Tenant-Id"], store.reads) == ("next-id", 3)


@pytest.mark.parametrize("is_new_each_time", [False, True])
def test_forbidden_reads_share_one_load_and_do_not_wait_for_the_next(relay, load_clock, is_new_each_time):
    relay._judge, relay.routes["/"] = lambda request, now: "accepted", Reply(403, b"")
    store = Store(*(Bloonio(KEY_ID, f"secret {number if is_new_each_time else 0}") for number in range(9)))
    rotating = Rotating(store.load)
    assert [status_of(relay.url, rotating) for _ in range(5)] == [403] * 5  # the clock stands still
    assert (len(relay.seen), store.reads) == (5 + is_new_each_time, 2)


@pytest.mark.parametrize(("last_load", "limit"), [(BLOONIO, "_LONGER_PATIENCE"), (OSError(), "_PATIENCE")])
def test_a_forbidden_read_does_not_wait_long_for_a_silent_store(
    relay, load_clock, monkeypatch, last_load, limit
):
    monkeypatch.setattr(scheme_cache, "_LONGER_PATIENCE", 3600)
    monkeypatch.setattr(scheme_cache, limit, 0.01)
    gate, relay.routes["/"] = Gate(3), Reply(403, b"")
    store = Store(BLOONIO, last_load, before=gate)
    rotating = Rotating(store.load)
    status_of(relay.url, rotating)
    load_clock.now = 2
    assert asyncio.run(asyncio.wait_for(async_status_of(relay.url, rotating), 20)) == 403
    assert gate.has_begun.wait(60)
    gate.is_open.set()


@pytest.mark.parametrize("is_closed", [True, False], ids=["cancelled", "left on a stopped loop"])
def test_a_load_that_never_ends_leaves_the_last_good_scheme_to_later_jobs(
    relay, load_clock, running, caplog, is_closed
):
    loads = []

    async def load():
        loads.append(True)
        await asyncio.sleep(0 if len(loads) == 1 else 3600)
        return BLOONIO

    async def job_that_meets_its_deadline():
        call = asyncio.create_task(async_status_of(relay.url, rotating))
        while len(loads) < 2:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        call.cancel()

    rotating = Rotating(load, every=300)
    asyncio.run(async_status_of(relay.url, rotating))
    load_clock.now = 300
    (asyncio.run if is_closed else running(asyncio.Runner()).run)(job_that_meets_its_deadline())
    seen = []
    for load_clock.now in (300, 309, 310):
        seen.append((asyncio.run(asyncio.wait_for(async_status_of(relay.url, rotating), 20)), len(loads)))
    assert seen[:2] == [(200, 2), (200, 2)]
    assert seen[2][0] == 200  # by now the store is tried again, but no job waits for it
    assert caplog.text.count("was cancelled") == 1


def test_after_a_failed_load_the_last_good_scheme_stays_with_one_warning_for_each_outage(
    relay, load_clock, caplog
):
    failure = OSError(f"could not parse {SECRET}")
    store = Store(BLOONIO, failure, failure, BLOONIO, failure)
    rotating, seen = Rotating(store.load, every=300), []
    for load_clock.now in (0, 300, 309, 310, 320, 620):
        assert status_of(relay.url, rotating) == 200
        seen.append((store.reads, caplog.text.count("raised OSError")))
    assert seen == [(1, 0), (2, 1), (2, 1), (3, 1), (4, 1), (5, 2)]
    assert SECRET not in caplog.text


def test_a_slow_routine_load_holds_up_only_the_call_that_started_it(relay, load_clock, monkeypatch):
    monkeypatch.setattr(scheme_cache, "_PATIENCE", 0.01)
    gate = Gate(2)
    store = Store(BLOONIO, before=gate)
    rotating = Rotating(store.load, every=1)
    status_of(relay.url, rotating)
    load_clock.now = 1
    with ThreadPoolExecutor() as threads:
        starter = threads.submit(status_of, relay.url, rotating)
        assert gate.has_begun.wait(60)
        assert status_of(relay.url, rotating) == asyncio.run(async_status_of(relay.url, rotating)) == 200
        assert not starter.done()
        gate.is_open.set()
    assert (starter.result(), store.reads) == (200, 2)


def test_a_refusal_loads_again_if_the_load_under_way_had_read_the_old_secret(relay, load_clock, monkeypatch):
    monkeypatch.setattr(scheme_cache, "_PATIENCE", 0.01)
    gate = Gate(2)
    store = Store(OLD, OLD, BLOONIO, before=gate)
    rotating = Rotating(store.load, every=1)
    prepare = requests.Request("GET", relay.url, auth=RequestsAuth(rotating)).prepare
    prepare()
    load_clock.now = 1
    with ThreadPoolExecutor() as threads:
        threads.submit(prepare)
        assert gate.has_begun.wait(60)

        def open_after_the_refusal(event):
            if event.kind == "rejected":
                threading.Timer(0.05, gate.is_open.set).start()

        assert status_of(relay.url, rotating, on_event=open_after_the_refusal) == 200
    assert store.reads == 3


@pytest.mark.parametrize("is_async", [False, True])
def test_a_caller_that_is_cancelled_leaves_its_load_to_the_others(relay, is_async):
    gate = Gate(1)
    store = Store(BLOONIO, before=gate)
    rotating = Rotating((lambda: asyncio.to_thread(store.load)) if is_async else store.load)

    async def main():
        first = asyncio.create_task(async_status_of(relay.url, rotating))
        assert await asyncio.to_thread(gate.has_begun.wait, 60)
        second = asyncio.create_task(async_status_of(relay.url, rotating))
        first.cancel()
        await asyncio.wait([first])
        gate.is_open.set()
        return await second

    assert (asyncio.run(main()), store.reads) == (200, 1)


def test_a_sync_call_on_the_event_loop_can_wait_for_an_async_calls_load(relay):
    gate = Gate(1)
    rotating = Rotating(Store(BLOONIO, before=gate).load)

    async def main():
        first = asyncio.create_task(async_status_of(relay.url, rotating))
        assert await asyncio.to_thread(gate.has_begun.wait, 60)
        threading.Timer(0.05, gate.is_open.set).start()
        return status_of(relay.url, rotating), await first

    assert asyncio.run(main()) == (200, 200)


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_load_whose_event_loop_has_stopped_is_begun_again_on_the_next(relay, running, is_closed):
    loads = []

    async def load():
        loads.append(True)
        await asyncio.sleep(60 if len(loads) == 1 else 0)
        return BLOONIO

    async def leave_it_behind():
        call = asyncio.create_task(async_status_of(relay.url, rotating))
        while not loads:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        call.cancel()

    rotating = Rotating(load)
    run = asyncio.run if is_closed else running(asyncio.Runner()).run
    run(leave_it_behind())
    assert (asyncio.run(async_status_of(relay.url, rotating)), len(loads)) == (200, 2)


def test_a_load_that_calls_through_its_own_auth_gets_an_error_and_does_not_hang(relay):
    rotating = Rotating(lambda: status_of(relay.url, rotating))
    with pytest.raises(ConfigError, match="use another auth"):
        status_of(relay.url, rotating)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_a_child_that_is_forked_during_a_load_does_its_own(relay):
    gate = Gate(1)
    rotating = Rotating(Store(BLOONIO, before=gate).load)
    with ThreadPoolExecutor() as threads:
        parents = threads.submit(status_of, relay.url, rotating)
        assert gate.has_begun.wait(60)
        if (child := os.fork()) == 0:
            try:
                os._exit(status_of(relay.url, rotating))
            finally:
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        gate.is_open.set()
    assert (status, parents.result()) == (200, 200)


def load_bloonio():
    return BLOONIO


def test_a_pickle_holds_the_function_and_no_secret(relay):
    auth = RequestsAuth(Rotating(load_bloonio, every=7))
    requests.get(relay.url, auth=auth)
    pickled = pickle.dumps(auth)
    assert SECRET.encode() not in pickled
    assert b"clients._" not in pickled
    assert repr(pickle.loads(pickled)) == "RequestsAuth(Rotating(<function>, every=7))"
    assert requests.get(relay.url, auth=pickle.loads(pickled)).status_code == 200


def test_a_refusal_of_a_copy_that_urllib3_resent_is_not_sent_again(relay, running):
    session = running(requests.Session())
    session.mount(
        "http://", requests.adapters.HTTPAdapter(max_retries=urllib3.Retry(1, allowed_methods=None))
    )
    session.auth = RequestsAuth(Rotating(Store(OLD, BLOONIO).load))
    relay._judge = lambda request, now: "accepted"  # the first copy comes just before the rotation
    relay.replies.extend([DROP, Reply(*relay.rules.forged)])
    assert session.post(relay.url).status_code == 401
    assert len(relay.seen) == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        pytest.param(lambda: Rotating(BLOONIO), "takes a function", id="a scheme"),
        pytest.param(lambda: Rotating(SECRET), "takes a function", id="a secret"),
        pytest.param(lambda: Rotating(load_bloonio, every=0), "every must be", id="no age"),
        pytest.param(lambda: Rejection("key"), "status alone", id="a rule with no wording"),
    ],
)
def test_a_bad_argument_is_named(build, message):
    with pytest.raises(ConfigError, match=message):
        build()


class FromAFile(Rotating):
    """A subclass with arguments of its own, which makes things that can't be pickled."""

    def __init__(self, path, *, tenant):
        self.lock, self._arguments = threading.Lock(), "its own"
        super().__init__(lambda: Bloonio(tenant, path.read_text()), every=7)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_subclass_with_its_own_init_can_be_pickled_and_copied(tmp_path, relay, duplicate):
    (tmp_path / "secret").write_text(SECRET)
    rotating = FromAFile(tmp_path / "secret", tenant=KEY_ID)
    for each in (rotating, duplicate(rotating)):
        assert (type(each), requests.get(relay.url, auth=RequestsAuth(each)).status_code) == (FromAFile, 200)
    assert SECRET.encode() not in pickle.dumps(rotating)
    assert list(inspect.signature(Rotating).parameters) == ["load", "every"]
