"""A verifier that is given a `Rotating`."""

import asyncio
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from hmac_auth_clients import (
    Bloonio,
    ConfigError,
    HttpxAuth,
    InvalidSignature,
    MissingSignature,
    ReplayedRequest,
    Rotating,
    StaleTimestamp,
    Template,
    Verifier,
)

from support.checkers import KEY_ID
from support.guarded_apps import SITES
from support.schemes import BLOONIO as NEW
from support.stores import Store

OLD, STRANGER = Bloonio(KEY_ID, "the old secret"), Bloonio(KEY_ID, "a guess")


def verify(verifier, scheme, body=b"{}", **options):
    return verifier.verify("POST", "/", scheme.sign("POST", "/", body, **options).headers, body)


@pytest.mark.parametrize("site", SITES)
def test_the_first_callback_with_a_new_secret_gets_in_and_the_old_secret_ends(site, running):
    store = Store(OLD)
    _, send = running(SITES[site](Verifier(Rotating(store.load))))

    def status(scheme, body):
        headers = scheme.sign("POST", "/", body).headers | {"Content-Type": "application/json"}
        return send("POST", "/in/hook/a", headers, body)[0]

    assert status(OLD, b"1") == 200
    store.values = [NEW]
    assert (status(NEW, b"2"), store.reads, status(OLD, b"3")) == (200, 2, 401)


def test_a_new_key_id_is_found_too():
    store = Store(OLD)
    verifier = Verifier(Rotating(store.load))
    verify(verifier, OLD)
    store.values = [Bloonio("another id", "another secret")]
    assert verify(verifier, store.values[0]).key_id == "another id"


def test_strangers_cause_one_load_a_second_and_never_wait_for_the_next(load_clock):
    store = Store(OLD)
    verifier = Verifier(Rotating(store.load))
    verify(verifier, OLD)
    for load_clock.now, loads in [(0.0, 2), (0.9, 2), (1.0, 3)]:
        for _ in range(5):
            with pytest.raises(InvalidSignature):
                verify(verifier, STRANGER)
        assert store.reads == loads


def test_only_a_mismatch_or_age_causes_a_load(load_clock):
    store, headers = Store(OLD), OLD.sign("POST", "/").headers
    verifier = Verifier(Rotating(store.load, every=60))
    verifier.verify("POST", "/", headers, b"")
    stale = OLD.sign("POST", "/", timestamp=1e9).headers
    for sent, error in [({}, MissingSignature), (headers, ReplayedRequest), (stale, StaleTimestamp)]:
        with pytest.raises(error):
            verifier.verify("POST", "/", sent, b"")
    assert store.reads == 1
    load_clock.now, store.values = 60, [NEW]
    with pytest.raises(InvalidSignature):  # the secret was revoked, and no callback has shown that
        verify(verifier, OLD)


def test_a_store_that_is_down_leaves_the_last_good_secret(load_clock):
    store = Store(OLD)
    verifier = Verifier(Rotating(store.load))
    verify(verifier, OLD, b"1")
    load_clock.now, store.values = 1000, [OSError("down")]
    with pytest.raises(InvalidSignature):
        verify(verifier, STRANGER)
    assert verify(verifier, OLD, b"2").scheme is OLD


def test_a_first_load_that_fails_is_raised_and_tried_once_a_second(load_clock):
    store = Store(OSError("down"))
    verifier = Verifier(Rotating(store.load))
    for _ in range(3):
        with pytest.raises(OSError, match="down"):
            verify(verifier, OLD)
    load_clock.now, store.values = 1, [OLD]
    assert (verify(verifier, OLD).scheme, store.reads) == (OLD, 2)


def test_callbacks_that_arrive_during_a_load_share_it():
    store, has_begun, may_end = Store(OLD), threading.Event(), threading.Event()

    def load():
        if store.values == [NEW]:
            has_begun.set()
            may_end.wait()
        return store.load()

    verifier = Verifier(Rotating(load))
    verify(verifier, OLD)
    store.values = [NEW]
    with ThreadPoolExecutor(8) as pool:
        results = [pool.submit(verify, verifier, NEW, b"%d" % number) for number in range(8)]
        has_begun.wait()
        assert verify(verifier, OLD, b"a matching request does not wait").scheme is OLD
        may_end.set()
    assert ([result.result().scheme for result in results], store.reads) == ([NEW] * 8, 2)


def test_one_rotating_serves_an_auth_and_a_verifier(relay):
    store = Store(OLD)
    rotating = Rotating(store.load)
    verifier = Verifier(rotating)
    verify(verifier, OLD)
    store.values = [NEW]
    verify(verifier, NEW)
    response = httpx.post(relay.url, auth=HttpxAuth(rotating))
    assert (response.status_code, response.history, store.reads) == (200, [], 2)


def test_it_may_stand_beside_other_keys():
    store, other = Store(OLD), Bloonio("another id", "another secret")
    verifier = Verifier(other, Rotating(store.load))
    assert verify(verifier, other).scheme is other
    store.values = [NEW]
    assert verify(verifier, NEW).scheme is NEW


def test_a_coroutine_function_needs_averify():
    async def load():
        return NEW

    verifier = Verifier(Rotating(load))
    assert asyncio.run(verifier.averify("POST", "/", NEW.sign("POST", "/").headers, b"")).scheme is NEW
    with pytest.raises(ConfigError, match="use a plain function"):
        verify(verifier, NEW)


def load_the_old():
    return OLD


def test_a_pickle_holds_the_function_and_no_secret():
    verifier = Verifier(Rotating(load_the_old))
    verify(verifier, OLD, b"1")
    stored = pickle.dumps(verifier)
    assert b"the old secret" not in stored
    assert verify(pickle.loads(stored), OLD).scheme is OLD


def test_a_loaded_template_that_cannot_be_read_back_is_an_error():
    unreadable = Template("secret", message="{timestamp}{body}", headers={"X-Signature": "{signature}"})
    with pytest.raises(ConfigError, match="no header carries it"):
        Verifier(Rotating(lambda: unreadable)).verify("POST", "/", {}, b"")
