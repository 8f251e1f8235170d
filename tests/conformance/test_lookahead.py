"""Looking at a rejection is bounded in time and memory, and the caller still gets all of it."""

import asyncio
import gzip
import threading
import tracemalloc
import zlib
from contextlib import asynccontextmanager

import aiohttp
import anyio
import brotli
import httpx
import pytest
import requests
import zstandard

from hmac_auth_clients import HttpxAuth, RequestsAuth
from hmac_auth_clients._clients import lookahead
from hmac_auth_clients._clients.decoding import decoded_start

from support.clients import CLIENTS, HTTPX, IS_URLLIB3_FUTURE, only
from support.schemes import BLOONIO
from support.servers import AUTHORITY, Reply
from support.vendors import scheme_of


@pytest.fixture(autouse=True)
def _less_patience(monkeypatch):
    monkeypatch.setattr(lookahead, "_TIMEOUT", 0.3)


@asynccontextmanager
async def streamed(client, url, scheme=BLOONIO):
    """The status, and a coroutine function that reads the body."""
    auth = client.auth(scheme)

    async def at_once(read):
        return read()

    if client is CLIENTS["aiohttp"]:
        async with aiohttp.ClientSession(middlewares=[auth]) as session, session.get(url) as response:
            yield response.status, response.read
    elif client is CLIENTS["requests"]:
        with requests.get(url, auth=auth, stream=True) as response:  # noqa: ASYNC210
            yield response.status_code, lambda: at_once(lambda: response.content)
    elif client.is_async:
        async with client.module.AsyncClient(auth=auth, timeout=60) as session:
            async with session.stream("GET", url) as response:
                yield response.status_code, response.aread
    else:
        with client.module.stream("GET", url, auth=auth, timeout=60) as response:
            yield response.status_code, lambda: at_once(response.read)


@pytest.fixture
def held_back(relay):
    """Scripts a 401 whose end the server holds back until the test lets it go."""
    go_on, gave_up = threading.Event(), []

    def script(start, *, trickle, status=401, headers=None, server=relay):
        def chunks():
            yield start
            for _ in range(400):
                if go_on.wait(0.05):
                    break
                if trickle:
                    yield b" "
            else:
                gave_up.append(True)
            yield b"end"

        server.replies.append(Reply(status, chunks(), headers or {}))
        return go_on

    yield script
    go_on.set()
    assert not gave_up


@pytest.mark.parametrize("trickle", [True, False], ids=["trickles", "stalls"])
@pytest.mark.parametrize("then", ["read", "close"])
def test_a_slow_rejection_is_handed_over_before_its_end(client, relay, held_back, trickle, then):
    go_on = held_back(b"start", trickle=trickle)

    async def main():
        async with streamed(client, relay.url) as (status, read):
            assert status == 401
            if then == "read":
                go_on.set()
                assert (await read()).replace(b" ", b"") == b"startend"

    anyio.run(main, backend=getattr(client, "backend", None) or "asyncio")


def test_a_stream_of_events_is_not_held_back_to_look_for_an_error_code(client, relay, held_back, monkeypatch):
    monkeypatch.setattr(lookahead, "_TIMEOUT", 60)
    go_on = held_back(b"data: ", trickle=False, status=200, headers={"Content-Type": "text/event-stream"})

    async def main():
        async with streamed(client, relay.url, scheme_of("TencentCloud")) as (_, read):
            go_on.set()
            return await read()

    assert anyio.run(main, backend=getattr(client, "backend", None) or "asyncio") == b"data: end"


@pytest.mark.skipif(not IS_URLLIB3_FUTURE, reason="only urllib3-future makes requests speak HTTP/2")
def test_closing_a_stalled_rejection_on_http2_neither_waits_nor_breaks_the_connection(
    serve, held_back, running
):
    server, session = serve("bloonio", http2=True), running(requests.Session())
    go_on = held_back(b"start", trickle=False, server=server)
    options = {"auth": RequestsAuth(BLOONIO), "verify": running(AUTHORITY.cert_pem.tempfile())}
    session.get(server.url, stream=True, **options).close()
    assert ([seen.version for seen in server.seen], len(server.connections)) == (["HTTP/2"], 1)
    go_on.set()
    assert session.get(server.url, **options).status_code == 200


def test_nor_does_it_wait_where_a_shutdown_wakes_no_read_as_on_windows(relay, held_back, monkeypatch):
    monkeypatch.setattr("socket.socket.shutdown", lambda *arguments: None)
    held_back(b"start", trickle=False)  # which fails the test if the server has to give up first
    response = requests.get(relay.url, stream=True, auth=RequestsAuth(BLOONIO))
    response.close()
    monkeypatch.undo()
    assert response.status_code == 401


def test_a_rejection_that_stalls_after_its_reason_is_retried_on_a_pool_of_one(client, relay, held_back):
    held_back(b"replay detected", trickle=False)
    assert client.send(client.auth(BLOONIO), "GET", relay.url, pool=1).history == [401]


@only("httpx-asyncio", "httpx-trio", "aiohttp")
def test_a_call_that_is_cancelled_while_its_rejection_is_read_leaves_no_task(
    client, relay, held_back, monkeypatch
):
    monkeypatch.setattr(lookahead, "_TIMEOUT", 60)
    held_back(b"start", trickle=False)

    async def main():
        before = len(anyio.get_running_tasks())
        with anyio.move_on_after(0.3) as scope:
            async with streamed(client, relay.url):
                pass
        await anyio.sleep(0.01)
        return scope.cancelled_caught, len(anyio.get_running_tasks()) - before

    assert anyio.run(main, backend=getattr(client, "backend", None) or "asyncio") == (True, 0)


def test_a_stream_that_is_not_on_a_socket_is_read_in_place_and_for_a_bounded_time():
    async def endless():
        while True:
            await asyncio.sleep(0.05)
            yield b" "

    async def main():
        transport = httpx.MockTransport(lambda request: httpx.Response(401, content=endless()))
        async with httpx.AsyncClient(auth=HttpxAuth(BLOONIO), transport=transport) as client:
            async with client.stream("GET", "http://a.test") as response:
                return response.status_code

    assert asyncio.run(main()) == 401


def raw_deflate(data):
    return zlib.compress(data, wbits=-15)


PACKERS = {
    "br": lambda data: brotli.compress(data, quality=4, lgwin=24),
    "zstd": zstandard.compress,
    "deflate": zlib.compress,
    "Deflate": raw_deflate,
    "gzip, gzip": lambda data: gzip.compress(gzip.compress(data, 1)),
}


@only("httpx", "httpx2-asyncio", "requests")
@pytest.mark.parametrize("coding", PACKERS)
def test_a_rejection_that_is_a_compression_bomb_is_retried_without_being_unpacked(client, relay, coding):
    body = PACKERS[coding](b"replay detected" + b" " * 50_000_000)
    relay.replies.append(Reply(401, body, {"Content-Encoding": coding}))
    tracemalloc.start()
    try:
        result = client.send(client.auth(BLOONIO), "GET", relay.url)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (result.history, peak < 16_000_000) == ([401], True)


def test_a_brotli_library_with_no_output_limit_is_fed_by_the_byte(monkeypatch):
    class Old:
        def __init__(self, inner=brotli.Decompressor):
            self.process = inner().process

    monkeypatch.setattr(brotli, "Decompressor", Old)
    assert decoded_start(PACKERS["br"](b"start" + b" " * 1_000_000), "br") == b"start".ljust(65536)


@only(*HTTPX)
def test_a_timeout_while_a_rejection_is_read_raises_the_clients_own_error(client, relay, held_back):
    held_back(b"start", trickle=False)
    with pytest.raises(client.timeout_error):
        client.send(client.auth(BLOONIO), "GET", relay.url, timeout=0.2)


@only("httpx", "requests")
def test_closing_a_stalled_rejection_ends_the_thread_that_reads_it(client, relay, held_back):
    async def main():
        others = set(threading.enumerate())
        async with streamed(client, relay.url):
            return [each for each in set(threading.enumerate()) - others if each.name == "hmac-auth-clients"]

    held_back(b"start", trickle=False)
    [reader] = anyio.run(main)
    reader.join(10)
    assert not reader.is_alive()
