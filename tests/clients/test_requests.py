"""What only requests and urllib3 can get wrong."""

import copy
import gc
import gzip
import io
import pickle
import socket
import threading
import time

import pytest
import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from hmac_auth_clients import BodyTooLarge, RequestsAuth, SigningAdapter
from hmac_auth_clients._clients import lookahead

from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import AUTHORITY, DROP, Proxy, Reply, redirect

LARGE = b"x" * 5_000_000


@pytest.fixture
def connect(running):
    def connect(scheme, adapter=None, **options):
        session = running(requests.Session())
        session.auth = RequestsAuth(scheme, **options)
        for prefix in ("http://", "https://") if adapter else ():
            session.mount(prefix, adapter)
        return session

    return connect


def retries():
    return Retry(total=3, status_forcelist=[503], allowed_methods=None)


@pytest.mark.parametrize("make", [lambda: "é", lambda: iter([LARGE])], ids=["text", "spooled"])
def test_a_prepared_request_can_be_sent_again_later(connect, scheme, server, make, spool_files):
    session = connect(scheme, clock=lambda: time.time() + server.skew)
    prepared = session.prepare_request(requests.Request("POST", server.url + "/a", data=make()))
    server.routes["/a"] = redirect(303, "/b")
    responses = []
    for server.skew in (0, 1200, 2400):
        responses.append(session.send(prepared))
    assert [response.status_code for response in responses] == [200] * 3
    assert [seen.verdict for seen in server.seen if seen.method == "POST"] == ["accepted"] + [
        "stale",
        "accepted",
    ] * 2
    del prepared
    assert spool_files() == []


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda prepared: prepared.copy()])
def test_a_copy_of_a_prepared_request_is_still_retried(connect, relay, duplicate):
    session = connect(BLOONIO)
    prepared = session.prepare_request(requests.Request("GET", relay.url))
    session.send(prepared)
    session.send(duplicate(prepared))
    assert relay.verdicts == ["accepted", "replayed", "accepted"]


def test_an_unpickled_request_cannot_sign_and_so_sheds_our_headers_on_a_redirect(connect, serve):
    origin, other_origin, session = serve("keyaux"), serve("keyaux"), connect(SCHEMES["keyaux"])
    origin.routes["/"] = redirect(302, other_origin.url)
    session.send(pickle.loads(pickle.dumps(session.prepare_request(requests.Request("GET", origin.url)))))
    assert (origin.verdicts, other_origin.verdicts) == (["accepted"], ["unsigned"])


def test_calling_the_auth_again_signs_a_changed_request(connect, serve):
    server, session = serve("bluefin"), connect(BLUEFIN)
    prepared = session.prepare_request(requests.Request("POST", server.url, data=b"1"))
    prepared.prepare_body(b"changed", None)
    session.send(session.auth(prepared))
    assert [(seen.body, seen.verdict) for seen in server.seen] == [(b"changed", "accepted")]


@pytest.mark.parametrize("via", ["direct", "forward-proxy", "tunnel"])
@pytest.mark.parametrize("failure", [Reply(503), DROP], ids=["503", "dropped"])
def test_signing_adapter_signs_each_of_urllib3s_attempts(
    connect, scheme, serve, vendor, running, via, failure
):
    server = serve(vendor, tls=via == "tunnel")
    server.replies.extend([failure] * 3)
    session = connect(scheme, SigningAdapter(max_retries=retries()), retry=False)
    options = {"proxies": {"all": running(Proxy()).url}} if via != "direct" else {}
    response = session.post(
        server.url, data=iter([b"pay"]), verify=running(AUTHORITY.cert_pem.tempfile()), **options
    )
    assert (response.status_code, server.verdicts) == (200, ["accepted"] * 4)
    assert len({tuple(map(seen.header, server.rules.headers)) for seen in server.seen}) == 4
    assert all(
        response.request.headers.get(name, "") == server.seen[-1].header(name)
        for name in server.rules.headers
    )


def test_signing_adapter_signs_at_send_time_and_only_for_the_same_origin(connect, relay, serve):
    other_origin, events = serve("bloonio"), []
    session = connect(
        BLOONIO, SigningAdapter(), clock=lambda: time.time() + relay.skew, on_event=events.append
    )
    prepared = session.prepare_request(requests.Request("GET", relay.url))
    session.send(prepared)
    assert len(events) == 1
    relay.skew = 1200
    relay.replies.append(redirect(302, other_origin.url))
    session.send(prepared)
    assert (relay.verdicts, other_origin.verdicts) == (["accepted"] * 2, ["unsigned"])


@pytest.mark.parametrize("failure", [Reply(503), DROP], ids=["503", "dropped"])
def test_a_replay_that_urllib3_caused_is_not_retried(connect, relay, failure):
    relay.replies.append(failure)
    response = connect(BLOONIO, HTTPAdapter(max_retries=retries())).post(relay.url, data=b"pay")
    assert (response.status_code, relay.verdicts) == (401, ["accepted", "replayed"])


@pytest.mark.parametrize("status", [200, 401])
def test_a_streamed_response_can_still_be_read_raw_and_undecoded(connect, relay, status):
    packed = gzip.compress(b"text")
    relay.replies.append(Reply(status, iter([packed[:5], packed[5:]]), {"Content-Encoding": "gzip"}))
    with connect(BLOONIO).get(relay.url, stream=True) as response:
        assert response.raw.read() == packed


def test_a_rejection_that_breaks_off_raises_the_clients_own_error(connect, relay):
    relay.replies.append(Reply(401, b"cut", {"Content-Length": "100", "Connection": "close"}))
    session = connect(BLOONIO)
    if not hasattr(urllib3, "BaseHTTPResponse"):
        pytest.skip("urllib3 1.26 does not check lengths")
    with pytest.raises(requests.exceptions.ChunkedEncodingError):
        session.get(relay.url)


def test_the_session_keeps_a_rejections_cookie_and_hooks_see_the_final_answer(connect, relay):
    relay.reject_next("replayed", headers={"Set-Cookie": "node=b"})
    session, statuses = connect(BLOONIO), []
    session.get(relay.url, hooks={"response": lambda response, **_: statuses.append(response.status_code)})
    assert (session.cookies["node"], statuses) == ("b", [200])


def test_netrc_does_not_replace_the_signature_on_a_redirect(connect, serve, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("default login user password word")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    server = serve("bluefin")
    server.replies.append(redirect(302, "/next"))
    connect(BLUEFIN).get(server.url)
    assert server.verdicts == ["accepted"] * 2


def test_the_next_request_is_ready_to_be_sent_by_hand(connect, serve):
    origin, other_origin, session = serve("keyaux"), serve("keyaux"), connect(SCHEMES["keyaux"])
    origin.routes |= {"/": redirect(307, "/b"), "/b": redirect(307, other_origin.url)}
    response = session.post(origin.url, data=b"pay", allow_redirects=False)
    while response.next:
        response = session.send(response.next, allow_redirects=False)
    assert (origin.verdicts, other_origin.verdicts) == (["accepted"] * 2, ["unsigned"])


def test_a_location_that_parsers_read_differently_gets_no_header(connect, serve):
    origin, other_origin = serve("keyaux"), serve("keyaux")
    origin.replies.append(redirect(302, f"{other_origin.url}\\@127.0.0.1:{origin.port}/"))
    prepared = connect(SCHEMES["keyaux"]).get(origin.url, allow_redirects=False).next
    prepared.url = f"{other_origin.url}\\@127.0.0.1:{origin.port}/"  # as it stands before requests escapes it
    prepared.prepare_cookies(None)
    assert "X-App-Secret" not in prepared.headers


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: io.StringIO("é"), "é".encode()),
        (lambda: bytearray(b"ab"), b"ab"),
        (lambda: iter(["é", b"!"]), "é!".encode()),
    ],
)
def test_a_text_file_a_bytearray_and_mixed_chunks_are_signed_as_sent(connect, relay, make, expected):
    connect(BLOONIO).post(relay.url, data=make())
    assert [(seen.body, seen.verdict) for seen in relay.seen] == [(expected, "accepted")]


def test_a_failed_calls_spool_file_is_removed_with_its_exception(connect, relay, spool_files):
    relay.replies.append(DROP)
    with pytest.raises(requests.ConnectionError):
        connect(BLOONIO).post(relay.url, data=io.BytesIO(LARGE))
    gc.collect()
    assert spool_files() == []


def test_a_latin_1_header_is_signed_as_it_is_sent(connect, serve):
    server = serve("aws")
    connect(SCHEMES["aws"]).get(server.url, headers={"X-Name": "Zoë"})
    assert server.verdicts == ["accepted"]


def test_two_urls_that_cannot_be_parsed_are_not_one_origin(connect):
    prepared = connect(SCHEMES["keyaux"]).prepare_request(requests.Request("GET", "other://a:port/"))
    assert "X-App-Secret" in prepared.headers
    prepared.url = "other://b:port/"
    prepared.prepare_cookies(None)
    assert "X-App-Secret" not in prepared.headers


def test_a_host_with_a_last_dot_is_signed_as_urllib3_sends_it(connect, serve, monkeypatch):
    server, resolve = serve("rfc9421"), socket.getaddrinfo
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *rest, **more: resolve("127.0.0.1", *rest, **more)
    )
    connect(SCHEMES["rfc9421"]).get(f"http://vendor.test.:{server.port}/")
    assert server.verdicts == ["accepted"]


def test_a_request_that_was_prepared_long_ago_still_teaches_the_offset(connect, relay, monkeypatch):
    session = connect(BLOONIO)
    with monkeypatch.context() as patch:
        an_hour_ago = time.monotonic() - 3600
        patch.setattr(time, "monotonic", lambda: an_hour_ago)
        prepared = session.prepare_request(requests.Request("GET", relay.url))
    relay.skew = -1200
    session.send(prepared)
    assert relay.verdicts == ["stale", "accepted"]


def test_a_cache_that_runs_the_hooks_again_causes_no_second_retry(connect, relay):
    for _ in range(3):
        relay.reject_next("replayed")
    response = connect(BLOONIO).get(relay.url)
    assert requests.hooks.dispatch_hook("response", response.request.hooks, response) is response
    assert len(relay.seen) == 2


@pytest.mark.parametrize("size", [None, 512])
def test_a_streamed_rejection_comes_piece_by_piece_and_ends(connect, relay, size, monkeypatch):
    monkeypatch.setattr(lookahead, "_TIMEOUT", 0.1)
    taken = threading.Event()

    def pieces():
        yield b"first"
        yield b"second" if taken.wait(20) else b"late"

    relay.replies.append(Reply(401, pieces()))
    with connect(BLOONIO).get(relay.url, stream=True) as response:
        assert [taken.set() or piece for piece in response.iter_content(size)] == [b"first", b"second"]


@pytest.mark.parametrize("interruption", ["too many", "a hook"])
def test_a_request_whose_redirect_was_interrupted_can_be_sent_again(connect, serve, interruption):
    def hook(response, **options):
        if response.is_redirect and interruption == "a hook":
            raise requests.TooManyRedirects

    server, session = serve("keyaux"), connect(SCHEMES["keyaux"])
    server.replies.append(redirect(302, "/next"))
    session.max_redirects = 0
    prepared = session.prepare_request(requests.Request("GET", server.url, hooks={"response": hook}))
    with pytest.raises(requests.TooManyRedirects):
        session.send(prepared)
    assert session.send(prepared).status_code == 200


def test_signing_adapter_strips_a_request_whose_url_has_been_changed(connect, serve):
    origin, other_origin = serve("keyaux"), serve("keyaux")
    session = connect(SCHEMES["keyaux"], SigningAdapter())
    moved = session.get(origin.url).request.copy()
    moved.url = other_origin.url
    session.send(moved)
    assert other_origin.verdicts == ["unsigned"]


def test_an_auth_for_other_origins_leaves_a_signature_alone(relay):
    ours, other = RequestsAuth(BLOONIO), RequestsAuth(BLUEFIN, origins=["https://other.test"])
    assert requests.get(relay.url, auth=lambda request: other(ours(request))).status_code == 200


def test_a_request_that_could_not_be_signed_can_still_be_sent_unsigned(relay, running):
    prepared = requests.Request("PUT", relay.url, data=b"too large").prepare()
    with pytest.raises(BodyTooLarge):
        RequestsAuth(BLOONIO, max_body=2)(prepared)
    relay.replies.extend([redirect(307, "/next"), Reply()])
    assert running(requests.Session()).send(prepared).status_code == 200
    assert relay.verdicts == ["unsigned"] * 2


def test_with_the_signing_adapter_a_response_and_an_error_hold_the_callers_own_request(relay, running):
    session = running(requests.Session())
    session.mount("http://", SigningAdapter())
    prepared = requests.Request("GET", relay.url, auth=RequestsAuth(BLOONIO)).prepare()
    assert session.send(prepared).request is prepared
    relay.replies.append(DROP)
    with pytest.raises(requests.ConnectionError) as raised:
        session.send(prepared)
    assert raised.value.request is prepared
