"""A response hook that raises does not cost a call its retry, provided that the retry is safe."""

import asyncio
import itertools

import aiohttp
import anyio
import httpx
import pytest
import requests

from hmac_auth_clients import Bloonio, HttpxAuth, Rotating

from support.checkers import KEY_ID
from support.clients import CLIENTS, HTTPX, only
from support.schemes import BLOONIO
from support.servers import Reply
from support.stores import Store
from support.tables import row, table

on_httpx = only(*HTTPX)


def raise_for_status(response):
    response.raise_for_status()


def send(client, auth, url, *hooks, method="POST", request_hooks=(), **options):
    """Makes a call with these response hooks on httpx or httpx2, and returns its response."""

    def awaitable(hook):
        async def run(argument):
            hook(argument)

        return run if client.is_async else hook

    async def main():
        async with client.module.AsyncClient(**options) as session:
            return await session.request(method, url)

    named = {"request": request_hooks, "response": hooks}
    options |= {"auth": auth, "event_hooks": {name: [*map(awaitable, each)] for name, each in named.items()}}
    if client.is_async:
        return anyio.run(main, backend=client.backend)
    with client.module.Client(**options) as session:
        return session.request(method, url)


@pytest.mark.parametrize("retry", [True, "safe"])
def test_a_wrong_clock_is_cured_under_raise_for_status_on_every_client(client, scheme, server, retry):
    async def with_aiohttp():
        async with aiohttp.ClientSession(middlewares=[auth], raise_for_status=True) as session:
            await session.post(server.url)

    server.skew, auth = 1200, client.auth(scheme, retry=retry)
    if client is CLIENTS["aiohttp"]:
        asyncio.run(with_aiohttp())
    elif client is CLIENTS["requests"]:
        requests.post(server.url, auth=auth, hooks={"response": lambda each, **_: each.raise_for_status()})
    else:
        send(client, auth, server.url, raise_for_status)
    assert server.verdicts == ["stale", "accepted"]


@on_httpx
def test_the_hooks_up_to_the_one_that_raises_see_the_rejection(client, relay):
    relay.skew, before, after = 1200, [], []
    response = send(client, client.auth(BLOONIO), relay.url, before.append, raise_for_status, after.append)
    assert (before, after) == ([*response.history, response], [response])
    assert response.history[0].json() == {"message": "timestamp out of window"}


@on_httpx
def test_the_hooks_judge_the_answer_to_the_retry(client, relay):
    relay.reject_next("stale")
    relay.replies.append(Reply(404))
    with pytest.raises(client.module.HTTPStatusError, match="404"):
        send(client, client.auth(BLOONIO), relay.url, raise_for_status)


@on_httpx
def test_a_new_key_is_tried_too(client, relay):
    rotating = Rotating(Store(Bloonio(KEY_ID, "the old secret"), BLOONIO).load)
    send(client, client.auth(rotating), relay.url, raise_for_status)
    assert relay.verdicts == ["forged", "accepted"]


@on_httpx
def test_a_replay_is_retried_with_the_idempotency_key_that_made_it_safe(client, relay):
    def set_a_new_key(request):
        request.headers["Idempotency-Key"] = str(next(keys))

    keys = itertools.count()
    relay.reject_next("replayed")
    send(client, client.auth(BLOONIO), relay.url, raise_for_status, request_hooks=[set_a_new_key])
    assert [seen.header("idempotency-key") for seen in relay.seen] == ["0", "0"]


@on_httpx
@table(
    row("a POST that may have run", refusal="replayed"),
    row("a wrong key", refusal="forged"),
    row("no retry", retry=False),
    row("max_redirects=0", options={"max_redirects": 0}),
    refusal="stale",
    retry=True,
    options={},
)
def test_otherwise_the_hooks_error_is_raised(client, relay, refusal, retry, options):
    relay.reject_next(refusal)
    with pytest.raises(client.module.HTTPStatusError, match="401"):
        send(client, client.auth(BLOONIO, retry=retry), relay.url, raise_for_status, **options)
    assert len(relay.seen) == 1


@on_httpx
@pytest.mark.parametrize("error", [type("SoftTimeLimitExceeded", (Exception,), {}), asyncio.CancelledError])
def test_a_deadline_or_a_cancellation_in_a_hook_ends_the_call(client, relay, error):
    def hook(response):
        raise error

    relay.skew = 1200
    with pytest.raises(BaseException) as raised:  # noqa: PT011 (trio wraps it in a group)
        send(client, client.auth(BLOONIO), relay.url, hook)
    assert (raised.errisinstance(error) or raised.group_contains(error), len(relay.seen)) == (True, 1)


def test_so_it_is_after_a_hook_has_read_half_of_the_body(relay):
    def hook(response):
        held.append(response.iter_bytes(1))
        next(held[0])
        response.raise_for_status()

    relay.skew, held = 1200, []
    with pytest.raises(httpx.HTTPStatusError):
        send(CLIENTS["httpx"], HttpxAuth(BLOONIO), relay.url, hook)


def test_and_under_an_auth_that_wraps_ours(relay):
    class Wrapping(httpx.Auth):
        def sync_auth_flow(self, request):
            yield next(HttpxAuth(BLOONIO).sync_auth_flow(request))

    relay.skew = 1200
    with pytest.raises(httpx.HTTPStatusError):
        send(CLIENTS["httpx"], Wrapping(), relay.url, raise_for_status)
