"""Random sequences of calls that take turns, judged by what reaches the server.

Each seed makes a few calls from tasks and threads, on one key. Its calls meet slow answers, refusals,
redirects, hangs, cancellations, a new key, and waits below the auth. With a ledger, another process competes
for the key too. To choose the seeds, set a range such as `TURN_SEEDS=0:2000`.
"""

import asyncio
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise

import aiohttp
import httpx
import pytest
import requests

from hmac_auth_clients import (
    AiohttpAuth,
    HttpxAuth,
    MemoryLedger,
    RequestsAuth,
    Rotating,
    SigningAdapter,
    SqliteLedger,
    TurnTimeout,
)
from hmac_auth_clients._ledgers.base import hashed_key
from hmac_auth_clients._signer import ledger_lease, turn_queue

from support.stores import Store
from support.turns import Arrival, ScriptedKraken, new_key, now, set_lease

LEASE = 0.4
TIMEOUT = 0.75 * LEASE  # of a call that the server leaves hanging
SLACK = 0.15 * LEASE  # what a rule allows for the time that the program itself takes
AT_ONCE = 8  # seeds, which spend most of their time asleep

ASYNC, SYNC = ["httpx", "aiohttp"], ["httpx in a thread", "requests in a thread"]
FATES = {"plain": 4, "refuse": 2, "redirect": 2, "revoke": 1, "drop": 1, "hang": 1, "cancel": 1, "hook": 1}
# The seconds for which a request is held below the auth: none, a few, nearly a lease, or more than one.
HOLDS = {0: 6, 0.25 * LEASE: 2, 0.8 * LEASE: 1, 1.3 * LEASE: 1, 2.3 * LEASE: 1}


@dataclass
class Call:
    name: str
    client: str
    fate: str
    held: float
    slow: float
    made_at: float = 0.0
    released_at: float = 0.0
    ended_at: float = 0.0
    error: BaseException | None = None

    @property
    def form(self):
        action = {"hook": "redirect", "cancel": ""}.get(self.fate, self.fate)
        return {"n": self.name, "do": action, "slow": self.slow}

    def hold(self):
        """Return the seconds for which to hold a request below the auth. Only the first is held."""
        if self.released_at:
            return 0
        self.released_at = now() + self.held
        return self.held

    @property
    def is_given_up(self):
        return self.fate in ("drop", "hang", "cancel")


def choose(chance, weights):
    return chance.choices(list(weights), list(weights.values()))[0]


def calls_for(chance):
    calls, has_an_outage = [], chance.random() < 0.2
    for number in range(chance.randint(3, 7)):
        fate = "hang" if has_an_outage and number < 2 else choose(chance, FATES)
        if fate == "revoke" and any(call.fate == fate for call in calls):
            fate = "plain"
        client = chance.choice(ASYNC if fate == "cancel" else ASYNC + SYNC)
        held = 0 if has_an_outage else choose(chance, HOLDS)
        calls.append(Call(chr(97 + number), client, fate, held, chance.choice([0, 0, 0.4 * LEASE])))
    return calls


class Story:
    """The calls of one seed, and what became of them."""

    def __init__(self, seed, stack, folder):
        self.chance = chance = random.Random(seed)
        self.calls, self.keys = calls_for(chance), [new_key(), new_key()]
        self.kraken = stack.enter_context(ScriptedKraken())
        sqlite = SqliteLedger(folder / f"{os.urandom(8).hex()}.db", timeout=10)
        self.ledger = chance.choice([None, MemoryLedger(), stack.enter_context(sqlite)])
        is_rotated = any(call.fate == "revoke" for call in self.calls)
        store = Store(*self.keys, before=lambda: time.sleep(0.2 * LEASE * (store.reads > 1)))
        self.scheme = Rotating(store.load) if is_rotated else self.keys[0]
        self.has_a_rival = self.ledger is not None and not is_rotated and chance.random() < 0.5
        self.longest_stall, self.is_over = 0.0, threading.Event()

    async def run(self):
        # The calls in threads can fill this executor, as they can a real program's.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2))
        others = [threading.Thread(target=self.be_a_rival)] * self.has_a_rival
        watching, tasks = asyncio.create_task(self.watch_for_stalls()), []
        for thread in others:
            thread.start()
        for call in self.calls:
            tasks.append(asyncio.create_task(self.make(call)))
            while not (call.made_at or call.ended_at):  # noqa: ASYNC110 (another thread may set these)
                await asyncio.sleep(0.002)
            await asyncio.sleep(0.02)
            if call.fate == "cancel":
                asyncio.get_running_loop().call_later(self.chance.uniform(0, LEASE), tasks[-1].cancel)
        await asyncio.wait(tasks)
        self.is_over.set()
        await watching
        for thread in others:
            thread.join()

    async def watch_for_stalls(self):
        while not self.is_over.is_set():
            began = now()
            await asyncio.sleep(0.005)
            self.longest_stall = max(self.longest_stall, now() - began)

    def be_a_rival(self):
        """Take turns with the key as a worker in another process does, whose clock is ahead."""
        key, owner, ledger = self.ledger_keys()[0], b"the rival", self.ledger
        line = hashed_key(key + b"next in line")
        while not self.is_over.wait(0.02):
            if ledger.take_turn(line, owner, 0.25) and ledger.take_turn(key, owner, LEASE):
                ledger.end_turn(line, owner)
                nonce = ledger.next_nonce(key, round(time.time() * 1000) + 5000)
                self.kraken.check_nonce(Arrival("rival", self.keys[0].key_id, nonce, now()))
                time.sleep(0.1 * LEASE)
                ledger.end_turn(key, owner)
        ledger.end_turn(line, owner)

    def ledger_keys(self):
        return [hashed_key(key.key_tag + b"rising nonce") for key in self.keys]

    async def make(self, call):
        try:
            if call.client in SYNC:
                send = self.with_requests if call.client.startswith("requests") else self.with_httpx
                await asyncio.to_thread(send, call)
            else:
                await (self.with_aiohttp if call.client == "aiohttp" else self.with_async_httpx)(call)
        except BaseException as error:
            call.error = error
        call.ended_at = now()

    def auth(self, auth_class, call):
        def clock():  # an auth first reads its clock just before the call joins the queue
            call.made_at = call.made_at or now()
            return time.time()

        return auth_class(self.scheme, ledger=self.ledger, clock=clock)

    def options(self, call):
        return {"data": call.form, "timeout": TIMEOUT if call.fate == "hang" else 20}

    def with_httpx(self, call):
        class Holding(httpx.HTTPTransport):
            def handle_request(self, request):
                time.sleep(call.hold())
                return super().handle_request(request)

        def hook(response):
            if call.fate == "hook" and response.status_code == 307:
                client.post(self.kraken.private, data={"n": f"{call.name}'s hook"})

        hooks = {"response": [hook]}
        with httpx.Client(auth=self.auth(HttpxAuth, call), transport=Holding(), event_hooks=hooks) as client:
            client.post(self.kraken.private, follow_redirects=True, **self.options(call))

    def with_requests(self, call):
        class Holding(SigningAdapter):
            def send(self, *arguments, **options):
                time.sleep(call.hold())
                return super().send(*arguments, **options)

        def hook(response, **options):
            if call.fate == "hook" and response.status_code == 307:
                session.post(self.kraken.private, data={"n": f"{call.name}'s hook"})

        with requests.Session() as session:
            session.auth, session.hooks = self.auth(RequestsAuth, call), {"response": [hook]}
            session.mount("http://", Holding())
            session.post(self.kraken.private, **self.options(call))

    async def with_async_httpx(self, call):
        class Holding(httpx.AsyncHTTPTransport):
            async def handle_async_request(self, request):
                await asyncio.sleep(call.hold())
                return await super().handle_async_request(request)

        async def hook(response):
            if call.fate == "hook" and response.status_code == 307:
                await client.post(self.kraken.private, data={"n": f"{call.name}'s hook"})

        auth = self.auth(HttpxAuth, call)
        async with httpx.AsyncClient(
            auth=auth, transport=Holding(), event_hooks={"response": [hook]}
        ) as client:
            await client.post(self.kraken.private, follow_redirects=True, **self.options(call))

    async def with_aiohttp(self, call):
        async def holding(request, handler):
            await asyncio.sleep(call.hold())
            return await handler(request)

        options = self.options(call)
        options["timeout"] = aiohttp.ClientTimeout(sock_read=options["timeout"])
        async with aiohttp.ClientSession(middlewares=[self.auth(AiohttpAuth, call), holding]) as session:
            await (await session.post(self.kraken.private, **options)).read()


def longest_quiet(story, call, arrival):
    """The longest time with no request at the server, from the end of the call's hold until it arrived."""
    lasts = {each.name: TIMEOUT if each.fate == "hang" else each.slow for each in story.calls}
    busy_until, longest = call.released_at, 0
    for each in story.kraken.arrivals[: story.kraken.arrivals.index(arrival) + 1]:
        longest = max(longest, each.at - busy_until)
        busy_until = max(busy_until, each.at + lasts.get(each.name, 0))
    return longest


def broken_rules(story):
    """Yield a line for each way in which the story breaks a rule."""
    calls, ran = story.calls, story.kraken.ran
    arrivals = {
        call.name: [each for each in story.kraken.arrivals if each.name == call.name] for call in calls
    }

    # 1. Calls run once each, in the order in which they were made, unless a lease has lapsed. It may lapse
    # for a call that is held, and for one whose hook must wait for a call that was held.
    is_any_held = any(call.held for call in calls)
    may_lapse = [call for call in calls if call.held or (call.fate == "hook" and is_any_held)]
    in_order = [call.name for call in calls if not (call in may_lapse or call.is_given_up)]
    if [name for name in ran if name in in_order] != [name for name in in_order if name in ran]:
        yield f"the calls ran as {ran}"
    for call in calls:
        has_no_retry_left = [each.verdict for each in arrivals[call.name]] == ["scripted", "key"]
        is_excused = call.is_given_up or isinstance(call.error, TurnTimeout) or has_no_retry_left
        if ran.count(call.name) > 1 or not (is_excused or (call.name in ran and not call.error)):
            yield f"{call.name} ran {ran.count(call.name)} times, and ended with {call.error!r}"

    # 2. A call fails unsent if the vendor was silent while it waited, and not otherwise.
    for call in calls:
        lost = [each for each in calls if each.is_given_up and each.ended_at > call.made_at - SLACK]
        if isinstance(call.error, TurnTimeout) and len(lost) < 2:
            yield f"{call.name} timed out with no outage"
    if not is_any_held:
        for first, second in pairwise(call for call in calls if arrivals[call.name]):
            if not first.fate == second.fate == "hang":
                continue
            for call in calls[calls.index(second) + 1 :]:
                silent_since = max(call.made_at, arrivals[first.name][0].at)
                waited = (
                    call.made_at < first.ended_at - SLACK and second.ended_at - silent_since > LEASE + SLACK
                )
                if waited and arrivals[call.name]:
                    yield f"{call.name} went out after an outage"

    # 3. No request leaves out of turn. Only one that its caller has given up may be passed on the way.
    given_up = {call.name for call in calls if call.is_given_up}
    if refused := [name for name in story.kraken.refused if name not in given_up]:
        yield f"the nonces of {refused} were refused"

    # Nor does a request that has a connection wait out the lease of one that is still held. On requests, the
    # turn of a held request can't be taken.
    if not any(call.held and call.client.startswith("requests") for call in calls):
        for call in calls:
            if (
                call.held
                and arrivals[call.name]
                and longest_quiet(story, call, arrivals[call.name][0]) > LEASE / 2
            ):
                yield f"{call.name} waited although nothing was in flight"

    # 4. The calls leave nothing behind, and the ledger knows each nonce that was sent.
    for key, scheme in zip(story.ledger_keys(), story.keys, strict=True):
        give_up_at = now() + 2 * SLACK
        while turn_queue.queue_of(key) and now() < give_up_at:
            time.sleep(0.002)
        if turn_queue.queue_of(key):
            yield "a place was left in the queue"
        if ledger := story.ledger:
            if not all(
                ledger.take_turn(each, b"judge", 1) for each in (key, hashed_key(key + b"next in line"))
            ):
                yield "a lease was left in the ledger"
            if ledger.next_nonce(key, 1) <= story.kraken.last_nonces.get(scheme.key_id, 0):
                yield "the ledger is behind the vendor"


def failure_of(seed, folder):
    # The leases are real time. If this machine has stalled for a good part of one, that alone can break a
    # rule, so the seed is run again.
    for _ in range(8):
        with ExitStack() as stack:
            story = Story(seed, stack, folder)
            asyncio.run(story.run())
            broken = list(broken_rules(story))
        if not broken or story.longest_stall < SLACK:
            break
    calls = [
        (call.name, call.client, call.fate, round(call.held, 2), round(call.slow, 2)) for call in story.calls
    ]
    arrivals = [
        (each.name, round(each.at - story.calls[0].made_at, 2), each.verdict)
        for each in story.kraken.arrivals
    ]
    return broken and f"seed {seed}: {broken}; {type(story.ledger).__name__}; {calls}; {arrivals}"


# aiohttp leaves a new connection open if its call is cancelled before the request has been written.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.timeout(1800)
def test_no_random_sequence_of_calls_breaks_a_rule(monkeypatch, tmp_path, scaled):
    set_lease(monkeypatch, LEASE)
    monkeypatch.setattr(ledger_lease, "_NEXT_IN_LINE_LEASE", 600)  # so that one which is left behind shows
    seeds = range(*map(int, os.environ.get("TURN_SEEDS", f"0:{scaled(240)}").split(":")))
    with ThreadPoolExecutor(AT_ONCE) as threads:
        failures = list(filter(None, threads.map(lambda seed: failure_of(seed, tmp_path), seeds)))
    assert not failures, "\n".join(failures)
