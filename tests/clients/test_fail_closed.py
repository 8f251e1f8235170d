"""Each client's next release, simulated. A hop may go unsigned or a call fail; nothing leaks or repeats."""

import copy
from contextlib import suppress

import aiohttp
import httpcore
import httpcore2
import httpx
import httpx2
import pytest
import requests

from hmac_auth_clients import ConfigError
from hmac_auth_clients._clients.httpx import flow, interception
from hmac_auth_clients._clients.requests.request import SignedRequest

from support.clients import CLIENTS, HTTPX, only
from support.servers import DROP, Proxy, redirect


def change_traces(monkeypatch, change):
    for module in (httpcore, httpcore2):
        for name in ("trace", "atrace"):
            original = getattr(module._trace.Trace, name)
            monkeypatch.setattr(
                module._trace.Trace, name, lambda self, *event, run=original: run(self, *change(*event))
            )


def httpcore_renames_its_events(monkeypatch):
    change_traces(monkeypatch, lambda event, info: (event.replace("send_request", "write"), info))


def httpcore_hands_over_a_copy(monkeypatch):
    def copied(request):
        duplicate = copy.copy(request)
        duplicate.url, duplicate.headers = copy.copy(request.url), list(request.headers)
        return duplicate

    change_traces(
        monkeypatch,
        lambda event, info: (
            event,
            info | {"request": copied(info["request"])} if "request" in info else info,
        ),
    )


def httpcore_hands_over_no_request(monkeypatch):
    change_traces(monkeypatch, lambda event, info: (event, {}))


def httpx_hides_its_client(monkeypatch):
    for module in (flow, interception):
        monkeypatch.setattr(module, "find_caller", lambda frame: interception.Caller(None, is_wrapped=True))


def httpx_runs_no_hook_of_ours(monkeypatch):
    for module in (flow, interception):
        monkeypatch.setattr(module, "install_hooks", lambda client: None)


def httpx_does_not_read_the_fragment(monkeypatch):
    for module in (httpx, httpx2):
        monkeypatch.setattr(
            module._client.BaseClient,
            "_redirect_url",
            lambda self, request, response: request.url.join(response.headers["Location"]),
        )


def requests_skips_our_prepare_cookies(monkeypatch):
    monkeypatch.delattr(SignedRequest, "prepare_cookies")


def requests_makes_plain_copies(monkeypatch):
    original = requests.Session.resolve_redirects

    def resolve(self, response, request, **options):
        return original(self, response, requests.PreparedRequest.copy(request), **options)

    monkeypatch.setattr(requests.Session, "resolve_redirects", resolve)


def requests_runs_no_hook(monkeypatch):
    monkeypatch.setattr(requests.sessions, "dispatch_hook", lambda key, hooks, response, **options: response)


def aiohttp_copies_its_traces(monkeypatch):
    original = aiohttp.ClientRequest.__init__
    monkeypatch.setattr(
        aiohttp.ClientRequest,
        "__init__",
        lambda self, *args, traces=(), **options: original(self, *args, traces=list(traces), **options),
    )


STILL_SIGN_REDIRECTS = [
    httpcore_renames_its_events,
    httpcore_hands_over_a_copy,
    httpcore_hands_over_no_request,
    httpx_does_not_read_the_fragment,
]
RELEASES = [
    *((name, change) for name in HTTPX for change in STILL_SIGN_REDIRECTS),
    *((name, change) for name in HTTPX for change in (httpx_hides_its_client, httpx_runs_no_hook_of_ours)),
    ("requests", requests_skips_our_prepare_cookies),
    ("requests", requests_makes_plain_copies),
    ("requests", requests_runs_no_hook),
    ("aiohttp", aiohttp_copies_its_traces),
]


@pytest.fixture(params=RELEASES, ids=lambda release: f"{release[0]}-{release[1].__name__}")
def release(request, monkeypatch):
    name, change = request.param
    change(monkeypatch)
    return CLIENTS[name], change


def call(release, scheme, method, url, **options):
    client, change = release
    with suppress(*[ConfigError] * (change is aiohttp_copies_its_traces)):
        return client.send(client.auth(scheme), method, url, b"pay", **options)


def test_a_plain_call_is_accepted_when_a_clients_internals_change(release, scheme, server):
    assert call(release, scheme, "POST", server.url).status == 200


@pytest.mark.parametrize("after_a_retry", [False, True])
def test_no_signature_reaches_another_origin_when_a_clients_internals_change(
    release, scheme, server, serve, vendor, after_a_retry
):
    other_origin = serve(vendor)
    if after_a_retry:
        server.reject_next("stale")
    server.routes["/"], other_origin.routes["/"] = (
        redirect(307, other_origin.url + "/"),
        redirect(307, server.url + "/back"),
    )
    call(release, scheme, "POST", server.url + "/")
    assert server.verdicts[0] == "accepted"
    came_back = [seen.verdict for seen in server.seen if seen.target == "/back"]
    assert (other_origin.verdicts, came_back) in [([], []), (["unsigned"], ["unsigned"])]


@pytest.mark.parametrize("vendor", ["keyaux"])
def test_no_signature_follows_a_downgrade_to_http_when_a_clients_internals_change(
    release, scheme, serve, running
):
    plain, secure = serve("keyaux"), serve("keyaux", tls=True)
    secure.routes["/"] = redirect(307, "http://vendor.test/")
    call(
        release,
        scheme,
        "POST",
        "https://vendor.test/",
        proxy=running(Proxy({80: plain.port, 443: secure.port})).url,
    )
    assert (secure.verdicts, set(plain.verdicts) - {"unsigned"}) == (["accepted"], set())


@pytest.mark.parametrize("status", [303, 307])
def test_no_hop_is_sent_twice_or_with_an_old_signature(release, scheme, server, status):
    server.routes["/pay"] = redirect(status, "/next")
    call(release, scheme, "POST", server.url + "/pay")
    first, *rest = [(seen.target, seen.verdict) for seen in server.seen]
    assert first == ("/pay", "accepted")
    if release[1] in STILL_SIGN_REDIRECTS:
        assert rest == [("/next", "accepted")]
    assert rest in ([], [("/next", "accepted")], [("/next", "unsigned")])


@only(*HTTPX)
@pytest.mark.parametrize("vendor", ["keyaux"])  # httpx itself would strip an Authorization header
@pytest.mark.parametrize("lose_the_hooks", [httpx_hides_its_client, httpx_runs_no_hook_of_ours])
def test_the_tripwire_alone_keeps_our_headers_from_another_origin(
    monkeypatch, client, scheme, server, serve, vendor, lose_the_hooks
):
    """The hooks and the trace each strip a redirect too, so only the loss of both shows the tripwire."""
    lose_the_hooks(monkeypatch)
    httpcore_renames_its_events(monkeypatch)
    other_origin = serve(vendor)
    server.routes["/"] = redirect(307, other_origin.url)
    client.send(client.auth(scheme), "POST", server.url, b"pay")
    assert (server.verdicts, other_origin.verdicts) == (["accepted"], ["unsigned"])


@only(*HTTPX)
@pytest.mark.parametrize("vendor", ["rfc9421"])
def test_without_the_tripwire_a_retry_has_no_header_of_an_earlier_hop(monkeypatch, client, scheme, server):
    httpx_does_not_read_the_fragment(monkeypatch)
    server.replies.append(redirect(303, "/next"))
    server.reject_next("stale")
    assert client.send(client.auth(scheme), "POST", server.url, b"pay").status == 200
    assert [(seen.method, bool(seen.header("content-digest"))) for seen in server.seen] == [
        ("POST", True),
        ("GET", False),
        ("GET", False),
    ]


def test_a_dropped_call_is_not_sent_again(release, scheme, server):
    server.replies.append(DROP)
    with pytest.raises(release[0].errors):
        call(release, scheme, "PUT", server.url)
    assert server.verdicts == ["accepted"]


def test_a_redirect_that_aiohttp_hides_from_us_raises_and_asks_for_an_upgrade(monkeypatch, scheme, server):
    aiohttp_copies_its_traces(monkeypatch)
    server.replies.append(redirect(302, "/next"))
    client = CLIENTS["aiohttp"]
    with pytest.raises(ConfigError, match="upgrade hmac-auth-clients"):
        client.send(client.auth(scheme), "GET", server.url)
