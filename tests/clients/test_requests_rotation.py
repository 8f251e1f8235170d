"""One `PreparedRequest` that is sent again and again, while its secret changes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from requests.adapters import HTTPAdapter

from hmac_auth_clients import KeyAux, RequestsAuth, Rotating, SigningAdapter
from hmac_auth_clients._signer import scheme_cache
from hmac_auth_clients.testing import LocalVendor

from support.checkers import APP_SECRET
from support.schemes import SCHEMES
from support.servers import redirect
from support.stores import Store
from support.vendors import scheme_of

OLD, NEW = KeyAux("old", app_secret=APP_SECRET), SCHEMES["keyaux"]
on_both_adapters = pytest.mark.parametrize("adapter", [HTTPAdapter, SigningAdapter])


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
