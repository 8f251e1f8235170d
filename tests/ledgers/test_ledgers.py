"""What every ledger does, and what signing does with one."""

import copy
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import pytest
import requests

from hmac_auth_clients import Bloonio, MemoryLedger, RequestsAuth
from hmac_auth_clients._core.backends import ASYNC, SYNC

from support.checkers import KEY_ID, SECRET
from support.processes import burst, children
from support.schemes import BLOONIO, BLUEFIN

START = 1_800_000_000_000


@pytest.mark.parametrize("step", [1, 1000])
def test_timestamps_are_handed_out_once_and_in_order(ledger, step):
    with ThreadPoolExecutor(8) as threads:
        stamps = list(threads.map(lambda _: ledger.reserve(b"key", START, step, 60), range(400)))
    assert sorted(stamps) == list(range(START, START + 400 * step, step))
    assert ledger.reserve(b"other", START, step, 60) == START


def test_a_later_timestamp_does_not_pin_earlier_ones(ledger):
    starts = [START + 1_200_000, START, START + 1_200_000, START + 2, START, START]
    assert [ledger.reserve(b"key", start, 1, 60) - START for start in starts] == [
        1_200_000,
        0,
        1_200_001,
        2,
        1,
        3,
    ]


def test_of_equal_claims_at_once_one_wins(ledger):
    now = time.time()
    with ThreadPoolExecutor(8) as threads:
        assert sum(threads.map(lambda n: ledger.claim(b"%d" % (n // 8), now, now + 60), range(400))) == 50


def test_an_expired_claim_or_timestamp_can_be_taken_again(ledger):
    now = time.time()
    ledger.claim(b"key", now, now + 0.05)
    ledger.reserve(b"key", START, 1, 0.05)
    time.sleep(1.1)  # SQLite sweeps once a second
    ledger.reserve(b"other", START + 1, 1, 0.05)
    assert ledger.claim(b"key", time.time(), time.time() + 60)
    assert ledger.reserve(b"key", START, 1, 60) == START


def test_a_copy_of_a_ledger_remembers_its_timestamps(ledger):
    ledger.reserve(b"key", START, 1, 60)
    assert copy.deepcopy(ledger) is ledger
    with pickle.loads(pickle.dumps(ledger)) as restored:
        assert restored.reserve(b"key", START, 1, 60) == START + 1


def test_memory_forgets_past_timestamps_when_full_but_never_future_ones(monkeypatch):
    ledger, now = MemoryLedger(), [0.0]
    monkeypatch.setattr("hmac_auth_clients._ledgers.memory.time", SimpleNamespace(monotonic=lambda: now[0]))
    for _ in range(3000):
        ledger.reserve(b"busy", START, 1, 60)
    for number in range(100_000):
        now[0] = number / 50_000
        ledger.reserve(b"%d" % number, START + int(now[0] * 1000), 1, 60)
    assert sum(map(len, ledger._keys_at.values())) < 21_000
    assert ledger.reserve(b"busy", START + 2000, 1, 60) == START + 3000


def run_burst(relay, ledger, method, calls):
    with get_context("spawn").Manager() as manager, children(method, 4) as pool:
        barrier = manager.Barrier(4)
        workers = [pool.submit(burst, relay.url, ledger, barrier, calls // 4) for _ in range(4)]
        return [status for worker in workers for status in worker.result()]


@pytest.mark.parametrize(
    ("ledger", "method"),
    [
        ("sqlite", "spawn"),
        ("sqlite", "fork"),
        pytest.param("redis", "spawn", marks=pytest.mark.full_only),
        ("redis", "fork"),
    ],
    indirect=["ledger"],
)
def test_four_workers_with_a_ledger_see_no_rejection(relay, ledger, method, scaled):
    ledger.reserve(b"opened before the fork", START, 1, 60)
    assert run_burst(relay, ledger, method, scaled(1000)) == [200] * scaled(1000)
    assert relay.verdicts == ["accepted"] * scaled(1000)


@pytest.mark.full_only
def test_four_workers_with_no_ledger_mostly_get_through(relay):
    assert run_burst(relay, None, "spawn", 1000).count(200) >= 950


class Spy(MemoryLedger):
    blocks = True

    def __init__(self):
        super().__init__()
        self.calls = []

    def reserve(self, key, *arguments):
        self.calls.append((threading.get_ident(), key))
        return super().reserve(key, *arguments)


def test_signing_asks_the_ledger_once_and_not_at_all_for_a_scheme_with_a_nonce(client, relay, serve):
    spy, now = Spy(), time.time()
    client.send(client.auth(BLUEFIN, ledger=spy), "GET", serve("bluefin").url)
    assert spy.calls == []
    client.send(client.auth(BLOONIO, ledger=spy, clock=lambda: now), "GET", relay.url)
    [(thread, key)] = spy.calls
    assert (thread != threading.get_ident(), len(key)) == (client.is_async, 16)


def use_up_half_the_window(scheme, now):
    auth, request = (
        RequestsAuth(scheme, clock=lambda: now),
        requests.Request("GET", "http://a.test/").prepare(),
    )
    for _ in range(int(scheme.window * 1000 / 2) + 1):
        auth(request)


def test_equal_calls_wait_when_their_timestamps_have_run_too_far_ahead(client, relay, monkeypatch, scaled):
    class Narrowed(Bloonio):
        def __init__(self, *credentials):
            super().__init__(*credentials)
            self.window = scaled(self.window)

    scheme = Narrowed(KEY_ID, SECRET)
    now, waits = int(time.time()), []

    async def sleep(self, seconds):
        waits.append(("async" if self.is_async else "sync", round(seconds, 3)))

    for kind in (SYNC, ASYNC):
        monkeypatch.setattr(type(kind), "sleep", sleep)
    use_up_half_the_window(scheme, now)
    assert waits == []
    for _ in range(2):
        client.send(client.auth(scheme, clock=lambda: now), "GET", relay.url)
    assert waits == [("async" if client.is_async else "sync", wait) for wait in (0.001, 0.002)]
    assert relay.verdicts == ["accepted"] * 2


def test_a_key_that_is_released_and_claimed_again_keeps_its_new_expiry(ledger):
    assert ledger.claim(b"key", 0, 10)
    ledger.release(b"key")
    assert ledger.claim(b"key", 5, 100)
    with pickle.loads(pickle.dumps(ledger)) as restored:
        assert not any(each.claim(b"key", 20, 100) for each in (ledger, restored))


def test_a_turn_has_one_owner_who_alone_can_renew_or_end_it(ledger):
    assert [ledger.take_turn(b"key", owner, 60) for owner in (b"a", b"b", b"a")] == [True, False, True]
    ledger.end_turn(b"key", b"b")
    assert (ledger.take_turn(b"key", b"b", 60), ledger.take_turn(b"other", b"b", 60)) == (False, True)
    ledger.end_turn(b"key", b"a")
    assert ledger.take_turn(b"key", b"b", 0.01)
    time.sleep(0.05)
    assert ledger.take_turn(b"key", b"c", 60)


@pytest.mark.parametrize("start", [999, START, 2**62 + 1])
def test_nonces_rise_exactly_whatever_each_caller_asks_for(ledger, start):
    with ThreadPoolExecutor(8) as threads:
        nonces = list(threads.map(lambda _: ledger.next_nonce(b"key", start), range(100)))
    assert sorted(nonces) == list(range(start, start + 100))
    assert [ledger.next_nonce(b"key", asked) - start for asked in (5, start + 500, 5)] == [100, 500, 501]
    assert ledger.next_nonce(b"other", 5) == 5
