"""Transports and adapters of the user's own, and httpx's event hooks."""

import asyncio
import copy
import pickle
import time

import httpx
import httpx2
import pytest
import requests

from hmac_auth_clients import AiohttpAuth, AsgiVerifier, Httpx2Auth, HttpxAuth, RequestsAuth, Verifier
from hmac_auth_clients._core.urls import Origin

from support.checkers import SECRET
from support.clients import CLIENTS
from support.schemes import BLOONIO, SCHEMES
from support.servers import DROP, redirect
from support.tables import row, table

KEYAUX = SCHEMES["keyaux"]


def pin_in_place(request):
    request.url = request.url.copy_with(host="127.0.0.1")
    request.extensions = {"sni_hostname": "vendor.test"}
    return request


def pin_a_copy(request):
    url = request.url.copy_with(host="127.0.0.1")
    return httpx.Request(
        request.method, url, headers=request.headers, stream=request.stream, extensions=request.extensions
    )


def through(change):
    class Transport(httpx.HTTPTransport):
        def handle_request(self, request):
            return super().handle_request(change(request))

    return Transport()


@pytest.mark.parametrize("pin", [pin_in_place, pin_a_copy])
def test_a_call_stays_signed_when_a_transport_pins_the_address(scheme, server, serve, vendor, pin):
    other_origin, server.skew = serve(vendor), 1200
    server.routes |= {
        "/a": redirect(307, "/b"),
        "/b": redirect(307, f"http://other.test:{other_origin.port}"),
    }
    with httpx.Client(auth=HttpxAuth(scheme), transport=through(pin), follow_redirects=True) as client:
        client.post(f"http://vendor.test:{server.port}/a", content=b"pay")
    assert (server.verdicts, other_origin.verdicts) == (["stale", "accepted", "accepted"], ["unsigned"])


def test_a_call_stays_signed_when_an_adapter_pins_the_address(scheme, server):
    class Pinning(requests.adapters.HTTPAdapter):
        def send(self, request, **options):
            request.headers.setdefault("Host", f"vendor.test:{server.port}")
            request.url = request.url.replace("vendor.test", "127.0.0.1")
            return super().send(request, **options)

    server.skew, server.routes["/a"] = 1200, redirect(307, "/b")
    with requests.Session() as session:
        session.mount("http://", Pinning())
        session.post(f"http://vendor.test:{server.port}/a", data=b"pay", auth=RequestsAuth(scheme))
    assert server.verdicts == ["stale", "accepted", "accepted"]


@table(
    row("a new URL and Host", url="http://vendor.test/", sets_host=True),
    row("a new URL alone", url="http://127.0.0.1:1/", sets_host=False),
)
def test_a_transport_that_sends_the_call_to_another_host_gets_it_unsigned(serve, url, sets_host):
    other_origin = serve("keyaux")

    def reroute(request):
        request.url = httpx.URL(other_origin.url)
        request.headers.update({"Host": f"127.0.0.1:{other_origin.port}"} if sets_host else {})
        return request

    with httpx.Client(auth=HttpxAuth(KEYAUX), transport=through(reroute)) as client:
        client.get(url)
    assert other_origin.verdicts == ["unsigned"]


@pytest.mark.parametrize("adder", ["hook", "transport"])
def test_a_header_that_is_added_late_is_signed(serve, adder):
    def add(request):
        request.headers["x-amz-meta-job"] = "7"
        return request

    server = serve("aws")
    server.replies.append(redirect(307, "/next"))
    options = {"event_hooks": {"request": [add]}} if adder == "hook" else {"transport": through(add)}
    with httpx.Client(auth=HttpxAuth(SCHEMES["aws"]), follow_redirects=True, **options) as client:
        client.put(server.url, content=b"data")
    assert server.verdicts == ["accepted"] * 2
    assert all("x-amz-meta-job" in seen.header("authorization") for seen in server.seen)


def test_a_hook_that_is_added_later_still_comes_before_ours_and_sees_a_signature(serve):
    server, signed = serve("webhooks"), []

    def choose_the_id(request):
        signed.append("webhook-signature" in request.headers and not request.url.fragment)
        request.headers["webhook-id"] = "msg_1"
        request.extensions = {**request.extensions, "trace": lambda event, info: None}

    with httpx.Client(auth=HttpxAuth(SCHEMES["webhooks"])) as client:
        client.get(server.url)
        client.event_hooks["request"].append(choose_the_id)
        for _ in range(2):
            client.post(server.url, content=b"%d" % len(signed))
        assert client.event_hooks["request"].pop() is choose_the_id
        assert client.event_hooks == {"request": [], "response": []}
    assert (server.verdicts, signed) == (["accepted"] * 3, [True] * 2)
    assert server.seen[1].header("webhook-id") == "msg_1"


def test_the_clock_is_learnt_under_a_hook_that_raises(scheme, server):
    server.skew, events = 1200, []
    hooks = {"response": [httpx.Response.raise_for_status]}
    auth = HttpxAuth(scheme, retry=False, on_event=events.append)
    with httpx.Client(auth=auth, event_hooks=hooks) as client:
        with pytest.raises(httpx.HTTPStatusError):
            client.get(server.url)
        assert client.get(server.url).status_code == 200
    assert [event.kind for event in events] == ["signed", "rejected", "clock_adjusted", "signed"]


@pytest.mark.parametrize("use", [httpx.Response.read, httpx.Response.close])
def test_a_response_hook_may_use_up_a_rejection(relay, use):
    def hook(response):
        if response.is_error:
            use(response)

    relay.skew = 1200
    with httpx.Client(auth=HttpxAuth(BLOONIO), event_hooks={"response": [hook]}) as client:
        assert client.get(relay.url).history[0].json() == {"message": "timestamp out of window"}


@pytest.mark.parametrize(("module", "auth"), [(httpx, HttpxAuth), (httpx2, Httpx2Auth)])
def test_only_same_origin_redirects_are_signed_on_a_transport_with_no_trace(module, auth, scheme):
    hops = {"/1": "/2", "/2": "https://other.test/3", "/3": "https://origin.test/4"}
    passed = []

    async def app(scope, receive, send):
        passed.append(scope["path"])

    async def handle(request):
        async def receive():
            return {"type": "http.request", "body": await request.aread()}

        async def send(message):
            pass

        scope = {"type": "http", "method": request.method, "path": request.url.path, "scheme": "https"}
        await guarded(scope | {"headers": request.headers.raw}, receive, send)
        names = {name.lower() for name in scheme.sign("POST", "https://a.test", b"pay").headers}
        assert request.url.path in passed or not names & set(request.headers)
        location = hops.get(request.url.path)
        return module.Response(307, headers={"Location": location}) if location else module.Response(200)

    guarded = AsgiVerifier(app, Verifier(scheme))
    client = module.AsyncClient(
        auth=auth(scheme), transport=module.MockTransport(handle), follow_redirects=True
    )
    response = asyncio.run(client.post("https://origin.test/1", content=b"pay"))
    assert (passed, len(response.history)) == (["/1", "/2"], 3)
    assert [len(hop.request.headers) > len(response.request.headers) for hop in response.history] == [
        True,
        True,
        False,
    ]


def test_a_flow_that_is_run_by_hand_signs_and_a_request_in_flight_holds_no_secret():
    request = next(flow := HttpxAuth(BLOONIO).sync_auth_flow(httpx.Request("GET", "https://a.test/")))
    for duplicate in (pickle.loads(pickled := pickle.dumps(request)), copy.deepcopy(request)):
        assert Verifier(BLOONIO).verify("GET", str(duplicate.url), duplicate.headers, b"")
    assert SECRET.encode() not in pickled
    flow.close()


def test_threads_on_http2_do_no_signing_while_a_stream_id_is_unclaimed(serve):
    """There, a call that has only waited keeps its signature: making one would let another thread run."""
    server, signings = serve("bluefin", http2=True), []

    def wait_for_a_stream(event, info):
        server.skew = 5

    auth = HttpxAuth(SCHEMES["bluefin"], clock=lambda: now + server.skew, on_event=signings.append)
    now = time.time()
    CLIENTS["httpx"].send(auth, "GET", server.url, extensions={"trace": wait_for_a_stream})
    assert (server.verdicts, len(signings)) == (["accepted"], 1)


@table(
    row("an IPv4 address and port", origin=Origin("https", "10.0.0.1", 8443), may_stand_in=True),
    row("an IPv6 address", origin=Origin("https", "::1", None), may_stand_in=True),
    row("another name", origin=Origin("https", "backup.test", None), may_stand_in=False),
    row("an address without TLS", origin=Origin("http", "::1", None), may_stand_in=False),
)
def test_only_an_address_on_the_same_scheme_may_stand_for_a_named_origin(origin, may_stand_in):
    assert origin.may_stand_for(Origin("https", "vendor.test", None)) == may_stand_in


@pytest.mark.parametrize("changer", ["hook", "transport"])
@pytest.mark.parametrize("redirected", [False, True])
def test_a_hook_or_transport_changes_the_retry_once_like_the_first_attempt(serve, changer, redirected):
    def prefix(request):
        request.url = request.url.copy_with(path="/v1" + request.url.path)
        return request

    server = serve("bluefin")
    server.replies.extend([redirect(307, "/x")] * redirected)
    server.reject_next("stale")
    options = {"event_hooks": {"request": [prefix]}} if changer == "hook" else {"transport": through(prefix)}
    with httpx.Client(auth=HttpxAuth(SCHEMES["bluefin"]), follow_redirects=True, **options) as client:
        client.post(server.url + "/x")
    assert [(seen.target, seen.verdict) for seen in server.seen] == [("/v1/x", "accepted")] * (2 + redirected)


def test_the_users_hooks_see_a_signature_on_every_same_origin_hop(relay):
    seen = []
    hooks = {
        "request": [lambda request: seen.append(request.headers["X-Bloonio-Signature"])],
        "response": [lambda response, **_: seen.append(response.request.headers["X-Bloonio-Signature"])],
    }
    relay.routes["/"] = redirect(307, "/next")
    with httpx.Client(auth=HttpxAuth(BLOONIO), event_hooks=hooks, follow_redirects=True) as client:
        client.get(relay.url)
    requests.get(relay.url, auth=RequestsAuth(BLOONIO), hooks={"response": hooks["response"]})
    sent = [each.header("x-bloonio-signature") for each in relay.seen]
    assert seen == [sent[0], sent[0], sent[1], sent[1], sent[2], sent[3]]


def test_a_sync_clients_hooks_can_be_given_to_an_async_one(relay):
    async def call(hooks):
        async with httpx.AsyncClient(
            auth=HttpxAuth(BLOONIO), event_hooks=hooks, follow_redirects=True
        ) as other:
            await other.get(relay.url)

    with httpx.Client(auth=HttpxAuth(BLOONIO)) as client:
        client.get(relay.url)
        relay.replies.append(redirect(307, "/next"))
        asyncio.run(call(client.event_hooks))
    assert relay.verdicts == ["accepted"] * 3


class TakesTheFirstRequest(httpx.Auth):
    def sync_auth_flow(self, request):
        yield next(HttpxAuth(KEYAUX).sync_auth_flow(request))


@pytest.mark.parametrize(
    ("name", "wrapper"),
    [
        ("httpx", TakesTheFirstRequest()),
        ("requests", lambda request: RequestsAuth(KEYAUX)(request.copy())),
        ("aiohttp", lambda request, handler: AiohttpAuth(KEYAUX)(request, handler)),
    ],
)
def test_a_users_auth_that_wraps_ours_signs_only_for_the_same_origin_and_repeats_nothing(
    serve, name, wrapper
):
    origin, other_origin = serve("keyaux"), serve("keyaux")
    origin.routes |= {"/a": redirect(307, "/b"), "/b": redirect(307, other_origin.url + "/c"), "/drop": DROP}
    other_origin.routes["/c"] = redirect(307, origin.url + "/d")
    CLIENTS[name].send(wrapper, "POST", origin.url + "/a", b"pay")
    with pytest.raises(CLIENTS[name].errors):
        CLIENTS[name].send(wrapper, "PUT", origin.url + "/drop", b"pay")
    assert (origin.verdicts, other_origin.verdicts) == (
        ["accepted", "accepted", "unsigned", "accepted"],
        ["unsigned"],
    )
