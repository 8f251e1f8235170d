"""Each way in which we see a hop on httpx, tested where the other ways can't make up for it."""

import gc
import time

import httpx
import pytest

from hmac_auth_clients import ConfigError, HttpxAuth, MessageSignatures, Template, Verifier
from hmac_auth_clients._clients.httpx import flow, interception
from hmac_auth_clients._core.body import Body

from support.checkers import KEY_ID, RULES, SECRET
from support.clients import trusting_context
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import Reply, redirect

KEYAUX = SCHEMES["keyaux"]
IN_THE_QUERY = Template(SECRET, message="{timestamp}", query={"ts": "{timestamp}", "sig": "{signature}"})
URL = "https://origin.test/"
LARGE = b"x" * 5_000_000


class NoTrace(httpx.HTTPTransport):
    """Like a transport that is not built on httpcore, it fires no trace event."""

    def handle_request(self, request):
        bare = httpx.Request(request.method, request.url, headers=request.headers, stream=request.stream)
        return super().handle_request(bare)


@pytest.fixture
def connect(running):
    return lambda auth, **options: running(httpx.Client(auth=auth, follow_redirects=True, **options))


@pytest.fixture
def no_tripwire(monkeypatch):
    monkeypatch.delattr(interception.Tripwire, "fragment")


@pytest.fixture
def no_response_hook(monkeypatch):
    monkeypatch.setattr(interception, "_on_response", lambda response: None)


def with_a_still_clock(scheme, **options):
    """An auth whose signatures never age, so that none is renewed only because a test ran slowly."""
    now = time.time()
    return HttpxAuth(scheme, clock=lambda: now, **options)


def wrapper_of(auth_flow):
    return type("Wrapper", (httpx.Auth,), {"auth_flow": staticmethod(auth_flow)})()


def rejection_of(request):
    status, body = RULES["bloonio"].stale[:2]
    return httpx.Response(status, content=body, request=request)


# A flow that is run by hand has no client, and so no hooks and no trace.


def test_a_flow_that_is_run_by_hand_yields_a_signed_retry_and_then_lets_go_of_its_requests():
    steps, verifier = HttpxAuth(BLOONIO).sync_auth_flow(httpx.Request("GET", URL)), Verifier(BLOONIO)
    first = next(steps)
    retry = steps.send(rejection_of(first))
    with pytest.raises(StopIteration):
        steps.send(httpx.Response(200, request=retry))
    for request in (first, retry):
        assert verifier.verify("GET", URL, request.headers, b"")
        assert request.extensions == {}


def test_the_rejection_of_another_request_earns_no_retry():
    steps = HttpxAuth(BLOONIO).sync_auth_flow(httpx.Request("POST", URL, content=b"pay"))
    next(steps)
    with pytest.raises(StopIteration):
        steps.send(rejection_of(httpx.Request("GET", URL + "token")))


def test_a_flow_that_is_run_by_hand_and_dropped_keeps_no_spool_file(spool_files):
    next(HttpxAuth(BLOONIO).sync_auth_flow(httpx.Request("POST", URL, content=iter([LARGE]))))
    gc.collect()
    assert spool_files() == []


def test_an_error_that_is_thrown_into_a_flow_removes_its_spool_file(spool_files):
    request = httpx.Request("POST", URL, content=iter([LARGE]))
    next(steps := HttpxAuth(BLOONIO).sync_auth_flow(request))
    assert spool_files()
    with pytest.raises(TimeoutError):
        steps.throw(TimeoutError())
    assert spool_files() == []


def test_a_request_that_cannot_be_signed_has_its_spool_file_removed(spool_files):
    request = httpx.Request("POST", URL, content=iter([LARGE]))
    auth = HttpxAuth(MessageSignatures(KEY_ID, SECRET, components=["x-absent"]))
    with pytest.raises(ConfigError, match="x-absent"):
        next(auth.sync_auth_flow(request))
    assert spool_files() == []


# Hooks and the tripwire.


def test_what_a_request_hook_changes_is_signed_on_a_transport_with_no_trace(connect, serve):
    def move(request):
        request.url = request.url.copy_with(path="/moved")

    server = serve("bluefin")
    connect(HttpxAuth(BLUEFIN), transport=NoTrace(), event_hooks={"request": [move]}).get(server.url)
    assert [(seen.target, seen.verdict) for seen in server.seen] == [("/moved", "accepted")]


def test_a_request_that_a_response_hook_sends_again_with_no_auth_is_signed_afresh(connect, relay):
    def send_again(response):
        if response.status_code == 503:
            client.send(response.request, auth=None)

    relay.replies.append(Reply(503))
    client = connect(HttpxAuth(BLOONIO), event_hooks={"response": [send_again]})
    client.get(relay.url)
    assert relay.verdicts == ["accepted"] * 2


@pytest.mark.usefixtures("no_tripwire", "no_response_hook")
def test_the_request_hook_alone_signs_a_redirect_afresh_and_strips_one_to_another_origin(
    connect, relay, serve
):
    other_origin = serve("bloonio")
    relay.replies.extend([redirect(307, "/"), redirect(307, other_origin.url)])
    connect(with_a_still_clock(BLOONIO), transport=NoTrace()).get(relay.url)
    assert (relay.verdicts, other_origin.verdicts) == (["accepted"] * 2, ["unsigned"])


@pytest.mark.usefixtures("no_response_hook")
def test_without_the_response_hook_a_redirect_is_not_taken_for_a_resend_and_keeps_its_retry(connect, relay):
    relay.replies.append(redirect(307, "/next"))
    relay.reject_next("replayed")
    assert connect(HttpxAuth(BLOONIO)).post(relay.url, content=b"pay").status_code == 200


@pytest.mark.usefixtures("no_tripwire")
def test_without_the_tripwire_the_next_request_has_none_of_our_headers(connect, serve):
    server = serve("keyaux")
    server.replies.append(redirect(307, "https://other.test/"))
    response = connect(HttpxAuth(KEYAUX)).get(server.url, follow_redirects=False)
    assert [name for name in response.next_request.headers if name.startswith("x-")] == []


def test_a_redirect_that_is_not_followed_shows_the_headers_that_were_sent(connect, relay):
    relay.replies.append(redirect(307, "/next"))
    response = connect(HttpxAuth(BLOONIO)).get(relay.url, follow_redirects=False)
    assert response.request.headers["X-Bloonio-Signature"] == relay.seen[0].header("x-bloonio-signature")


def test_a_body_is_hashed_once_for_all_of_a_calls_hops(connect, relay, monkeypatch):
    bodies, digest = set(), Body.digest  # each `Body` remembers its own hashes
    monkeypatch.setattr(Body, "digest", lambda body, name: bodies.add(body) or digest(body, name))
    relay.replies.append(redirect(307, "/next"))
    relay.reject_next("replayed")
    connect(HttpxAuth(BLOONIO)).post(relay.url, content=b"pay")
    assert (len(relay.seen), len(bodies)) == (3, 1)


# Auths that wrap ours.


def test_the_history_shows_what_was_sent_when_a_wrapper_has_dropped_the_flow(connect, relay):
    def drops_the_flow(request):
        yield next(HttpxAuth(BLOONIO).sync_auth_flow(request))

    relay.replies.append(redirect(307, "/next"))
    [moved] = connect(wrapper_of(drops_the_flow)).get(relay.url).history
    assert moved.request.headers["X-Bloonio-Signature"] == relay.seen[0].header("x-bloonio-signature")


def test_a_request_that_a_wrapper_rebuilds_before_any_send_keeps_its_signature(connect, relay):
    def rebuilds(request):
        signed = next(with_a_still_clock(BLOONIO, on_event=events.append).sync_auth_flow(request))
        yield httpx.Request(signed.method, signed.url, headers=signed.headers)

    events = []
    connect(wrapper_of(rebuilds)).get(relay.url)
    assert (relay.verdicts, [event.kind for event in events]) == (["accepted"], ["signed"])


@pytest.mark.parametrize("scheme", [KEYAUX, IN_THE_QUERY], ids=["headers", "query"])
def test_a_request_of_a_wrappers_own_is_not_taken_for_a_copy_of_ours(connect, scheme):
    def fetches_a_token_first(request):
        signed = next(HttpxAuth(scheme).sync_auth_flow(request))
        yield httpx.Request("GET", URL + "token")
        yield signed

    def answer(request):
        are_signed.append("X-Signature" in request.headers or "sig" in request.url.params)
        return httpx.Response(200)

    are_signed = []
    connect(wrapper_of(fetches_a_token_first), transport=httpx.MockTransport(answer)).get(URL)
    assert are_signed == [False, True]


# The trace on HTTP/2.


def on_http2(transport_class=httpx.HTTPTransport):
    return transport_class(http2=True, verify=trusting_context())


def test_what_a_transport_changes_is_signed_on_sync_http2(connect, serve):
    class Moving(httpx.HTTPTransport):
        def handle_request(self, request):
            request.url = request.url.copy_with(path="/moved")
            return super().handle_request(request)

    server = serve("bluefin", http2=True)
    connect(HttpxAuth(BLUEFIN), transport=on_http2(Moving)).get(server.url)
    assert [(seen.target, seen.verdict) for seen in server.seen] == [("/moved", "accepted")]


def test_a_transport_that_resends_gets_a_fresh_signature_on_http2(connect, serve):
    class Twice(httpx.HTTPTransport):
        def handle_request(self, request):
            super().handle_request(request).read()
            return super().handle_request(request)

    server = serve("bloonio", http2=True)
    connect(HttpxAuth(BLOONIO), transport=on_http2(Twice)).get(server.url)
    assert server.verdicts == ["accepted"] * 2


def test_without_the_hooks_a_redirect_goes_unsigned_on_http2(connect, serve, monkeypatch):
    for module in (flow, interception):
        monkeypatch.setattr(module, "install_hooks", lambda client: None)
    server = serve("bloonio", http2=True)
    server.replies.append(redirect(303, "/next"))
    connect(HttpxAuth(BLOONIO), transport=on_http2()).post(server.url, content=b"pay")
    assert server.verdicts == ["accepted", "unsigned"]
