"""Each send of a `PreparedRequest` is a new call, which knows only what the request itself bears."""

import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import FunctionType, ModuleType

import pytest
import requests
from requests.adapters import HTTPAdapter

from hmac_auth_clients import KeyAux, RequestsAuth, Rotating, SigningAdapter, vendors
from hmac_auth_clients._signer import scheme_cache
from hmac_auth_clients.testing import LocalVendor

from support.checkers import APP_SECRET, KEY_ID
from support.exchanges import SECRET, Exchange
from support.schemes import BLOONIO, SCHEMES
from support.servers import DROP, Reply, redirect
from support.stores import Store
from support.vendors import scheme_of

on_both_adapters = pytest.mark.parametrize("adapter", [HTTPAdapter, SigningAdapter])
answered_or_not = pytest.mark.parametrize("reply", [Reply(), DROP], ids=["answered", "unanswered"])


@pytest.fixture
def session_with(running):
    def session_with(adapter, scheme, **options):
        session = running(requests.Session())
        session.auth = RequestsAuth(scheme, **options)
        session.mount("http://", adapter())
        return session

    return session_with


def send_many(session, request, times):
    for _ in range(times):
        with suppress(requests.ConnectionError):
            session.send(request)


def bytes_held_by(root):
    seen, found, size = {id(root)}, [root], 0
    for each in found:
        size += len(each) if isinstance(each, bytes | str) else 0
        for other in gc.get_referents(each):
            if id(other) not in seen and not isinstance(other, type | ModuleType | FunctionType):
                seen.add(id(other))
                found.append(other)
    return size


@answered_or_not
def test_each_send_is_signed_with_the_time_of_sending(session_with, serve, reply):
    server, now = serve("keyaux"), int(time.time())
    server.default = reply
    session = session_with(SigningAdapter, SCHEMES["keyaux"], clock=lambda: now)
    send_many(session, session.prepare_request(requests.Request("POST", server.url)), 20)
    assert [seen.timestamp for seen in server.seen] == [now] * 20


@answered_or_not
def test_the_request_keeps_no_earlier_body(session_with, running, reply):
    server = running(Exchange("Kraken"))
    server.default = reply
    session = session_with(SigningAdapter, vendors.Kraken(KEY_ID, SECRET))
    request = session.prepare_request(requests.Request("POST", server.private, data={"a": "x" * 20_000}))
    send_many(session, request, 2)
    size = bytes_held_by(request)
    send_many(session, request, 10)
    assert server.verdicts == ["accepted"] * 12
    assert bytes_held_by(request) < size + 20_000


@on_both_adapters
@pytest.mark.parametrize("redirects", [0, 1])
def test_the_request_of_a_call_that_was_retried_has_a_retry_and_a_history_of_its_own(
    session_with, relay, adapter, redirects
):
    session = session_with(adapter, BLOONIO)
    relay.reject_next("stale")
    relay.replies.extend([redirect(307, "/next")] * redirects)
    request = session.post(relay.url).request
    if adapter is SigningAdapter:  # a plain adapter sends the old signature, which the relay refuses anyway
        relay.reject_next("replayed")
    response = session.send(request)
    assert [each.status_code for each in (*response.history, response)] == [401, 200]
    assert response.history[0].json() == {"message": "replay detected"}


def test_a_later_send_does_not_show_the_rejection_of_an_earlier_one(session_with, relay):
    session = session_with(SigningAdapter, BLOONIO)
    relay.reject_next("stale")
    relay.replies.append(redirect(307, "/next"))
    assert session.send(session.post(relay.url).request).history == []


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [("GET", {}, 200), ("POST", {"Idempotency-Key": "k"}, 200), ("POST", {}, 401)],
)
def test_a_later_send_knows_whether_the_request_is_idempotent(session_with, relay, method, headers, status):
    session = session_with(HTTPAdapter, BLOONIO, retry="safe")
    request = session.prepare_request(requests.Request(method, relay.url, headers=headers))
    assert [session.send(request).status_code for _ in range(3)] == [200, status, status]
    assert {seen.header("idempotency-key") for seen in relay.seen} == {headers.get("Idempotency-Key", "")}


def test_a_later_send_keeps_the_nonce_that_the_caller_chose(session_with, running):
    scheme = scheme_of("Modulr")
    vendor, session = running(LocalVendor(scheme)), session_with(SigningAdapter, scheme)
    request = session.prepare_request(requests.Request("POST", vendor.url, headers={"x-mod-nonce": "mine"}))
    send_many(session, request, 3)
    assert {each.headers["x-mod-nonce"] for each in vendor.requests} == {"mine"}


@on_both_adapters
def test_a_request_that_was_redirected_to_another_origin_stays_unsigned(session_with, serve, relay, adapter):
    other_origin, session = serve("bloonio"), session_with(adapter, BLOONIO)
    relay.replies.append(redirect(307, other_origin.url))
    other_origin.default = Reply()
    request = session.post(relay.url).request
    other_origin.replies.append(redirect(307, relay.url))
    session.send(request)
    assert (relay.verdicts, other_origin.verdicts) == (["accepted", "unsigned"], ["unsigned"] * 2)


# One request that is sent again and again, while its secret changes.

OLD, NEW = KeyAux("old", app_secret=APP_SECRET), SCHEMES["keyaux"]


@pytest.fixture
def sender(running):
    def sender(adapter, rotating, url):
        session = running(requests.Session())
        session.mount("http://", adapter())
        prepared = session.prepare_request(
            requests.Request("POST", url, data=b"a", auth=RequestsAuth(rotating))
        )
        return lambda: session.send(prepared, timeout=20)

    return sender


@on_both_adapters
@pytest.mark.parametrize("name", ["KeyAux", "AwsSigV4", "Binance"])  # Binance's signature is in the query
def test_each_rotation_costs_one_refusal(sender, running, monkeypatch, adapter, name):
    monkeypatch.setattr(scheme_cache, "_BETWEEN_REFUSAL_LOADS", 0)
    keys = [scheme_of(name, secret=secret) for secret in ("first", "second", "third")]
    vendor = running(LocalVendor(keys[0]))
    send = sender(adapter, Rotating(Store(*keys).load), vendor.url + "/a")
    for key in keys[1:]:
        vendor.set_keys(key)
        responses = [send() for _ in range(3)]
        assert [(each.status_code, len(each.history)) for each in responses] == [(200, 1), (200, 0), (200, 0)]
        refused, accepted = responses[0].history[0].request, responses[0].request
        assert (refused.url, refused.headers) != (accepted.url, accepted.headers)


@pytest.mark.parametrize("cause", ["another call", "its age"])
def test_signing_adapter_never_sends_a_secret_that_rotating_has_given_up(sender, serve, load_clock, cause):
    server, rotating = serve("keyaux"), Rotating(Store(OLD, NEW).load)
    send = sender(SigningAdapter, rotating, server.url)
    if cause == "its age":
        load_clock.now += 1000
    else:
        requests.post(server.url, auth=RequestsAuth(rotating))
    assert (send().status_code, server.verdicts.count("forged")) == (200, cause == "another call")


@on_both_adapters
def test_the_new_secret_reaches_no_other_origin(sender, serve, adapter):
    server, other_origin = serve("keyaux"), serve("keyaux")
    server.routes["/"] = redirect(307, other_origin.url)
    send = sender(adapter, Rotating(Store(KeyAux("old"), NEW).load), server.url)
    send(), send()
    assert (server.verdicts, other_origin.verdicts) == (["forged", "accepted", "accepted"], ["unsigned"] * 2)


@on_both_adapters
def test_a_send_that_set_out_with_the_old_secret_is_retried_after_another_thread_has_found_the_new(
    sender, serve, adapter
):
    server = serve("keyaux")
    has_arrived, other_is_over, answer = threading.Event(), threading.Event(), server.answer

    def hold_the_first(request):
        if not has_arrived.is_set():
            has_arrived.set()
            other_is_over.wait(20)
        return answer(request)

    server.answer = hold_the_first
    send = sender(adapter, Rotating(Store(OLD, NEW).load), server.url)
    with ThreadPoolExecutor(1) as thread:
        slow = thread.submit(send)
        assert has_arrived.wait(20)
        assert send().status_code == 200
        other_is_over.set()
    assert (slow.result().status_code, send().history) == (200, [])
