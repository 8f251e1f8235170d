"""Thousands of calls with unique ids, from threads and tasks, while everything that can go wrong does."""

import asyncio
import functools
import gc
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import aiohttp
import httpx
import httpx2
import pytest
import requests

from hmac_auth_clients import AiohttpAuth, Bloonio, Httpx2Auth, HttpxAuth, RequestsAuth

from support.checkers import KEY_ID, RULES, SECRET, bloonio
from support.processes import open_files
from support.servers import DROP, Reply, Server, redirect

CALLS, CLIENTS, WORKERS = 20_000, 5, 4
PADDING = b" " * 4_200_000  # enough to be spooled
CLIENT_ERRORS = (httpx.TransportError, httpx2.TransportError, requests.ConnectionError, aiohttp.ClientError)


class World:
    """The vendor and the faults. Each id decides its own fate, so a run is the same in any order."""

    def __init__(self, calls):
        self.calls = calls
        self.secret, self.clock_error = SECRET, 0
        self.paid, self.outcomes = [], {}
        self.options = {"clock": lambda: time.time() + self.clock_error}
        self._schemes = {secret: Bloonio(KEY_ID, secret) for secret in (SECRET, "rotated")}

    def scheme(self):
        return self._schemes[self.secret]

    def check(self, request):
        return bloonio(request, self.secret)

    def pay(self, request, other_origin):
        number = int(request.body[:20])
        request.body = b""  # the record need not keep the padding
        fate = random.Random(number).random()
        if request.target == "/pay" and fate < 0.05:
            return redirect(307, "/moved")
        self.paid.append(number)
        self.clock_error = (0, -1200, 0, 1200)[10 * len(self.paid) // self.calls % 4]
        if len(self.paid) > 0.45 * self.calls:
            self.secret = "rotated"
        if fate > 0.98:
            return DROP
        return redirect(303, other_origin if fate > 0.96 else "/receipt") if fate > 0.9 else Reply()

    def bodies(self, share):
        for number in range(share * self.calls // CLIENTS, (share + 1) * self.calls // CLIENTS):
            yield number, b"%20d" % number + (PADDING if number % 500 == 7 else b"")


def in_threads(world, post, share, argument):
    def call(job):
        number, body = job
        try:
            world.outcomes[number] = post(**{argument: iter([body])}).status_code
        except CLIENT_ERRORS:
            world.outcomes[number] = "error"

    with ThreadPoolExecutor(WORKERS) as threads:
        list(threads.map(call, world.bodies(share)))


async def in_tasks(world, post, share):
    async def stream(body):
        yield body

    async def work(jobs):
        for number, body in jobs:
            try:
                async with asyncio.timeout(number % 7 / 1000 if number % 25 == 7 else None):
                    world.outcomes[number] = await post(stream(body))
            except CLIENT_ERRORS:
                world.outcomes[number] = "error"
            except TimeoutError:
                world.outcomes[number] = "cancelled"

    jobs = world.bodies(share)
    await asyncio.gather(*(work(jobs) for _ in range(WORKERS)))


def with_httpx(world, url, share):
    with httpx.Client(
        auth=HttpxAuth(world.scheme, **world.options), follow_redirects=True, timeout=60
    ) as client:
        in_threads(world, functools.partial(client.post, url), share, "content")


def with_requests(world, url, share):
    with requests.Session() as session:
        session.auth, session.trust_env = RequestsAuth(world.scheme, **world.options), False
        in_threads(world, functools.partial(session.post, url, timeout=60), share, "data")


async def with_async_httpx(world, url, share, module, auth):
    async def post(body):
        return (await client.post(url, content=body)).status_code

    async with module.AsyncClient(
        auth=auth(world.scheme, **world.options), follow_redirects=True, timeout=60
    ) as client:
        await in_tasks(world, post, share)


async def with_aiohttp(world, url, share):
    async def post(body):
        async with session.post(url, data=body) as response:
            await response.read()
            return response.status

    async with aiohttp.ClientSession(middlewares=[AiohttpAuth(world.scheme, **world.options)]) as session:
        await in_tasks(world, post, share)


async def with_async_clients(world, url):
    await asyncio.gather(
        with_async_httpx(world, url, 2, httpx, HttpxAuth),
        with_async_httpx(world, url, 3, httpx2, Httpx2Auth),
        with_aiohttp(world, url, 4),
    )


def sockets():
    gc.collect()
    return {target for target in open_files() if target.startswith("socket:")}


@pytest.mark.full_only
def test_under_every_fault_no_id_is_accepted_twice_and_no_socket_or_file_leaks(spool_files):
    world, sockets_before = World(CALLS), sockets()
    with Server(replace(RULES["bloonio"], check=world.check)) as server, Server("bloonio") as other_origin:
        other_origin.routes["/"] = Reply()
        server.routes = dict.fromkeys(
            ["/pay", "/moved"], lambda request: world.pay(request, other_origin.url)
        )
        url = server.url + "/pay"
        with ThreadPoolExecutor(2) as threads:
            sync_clients = [
                threads.submit(with_httpx, world, url, 0),
                threads.submit(with_requests, world, url, 1),
            ]
            asyncio.run(with_async_clients(world, url))
            for future in sync_clients:
                future.result()

    outcomes, verdicts = Counter(world.outcomes.values()), Counter(server.verdicts)
    print(outcomes, verdicts)
    assert len(world.paid) == len(set(world.paid))
    assert {number for number, outcome in world.outcomes.items() if outcome == 200} <= set(world.paid)
    assert outcomes.total() == CALLS
    assert outcomes[200] > 18_500
    assert outcomes.keys() <= {200, 401, "error", "cancelled"}
    assert min(outcomes["error"], outcomes["cancelled"], verdicts["stale"]) > 0
    assert (world.secret, verdicts["unsigned"], set(other_origin.verdicts)) == ("rotated", 0, {"unsigned"})
    assert (sockets() - sockets_before, spool_files()) == (set(), [])
