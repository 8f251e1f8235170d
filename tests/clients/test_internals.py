"""Pins each item in the adapters' `internals.py` files, so that a release which moves one is named here."""

import asyncio
import io
import socket
import sys

import aiohttp
import httpx
import httpx2
import pytest
import requests

from hmac_auth_clients._clients.aiohttp import internals as of_aiohttp
from hmac_auth_clients._clients.httpx import interception, internals as of_httpx
from hmac_auth_clients._clients.requests import internals as of_requests

from support.servers import Reply, redirect

on_httpx = pytest.mark.parametrize("module", [httpx, httpx2], ids=lambda module: module.__name__)


@on_httpx
def test_a_flow_can_find_its_client_and_tell_whether_another_auth_wraps_it(module):
    found = []

    class Looking(module.Auth):
        def sync_auth_flow(self, request):
            found.append(interception.find_caller(sys._getframe(1)))
            yield request

        async def async_auth_flow(self, request):
            found.append(interception.find_caller(sys._getframe(1)))
            yield next(self.sync_auth_flow(request))

    options = {"auth": Looking(), "transport": module.MockTransport(lambda request: module.Response(200))}
    sync_client, async_client = module.Client(**options), module.AsyncClient(**options)
    sync_client.get("http://a.test")
    asyncio.run(async_client.get("http://a.test"))
    next(Looking().sync_auth_flow(None))
    assert found == [(sync_client, False), (async_client, False), (async_client, True), (None, True)]


@on_httpx
def test_httpx_reads_the_fragment_after_the_send_and_before_it_copies_the_headers(module, relay):
    relay.replies.extend([redirect(307, "/next"), Reply()])
    request = module.Request("GET", relay.url, headers={"X-Mine": "1"})
    request.url = type("URL", (interception.Tripwire, module.URL), {})(request.url)
    request.url.trip = lambda: request.headers.pop("X-Mine", None)
    with module.Client() as client:
        client.send(request, follow_redirects=True)
    assert [seen.header("x-mine") for seen in relay.seen] == ["1", ""]


@on_httpx
def test_a_response_that_is_cut_short_is_not_read(module):
    response = module.Response(401, content=iter([b"the rest"]))
    of_httpx.set_content(response, b"start")
    assert response.read() == b"start"


def test_requests_keeps_a_requests_class_and_does_not_rewind_a_frozen_body(relay):
    class Mine(requests.PreparedRequest):
        pass

    def auth(request):
        of_requests.set_class(request, Mine)
        of_requests.forget_body_position(request)
        request.body = b"frozen"
        return request

    relay.replies.extend([redirect(307, "/next"), Reply()])
    response = requests.post(relay.url, data=io.BytesIO(b"stream"), auth=auth)
    assert (type(response.history[0].request), relay.seen[1].body) == (Mine, b"frozen")


def test_a_requests_response_can_be_inspected_and_cut_short(relay):
    relay.replies.append(Reply(headers={"Set-Cookie": "a=1"}))
    with requests.get(relay.url, stream=True) as response:
        assert of_requests.cookie_source(response.raw).msg["Set-Cookie"] == "a=1"
        assert not of_requests.is_read(response)
        of_requests.set_content(response, b"start")
        assert (of_requests.is_read(response), response.content) == (True, b"start")


def test_aiohttps_hops_share_one_list_and_a_body_can_be_put_back(relay):
    lists = []

    async def note(request, handler):
        lists.append(of_aiohttp.traces_of(request))
        return await handler(request)

    async def main():
        async with aiohttp.ClientSession(middlewares=[note]) as session:
            (await session.get(relay.url)).release()
            response = await session.get(relay.url)
            of_aiohttp.unread(response, await response.content.read(1))
            of_aiohttp.set_history(response, [response])
            return await response.read(), response.history == (response,)

    relay.replies.extend([redirect(307, "/next"), Reply(), Reply()])
    assert asyncio.run(main()) == (b"ok", True)
    assert lists[0] is lists[1] is not lists[2]


def test_an_aiohttp_payload_reports_the_size_that_we_give_it_and_needs_no_closing():
    class Plain(aiohttp.Payload):
        write = decode = None

    payload = Plain(b"")
    assert (payload.size, payload.autoclose) == (None, False)
    of_aiohttp.describe_payload(payload, 7)
    assert (payload.size, payload.autoclose) == (7, True)


def test_urllib3_sends_the_user_agent_that_we_expect_on_the_socket_that_we_find(relay):
    relay.replies.append(Reply(body=iter([b"a stream"])))
    with requests.get(relay.url, headers={"User-Agent": None}, stream=True) as response:
        with socket.fromfd(of_requests.fileno_of(response.raw), socket.AF_INET, socket.SOCK_STREAM) as found:
            assert found.getpeername()[1] == relay.port
    assert relay.seen[0].header("user-agent") == of_requests.default_user_agent()
    assert ("future" in relay.seen[0].header("user-agent")) is of_requests.IS_URLLIB3_FUTURE
