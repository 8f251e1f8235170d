"""A worker's deadline always reaches the task, although it may be an ordinary `Exception`."""

import ast
import gc
import gzip
import threading
from contextlib import suppress
from itertools import product
from pathlib import Path

import anyio
import httpx
import pytest
import requests

from hmac_auth_clients import (
    Bloonio,
    HttpxAuth,
    LedgerError,
    LedgerUnavailable,
    MemoryLedger,
    RequestsAuth,
    Rotating,
    SigningAdapter,
    Verifier,
    vendors,
)
from hmac_auth_clients._clients.lookahead import Lookahead
from hmac_auth_clients._core.tasks import ThreadTask
from hmac_auth_clients._signer import turn_queue

from support.checkers import KEY_ID
from support.clients import ASYNC, Ask, only
from support.deadlines import PACKAGE, Deadline, exception, leaves_things_open, sweep, take_over_closing
from support.exchanges import SECRET, Exchange
from support.schemes import BLOONIO
from support.servers import Reply, Server
from support.stores import Store
from support.turns import set_lease
from support.vendors import scheme_of

OLD = Bloonio(KEY_ID, "the old secret")
# The quick run sweeps only the files that keep state between calls, and meets each client, ledger and story.
KEEP_STATE = ("_ledgers", "_signer/load", "_signer/scheme_cache", "_signer/turn")
QUICK = [
    ("httpx", "sqlite", "turns"),
    ("requests", "memory", "new key"),
    ("SigningAdapter", "redis", "turns"),
]
EVERY = product(
    ["httpx", "requests", "SigningAdapter"],
    ["memory", "sqlite", "redis"],
    ["new key", "new key in a 200", "turns"],
)

pytestmark = leaves_things_open


@pytest.fixture(autouse=True)
def _collect_what_a_deadline_left_open():
    yield
    gc.collect()  # while the warnings are still filtered, and not during some later test


def vendor_for(story, running):
    """Gives a URL, and the schemes that a secret store holds in turn. The vendor accepts only the last."""
    if story == "turns":
        return running(Exchange("Kraken")).private, [vendors.Kraken(KEY_ID, SECRET, turn_timeout=10)]
    if story == "new key":
        schemes, status, refusal = [OLD, BLOONIO], 401, b"invalid signature"
    else:
        schemes = [scheme_of("Bybit", key_id="old"), scheme_of("Bybit")]
        status, refusal = 200, b'{"retCode": 10004}'

    def is_old(seen):
        if status == 200:
            return seen.header("x-bapi-api-key") == "old"
        timestamp = int(seen.header("x-bloonio-timestamp")) / 1000
        return OLD.sign("POST", "/", timestamp=timestamp).headers["X-Bloonio-Signature"] in str(seen.fields)

    server = running(Server("keyaux"))  # it checks none of these signatures, and answers as the test says
    refused = Reply(status, gzip.compress(refusal), {"Content-Encoding": "gzip"})
    server.default = lambda seen: refused if is_old(seen) else Reply(body=b"{}")
    return server.url, schemes


@pytest.mark.parametrize(
    ("through", "ledger", "story", "within"),
    [
        *(pytest.param(*case, KEEP_STATE, id="-".join(["quick", *case])) for case in QUICK),
        *(pytest.param(*case, ("",), id="-".join(case), marks=pytest.mark.full_only) for case in EVERY),
    ],
    indirect=["ledger"],
)
def test_wherever_it_lands_in_a_call_the_task_gets_it_and_the_next_call_works(
    running, load_clock, monkeypatch, through, ledger, story, within
):
    # A deadline may stop a turn from being given back, and the next call then waits for one lease.
    set_lease(monkeypatch, 0.02)
    monkeypatch.setattr(turn_queue, "_queues", {})
    close = take_over_closing(ledger)
    url, schemes = vendor_for(story, running)
    session = running(httpx.Client() if through == "httpx" else requests.Session())
    if through == "SigningAdapter":
        session.mount("http://", SigningAdapter())

    def prepare():
        auth_class, events, responses = HttpxAuth if through == "httpx" else RequestsAuth, [], []
        auth = auth_class(Rotating(Store(*schemes).load), ledger=ledger, on_event=events.append)

        def call():
            load_clock.now += 100
            # The response is kept, because `io` would drop a deadline in its finalizer without a word.
            responses.append(session.post(url, auth=auth))
            assert responses[-1].content == b"{}"
            # A call goes on without a ledger that is stuck, so its success alone would prove little.
            assert not [event for event in events if isinstance(event, LedgerUnavailable)]

        return call, close  # since the ledger is closed, each round also sweeps its connecting

    assert sweep(prepare, within=within) > 50


def test_wherever_it_lands_in_a_verifier_the_task_gets_it(scheme, load_clock):
    def prepare():
        verifier = Verifier(Rotating(lambda: scheme))
        unsent = [(scheme.sign("POST", "https://a.test/", body), body) for body in (b"1", b"2", b"3")]

        def verify():
            signed, body = unsent.pop()
            assert verifier.verify("POST", signed.url, signed.headers, body)

        return [verify]

    assert sweep(prepare) > 50


@pytest.mark.parametrize(
    "path",
    [
        "billiard.exceptions.SoftTimeLimitExceeded",
        "rq.timeouts.JobTimeoutException",
        "huey.exceptions.TaskTimeout",
        "airflow.exceptions.AirflowTaskTimeout",
        "temporalio.exceptions.CancelledError",
    ],
)
def test_a_post_is_not_sent_once_a_deadline_has_landed_in_its_load(client, relay, load_clock, path):
    deadline = type("Subclass", (exception(path),), {})
    auth = client.auth(Rotating(Store(BLOONIO, deadline(), BLOONIO).load, every=10))
    client.send(auth, "GET", relay.url)
    load_clock.now += 11
    with pytest.raises(deadline):
        client.send(auth, "POST", relay.url)
    assert client.send(auth, "PUT", relay.url).status == 200
    assert [seen.method for seen in relay.seen] == ["GET", "PUT"]


def test_another_packages_cancelled_error_is_only_a_failed_load(relay, load_clock):
    auth = RequestsAuth(Rotating(Store(BLOONIO, exception("concurrent.futures.CancelledError")()).load))
    for load_clock.now in (0, 1000):
        assert requests.post(relay.url, auth=auth).status_code == 200


@only(*ASYNC)
def test_a_deadline_in_an_async_load_stops_every_call_of_that_loop_that_waits_for_it(client, relay):
    store = Store(BLOONIO, Deadline())

    async def load():
        await anyio.sleep(0.2 if store.reads else 0)
        return store.load()

    auth = client.auth(Rotating(load, every=1e-6))
    client.send(auth, "GET", relay.url)
    results = client.gather(auth, [Ask("POST", relay.url)] * 3, keep_errors=True)
    assert (list(map(type, results)), len(relay.seen)) == ([Deadline] * 3, 1)


def test_a_task_in_another_thread_does_not_get_a_deadline_that_is_not_its_own(relay):
    store, is_loading, statuses = Store(Deadline(), BLOONIO), threading.Event(), []

    async def load():
        is_loading.set()
        await anyio.sleep(0.2)
        return store.load()

    async def call():
        async with httpx.AsyncClient(auth=auth) as client:
            statuses.append((await client.get(relay.url)).status_code)

    auth = HttpxAuth(Rotating(load))
    other = threading.Thread(target=lambda: is_loading.wait(20) and anyio.run(call))
    other.start()
    with pytest.raises(Deadline):
        anyio.run(call)
    other.join()
    assert statuses == [200]


def wrapped(kind):
    """Raises a deadline inside an error of another library's, as botocore does."""
    try:
        raise Deadline
    except Exception as error:
        raise kind("an HTTP client raised an unhandled exception") from error


def test_a_deadline_that_breaks_the_start_of_a_thread_is_not_taken_for_a_shutdown(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda thread: wrapped(RuntimeError))
    with pytest.raises(Deadline):
        ThreadTask(lambda: pytest.fail("the work ran in the caller's thread too"))


class WrappingLedger(MemoryLedger):
    def reserve(self, *reservation):
        wrapped(LedgerError)


@pytest.mark.parametrize("place", ["load", "on_event", "ledger"])
def test_a_deadline_that_was_wrapped_in_another_error_reaches_the_task_unwrapped(client, relay, place):
    scheme = Rotating(lambda: wrapped(OSError)) if place == "load" else BLOONIO
    on_event = (lambda event: wrapped(OSError)) if place == "on_event" else None
    auth = client.auth(scheme, on_event=on_event, ledger=WrappingLedger() if place == "ledger" else None)
    with pytest.raises(Deadline):
        client.send(auth, "POST", relay.url)
    assert relay.seen == []


def test_a_deadline_in_a_task_group_reaches_the_task(client, relay):
    group = ExceptionGroup("in a TaskGroup", [OSError(), Deadline()])
    with pytest.raises(Deadline):
        client.send(client.auth(Rotating(Store(group).load)), "POST", relay.url)


def test_a_task_that_is_handling_its_deadline_can_still_make_a_call_to_clean_up(client, relay, load_clock):
    auth = client.auth(Rotating(Store(BLOONIO, OSError()).load), on_event=lambda event: 1 / 0)
    client.send(auth, "GET", relay.url)
    load_clock.now += 1000
    try:
        raise Deadline
    except Deadline:
        assert client.send(auth, "DELETE", relay.url).status == 200


def test_a_deadline_in_the_background_read_of_a_rejection_is_not_lost_to_the_retry(
    client, relay, monkeypatch
):
    def start_of_the_body_then_a_deadline(self, read, init=Lookahead.__init__):
        chunks = [b"replay detected"]

        async def reading():
            if not chunks:
                raise Deadline
            return chunks.pop()

        init(self, reading)

    monkeypatch.setattr(Lookahead, "__init__", start_of_the_body_then_a_deadline)
    relay.replies.append(Reply(401, b"replay detected"))
    with pytest.raises(Deadline):
        client.send(client.auth(BLOONIO), "POST", relay.url)
    assert len(relay.seen) == 1


def test_no_handler_catches_every_exception_without_passing_it_on():
    """Such a handler would swallow a deadline. The ones in these files see that it is raised."""
    passed_on = {"backends.py", "lookahead.py", "batches.py", "load.py"}
    found = set()
    for path in Path(PACKAGE).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            with suppress(AttributeError):
                if node.type.id in ("Exception", "BaseException") and ast.unparse(node.body[-1]) != "raise":
                    found.add(path.name)
    assert found == passed_on
