"""A worker's deadline always reaches the task, although it may be an ordinary `Exception`."""

import ast
import gc
import gzip
import inspect
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import anyio
import httpx
import pytest
import requests

import hmac_auth_clients
from hmac_auth_clients import (
    Bloonio,
    HttpxAuth,
    LedgerError,
    MemoryLedger,
    RequestsAuth,
    Rotating,
    SigningAdapter,
    Verifier,
)
from hmac_auth_clients._clients.lookahead import Lookahead

from support.checkers import KEY_ID
from support.clients import ASYNC, Ask, only
from support.schemes import BLOONIO
from support.servers import Reply
from support.stores import Store
from support.vendors import scheme_of

PACKAGE = hmac_auth_clients.__path__[0]
OLD = Bloonio(KEY_ID, "the old secret")


def exception(path):
    module, _, name = path.rpartition(".")
    return type(name, (Exception,), {"__module__": module})


Deadline = exception("billiard.exceptions.SoftTimeLimitExceeded")


@contextmanager
def deadline_at(places_tried):
    """Raises `Deadline`, as a signal would, on entering the first function of ours not yet in `places_tried`.

    Gives a list, which holds that place once the deadline has been raised.
    """
    raised = []

    def trace(frame, event, argument):
        code, caller = frame.f_code, frame.f_back
        place = code.co_qualname, frame.f_lineno, caller.f_code.co_qualname, caller.f_lineno
        is_ours = PACKAGE in code.co_filename + caller.f_code.co_filename
        # Python itself drops an exception that is raised in a finalizer, or as a generator is closed.
        is_resumed = code.co_flags & inspect.CO_GENERATOR and frame.f_lineno > code.co_firstlineno
        can_raise = not (is_resumed or code.co_name == "__del__" or "weakref" in code.co_filename)
        if is_ours and can_raise and not raised and place not in places_tried:
            places_tried.add(place)
            raised.append(place)
            raise Deadline

    gc.disable()
    sys.settrace(trace)
    try:
        yield raised
    finally:
        sys.settrace(None)
        gc.enable()


def check_every_place(prepare):
    """`prepare` gives some work. Each time, a deadline lands in a new place, and the work is done again."""
    places = set()
    while True:
        work, reached_the_task = prepare(), False
        try:
            with deadline_at(places) as raised:
                work()
        except Deadline:
            reached_the_task = True
        if not raised:
            break
        assert reached_the_task, raised
        work()
    gc.collect()
    assert len(places) > 20


# A deadline may land after a coroutine or a socket has been made, and before anything has taken charge of it.
pytestmark = pytest.mark.filterwarnings(
    "ignore:coroutine .* was never awaited",
    "ignore::ResourceWarning",
    # The finalizer of a response that was only half built then fails. Python 3.13 reports that, and so does
    # urllib3-future on any Python.
    "ignore:Exception ignored.*(HTTPResponse|_Resumed):pytest.PytestUnraisableExceptionWarning",
)


@pytest.fixture(autouse=True)
def _collect_what_a_deadline_left_open():
    yield
    gc.collect()  # while the filters above still apply, and not during some later test


@pytest.mark.parametrize("through", ["httpx", "requests", "SigningAdapter"])
@pytest.mark.parametrize("status", [401, 200])
def test_wherever_it_lands_in_a_call_the_task_gets_it_and_the_next_call_works(
    serve, running, ledger, load_clock, through, status, monkeypatch
):
    server = serve("keyaux")  # it checks none of these signatures, and answers as the test says
    if status == 401:
        old, new, refusal = OLD, BLOONIO, b"invalid signature"
    else:
        old, new, refusal = scheme_of("Bybit", key_id="old"), scheme_of("Bybit"), b'{"retCode": 10004}'
    server.default = lambda seen: Reply(
        *((status, gzip.compress(refusal), {"Content-Encoding": "gzip"}) if is_old(seen) else ())
    )

    def is_old(seen):
        if status == 200:
            return seen.header("x-bapi-api-key") == "old"
        timestamp = int(seen.header("x-bloonio-timestamp")) / 1000
        return OLD.sign("POST", "/", timestamp=timestamp).headers["X-Bloonio-Signature"] in str(seen.fields)

    session = running(httpx.Client() if through == "httpx" else requests.Session())
    if through == "SigningAdapter":
        session.mount("http://", SigningAdapter())

    def prepare():
        auth_class = HttpxAuth if through == "httpx" else RequestsAuth
        auth = auth_class(Rotating(Store(old, new).load), ledger=ledger, on_event=str)

        def work():
            load_clock.now += 100
            assert session.post(server.url, auth=auth).content == b"ok"

        return work

    check_every_place(prepare)


def test_wherever_it_lands_in_a_verifier_the_task_gets_it(scheme, load_clock):
    def prepare():
        verifier = Verifier(Rotating(lambda: scheme))
        requests_to_verify = [scheme.sign("POST", "https://a.test/", body) for body in (b"1", b"2")]
        bodies = [b"1", b"2"]

        def work():
            signed, body = requests_to_verify.pop(), bodies.pop()
            assert verifier.verify("POST", signed.url, signed.headers, body)

        return work

    check_every_place(prepare)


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
    relay.replies.append(Reply(401, b""))
    with pytest.raises(Deadline):
        client.send(client.auth(BLOONIO), "POST", relay.url)
    assert len(relay.seen) == 1


def test_no_handler_catches_every_exception_without_passing_it_on():
    """Such a handler would swallow a deadline. The ones in these files see that it is raised."""
    passed_on = {"lookahead.py", "batches.py", "load.py"}
    found = set()
    for path in Path(PACKAGE).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            with suppress(AttributeError):
                if node.type.id in ("Exception", "BaseException") and ast.unparse(node.body[-1]) != "raise":
                    found.add(path.name)
    assert found == passed_on
