"""One `PreparedRequest` that several threads send. Each test fixes the order in which their steps run."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import requests
from requests.adapters import HTTPAdapter

from hmac_auth_clients import KeyAux, RequestsAuth, Rotating, SigningAdapter
from hmac_auth_clients._clients.requests import request as signed_request
from hmac_auth_clients._signer.call import Call

from support.checkers import APP_SECRET
from support.schemes import BLOONIO, SCHEMES
from support.servers import DROP, Reply, redirect
from support.stores import Store

KEYAUX = SCHEMES["keyaux"]  # its vendor accepts a signature twice
on_both_adapters = pytest.mark.parametrize("adapter", [HTTPAdapter, SigningAdapter])


@pytest.fixture
def prepare(running):
    """Gives a prepared POST, and a function that sends it."""

    def prepare(scheme, adapter, url, **options):
        session = running(requests.Session())
        session.mount("http://", adapter())
        auth = RequestsAuth(scheme, **options)
        prepared = session.prepare_request(requests.Request("POST", url, data=b"pay", auth=auth))
        return prepared, lambda: session.send(prepared, timeout=20)

    return prepare


@pytest.fixture
def interrupt(monkeypatch):
    """Runs `send` in another thread, just before a method's next call. Gives a list for the response."""

    def interrupt(owner, name, send):
        original, responses = getattr(owner, name), []

        def interrupted(*arguments, **options):
            monkeypatch.setattr(owner, name, original)
            with ThreadPoolExecutor(1) as thread:
                responses.append(thread.submit(send).result())
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, interrupted)
        return responses

    return interrupt


def test_an_answer_is_judged_as_its_own_sends_whatever_another_thread_has_sent_since(
    prepare, interrupt, relay
):
    _, send = prepare(BLOONIO, SigningAdapter, relay.url)
    relay.reject_next("replayed")
    others = interrupt(Call, "received", send)
    response = send()
    assert [(each.status_code, len(each.history)) for each in (response, *others)] == [(200, 1), (200, 0)]
    shown = [each.request.headers["X-Bloonio-Signature"] for each in (*response.history, *others, response)]
    assert shown == [seen.header("x-bloonio-signature") for seen in relay.seen]


def test_a_send_that_begins_while_another_is_being_judged_raises_no_state_error(prepare, relay, monkeypatch):
    _, send = prepare(BLOONIO, SigningAdapter, relay.url)
    first_is_received, second_has_arrived, first_is_over = (threading.Event() for _ in range(3))
    received = Call.received

    def receive_and_wait(*arguments, **options):
        received(*arguments, **options)
        first_is_received.set()
        assert second_has_arrived.wait(20)

    def hold_the_second(adapter, *arguments):
        if first_is_received.is_set() and not second_has_arrived.is_set():
            second_has_arrived.set()
            assert first_is_over.wait(20)
        return HTTPAdapter.build_response(adapter, *arguments)

    monkeypatch.setattr(Call, "received", receive_and_wait)
    monkeypatch.setattr(SigningAdapter, "build_response", hold_the_second)
    relay.reject_next("replayed")
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(send)
        first.add_done_callback(lambda _: first_is_over.set())
        assert first_is_received.wait(20)
        second = threads.submit(send)
    assert [first.result().status_code, second.result().status_code] == [200, 200]


def test_only_one_send_uses_the_signature_that_was_made_when_the_request_was_prepared(
    prepare, interrupt, relay
):
    now = time.time()  # the clock stands still, so that signature stays fresh
    _, send = prepare(BLOONIO, SigningAdapter, relay.url, retry=False, clock=lambda: now)
    interrupt(Call, "sent", send)
    send()
    assert relay.verdicts == ["accepted"] * 2


def test_a_send_keeps_its_retry_while_another_waits_for_its_answer(prepare, interrupt, relay):
    _, send = prepare(BLOONIO, SigningAdapter, relay.url)
    relay.replies.append(Reply())
    relay.reject_next("replayed")
    others = interrupt(SigningAdapter, "build_response", send)
    assert [each.status_code for each in (send(), *others)] == [200, 200]


def test_another_threads_success_does_not_cost_a_rejection_its_retry(prepare, interrupt, serve):
    server = serve("keyaux")
    _, send = prepare(KEYAUX, HTTPAdapter, server.url)
    server.reject_next("stale")
    others = interrupt(Call, "fork", send)
    assert [each.status_code for each in (send(), *others)] == [200, 200]
    assert len(server.seen) == 3


def test_a_late_success_does_not_undo_the_rotation_that_another_thread_has_made(
    prepare, interrupt, serve, monkeypatch
):
    server, old = serve("keyaux"), KeyAux("old", app_secret=APP_SECRET)
    _, send = prepare(Rotating(Store(old, KEYAUX).load), HTTPAdapter, server.url)
    answer = server.answer

    def accept_the_old_secret_once(request):
        server.answer = answer
        return 200, {}, b"ok"

    server.answer = accept_the_old_secret_once
    interrupt(Call, "received", send)
    assert send().status_code == 200
    # The request now has the new secret, so a later refusal of that secret earns no retry.
    later = time.monotonic() + 5
    monkeypatch.setattr(signed_request, "time", SimpleNamespace(monotonic=lambda: later))
    server.reject_next("forged")
    assert (send().ok, server.verdicts) == (False, ["forged", "accepted", "accepted"])


@on_both_adapters
def test_a_request_stays_signed_for_other_threads_while_one_builds_a_redirect(
    prepare, interrupt, serve, adapter
):
    origin, other_origin = serve("keyaux"), serve("keyaux")
    _, send = prepare(KEYAUX, adapter, origin.url)
    origin.replies.append(redirect(307, other_origin.url))
    interrupt(requests.Session, "get_redirect_target", send)
    response = send()
    assert (origin.verdicts, other_origin.verdicts) == (["accepted"] * 2, ["unsigned"])
    assert response.history[0].request.headers["X-Signature"] == origin.seen[-1].header("x-signature")


@on_both_adapters
def test_a_redirect_goes_on_with_its_own_threads_history_and_gets_no_second_retry(
    prepare, interrupt, serve, adapter
):
    server = serve("keyaux")
    _, send = prepare(KEYAUX, adapter, server.url)
    server.reject_next("stale")
    server.replies.extend([redirect(307, "/next"), Reply()])
    server.reject_next("stale")
    others = interrupt(requests.Session, "get_redirect_target", send)
    response = send()
    assert [each.status_code for each in (*response.history, response, *others)] == [401, 307, 401, 200]


@on_both_adapters
def test_many_threads_with_retries_and_redirects_all_succeed(prepare, serve, adapter, scaled):
    server = serve("keyaux")
    prepared, send = prepare(KEYAUX, adapter, server.url)
    server.skew, server.routes["/"] = 1200, redirect(307, "/next")
    with ThreadPoolExecutor(8) as threads:
        responses = list(threads.map(lambda _: send(), range(scaled(200))))
    assert {response.status_code for response in responses} == {200}
    assert "X-Signature" in prepared.headers


def test_after_signing_adapter_the_prepared_request_shows_the_latest_send(prepare, relay):
    prepared, send = prepare(BLOONIO, SigningAdapter, relay.url)
    shown = [send() and prepared.headers["X-Bloonio-Signature"] for _ in range(2)]
    assert shown == [seen.header("x-bloonio-signature") for seen in relay.seen]


def test_a_request_that_is_sent_again_after_no_answer_is_not_retried_as_a_replay(prepare, relay):
    _, send = prepare(BLOONIO, SigningAdapter, relay.url)
    relay.replies.append(DROP)
    relay.reject_next("replayed")
    with pytest.raises(requests.ConnectionError) as raised:
        send()
    assert raised.value.request.headers["X-Bloonio-Signature"] == relay.seen[0].header("x-bloonio-signature")
    assert (send().status_code, len(relay.seen)) == (401, 2)
