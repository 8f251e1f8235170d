"""What only httpx and httpx2 can get wrong."""

import asyncio
import io
import threading
import time

import httpx
import httpx2
import pytest

from hmac_auth_clients import ConfigError, Httpx2Auth, HttpxAuth, SqliteLedger
from hmac_auth_clients._core.body import SpooledBody

from support.clients import CLIENTS, HTTPX, Ask, only
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import DROP, Reply, redirect
from support.vendors import scheme_of

LARGE = b"x" * 5_000_000


@pytest.fixture(params=[(httpx, HttpxAuth), (httpx2, Httpx2Auth)], ids=["httpx", "httpx2"])
def connect(request, running):
    module, auth = request.param
    return lambda scheme, **options: running(module.Client(auth=auth(scheme, retry=False), **options))


@pytest.mark.parametrize(
    "make",
    [lambda: b"small", lambda: iter([b"small"]), lambda: iter([LARGE])],
    ids=["bytes", "stream", "spooled"],
)
def test_a_request_can_be_sent_again_later(connect, scheme, server, make, spool_files):
    client = connect(scheme)
    request = client.build_request("POST", server.url, content=make())
    assert [client.send(request).status_code for _ in range(3)] == [200] * 3
    assert len({seen.body for seen in server.seen}) == 1
    assert not set(request.headers) & set(server.rules.headers)
    del request
    assert spool_files() == []


def test_the_request_of_a_response_or_of_an_error_can_be_sent_again(connect, relay):
    client, events = connect(BLOONIO), []
    relay.replies.append(DROP)
    with pytest.raises(Exception, match="disconnected") as raised:
        client.post(relay.url, content=b"1", extensions={"trace": lambda event, info: events.append(event)})
    client.send(client.send(raised.value.request).request)
    assert relay.verdicts == ["accepted"] * 3
    assert events.count("http11.send_request_headers.started") == 3


def test_a_failed_call_removes_its_spool_file_and_sending_it_again_says_so(connect, relay, spool_files):
    client = connect(BLOONIO)
    relay.replies.append(DROP)
    request = client.build_request("POST", relay.url, content=io.BytesIO(LARGE))
    with pytest.raises(Exception, match="disconnected"):
        client.send(request)
    assert spool_files() == []
    with pytest.raises(ConfigError, match="build the request again"):
        client.send(request)
    assert len(relay.seen) == 1


@pytest.mark.parametrize("stage", ["spooling", "waiting"])
def test_a_cancelled_call_removes_its_spool_file(relay, spool_files, stage):
    relay.replies.append(Reply(delay=1))

    async def chunks():
        yield LARGE
        if stage == "spooling":
            await asyncio.Event().wait()

    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(BLOONIO)) as client:
            task = asyncio.create_task(client.post(relay.url, content=chunks()))
            while not (relay.seen if stage == "waiting" else spool_files()):  # noqa: ASYNC110
                await asyncio.sleep(0.005)
            task.cancel()
            await asyncio.wait([task])
            for _ in range(2000):  # a worker thread that is still writing closes the file when its write ends
                if not spool_files():
                    break
                await asyncio.sleep(0.005)
            return task.cancelled(), spool_files()

    assert asyncio.run(main()) == (True, [])


@only("httpx-asyncio", "httpx-trio", "aiohttp")
def test_a_large_body_is_hashed_and_read_away_from_the_loop(client, scheme, server, monkeypatch):
    threads, loop_threads = set(), set()
    for name in ("append", "_read"):
        original = getattr(SpooledBody, name)
        monkeypatch.setattr(
            SpooledBody, name, lambda *args, run=original: threads.add(threading.get_ident()) or run(*args)
        )
    auth = client.auth(scheme, on_event=lambda event: loop_threads.add(threading.get_ident()))
    client.send(auth, "POST", server.url, client.stream_of([b"y" * 50_000] * 120))
    assert (server.verdicts, loop_threads) == (["accepted"], {threading.get_ident()})
    assert threads
    assert not threads & loop_threads


@only(*HTTPX)
def test_the_users_trace_and_extensions_serve_every_hop_and_the_retry(client, relay):
    seen = []

    def trace(event, info):
        if event == "http11.send_request_headers.started":
            seen.append(info["request"].extensions["mine"])

    async def atrace(event, info):
        trace(event, info)

    relay.replies.append(redirect(302, "/next"))
    relay.reject_next("stale")
    extensions = {"trace": atrace if client.is_async else trace, "mine": 7}
    result = client.send(client.auth(BLOONIO), "GET", relay.url, extensions=extensions)
    assert seen == [7, 7, 7]
    assert result.response.request.extensions["trace"] is extensions["trace"]
    assert result.response.request.headers["X-Bloonio-Signature"] == relay.seen[-1].header(
        "x-bloonio-signature"
    )
    assert result.response.history[1].elapsed.total_seconds() > 0


@pytest.mark.parametrize("status", [200, 401])
def test_a_streamed_response_reaches_the_caller_unconsumed(connect, relay, status):
    relay.replies.append(Reply(status, iter([b"a", b"b"])))
    with connect(BLOONIO).stream("GET", relay.url) as response:
        assert not response.is_stream_consumed
        assert b"".join(response.iter_raw()) == b"ab"


@pytest.mark.parametrize("vendor", ["bluefin", "aws"])
@pytest.mark.parametrize("change", ["url", "body", "header"])
def test_what_a_request_hook_changes_is_signed(scheme, server, change):
    def hook(request):
        if change == "url":
            request.url = request.url.copy_add_param("added", "1")
        elif change == "body":
            request.stream = httpx.ByteStream(b"54321")
        else:
            request.headers["Accept"] = "text/plain"

    with httpx.Client(auth=HttpxAuth(scheme, retry=False), event_hooks={"request": [hook]}) as client:
        client.post(server.url, content=b"12345")
    assert server.verdicts == ["accepted"]


def test_the_target_extension_is_what_is_signed(connect, serve):
    server = serve("bluefin")
    connect(BLUEFIN).get(server.url, extensions={"target": b"/a/../b"})
    assert [(seen.target, seen.verdict) for seen in server.seen] == [("/a/../b", "accepted")]


def test_a_transport_that_resends_gets_a_fresh_signature(relay):
    class Twice(httpx.HTTPTransport):
        def handle_request(self, request):
            super().handle_request(request).close()
            return super().handle_request(request)

    with httpx.Client(auth=HttpxAuth(BLOONIO), transport=Twice()) as client:
        client.get(relay.url)
    assert relay.verdicts == ["accepted"] * 2


def test_redirects_followed_by_hand_are_safe_on_a_transport_with_no_trace():
    hops = {"/1": "https://origin.test/2", "/2": "https://other.test/3", "/3": "https://origin.test/4"}
    seen = []

    def handler(request):
        seen.append(
            request.headers.get("X-Signature") and request.headers["X-App-Secret"] and request.url.path
        )
        location = hops.get(request.url.path)
        return httpx.Response(307, headers={"Location": location}) if location else httpx.Response(200)

    with httpx.Client(auth=HttpxAuth(SCHEMES["keyaux"]), transport=httpx.MockTransport(handler)) as client:
        response = client.post("https://origin.test/1", content=iter([LARGE]))
        while response.next_request:
            assert "X-App-Secret" not in response.next_request.headers
            response = client.send(response.next_request)
    assert seen == ["/1", "/2", None, None]


@only("httpx-asyncio", "httpx-trio", "httpx2-asyncio")
def test_renewing_signatures_with_a_shared_ledger_does_not_break_http2(client, serve, tmp_path, running):
    """httpcore picks a stream id before its trace event, so a trace that awaited would hand it out twice."""
    server = serve("bloonio", http2=True)
    server.routes["/"] = redirect(302, "/next")
    auth = client.auth(BLOONIO, ledger=running(SqliteLedger(tmp_path / "ledger.db")))
    client.gather(auth, [Ask("GET", server.url)] * 40)
    assert server.verdicts == ["accepted"] * 80


def test_a_sync_client_refuses_an_async_body_and_names_async_client(connect, relay):
    class Chunks:
        def __aiter__(self):
            raise AssertionError

    with pytest.raises(ConfigError, match="AsyncClient"):
        connect(BLOONIO).post(relay.url, content=Chunks())


@pytest.mark.parametrize("waited", [5, 20])
def test_on_http2_a_reserved_signature_is_kept_through_a_short_wait_only(serve, tmp_path, running, waited):
    server, now = serve("bloonio", http2=True), int(time.time())

    async def wait_for_a_stream(event, info):
        server.skew = waited

    auth = HttpxAuth(
        BLOONIO, ledger=running(SqliteLedger(tmp_path / "ledger.db")), clock=lambda: now + server.skew
    )
    CLIENTS["httpx-asyncio"].send(auth, "GET", server.url, extensions={"trace": wait_for_a_stream})
    assert [(seen.verdict, seen.timestamp == now) for seen in server.seen] == [("accepted", waited == 5)]


def test_a_request_whose_file_is_gone_is_refused_before_its_headers_are_sent(connect, relay):
    client, hooks_run = connect(scheme_of("Veracode")), []  # it signs no body, and so never reads one
    sent = client.post(relay.url, content=iter([LARGE])).request
    client.event_hooks["request"].append(hooks_run.append)
    with pytest.raises(ConfigError, match="has been removed"):
        client.send(sent)
    assert hooks_run == []


def test_a_request_hook_can_read_the_content_of_a_streamed_body(connect, relay):
    contents = []
    client = connect(BLOONIO, event_hooks={"request": [lambda request: contents.append(request.content)]})
    client.post(relay.url, content=iter([b"a", b"b"]))
    assert contents == [b"ab"]
