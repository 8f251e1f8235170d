"""What happens on requests when the caller, an adapter or a hook changes a request that we have signed."""

import copy
import gc
import gzip
import io
import os
import pickle
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.auth import HTTPBasicAuth

from hmac_auth_clients import (
    ConfigError,
    KeyAux,
    RequestsAuth,
    Rotating,
    Scheme,
    Signature,
    SigningAdapter,
    Template,
)
from hmac_auth_clients._clients.requests import request as signed_request
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import Kraken

from support.checkers import APP_SECRET, KEY_ID
from support.exchanges import SECRET, Exchange
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import DROP, Proxy, Reply, dated, redirect
from support.stores import Store
from support.vendors import scheme_of

on_both_adapters = pytest.mark.parametrize("adapter", [HTTPAdapter, SigningAdapter])


@pytest.fixture
def session_with(running):
    def session_with(adapter):
        session = running(requests.Session())
        session.mount("http://", adapter() if isinstance(adapter, type) else adapter)
        return session

    return session_with


def prepared(url, scheme=BLOONIO, data=b"a", headers=None, **options):
    return requests.Request("POST", url, headers, data=data, auth=RequestsAuth(scheme, **options)).prepare()


def ours_in(request, scheme=BLOONIO):
    return [name for name in scheme.sign("POST", "https://a.test/").headers if name in request.headers]


# Another origin.


@on_both_adapters
def test_a_refusal_by_an_origin_that_was_not_signed_for_causes_no_retry(session_with, serve, relay, adapter):
    other, events = serve("bloonio"), []
    other.reject_next("stale", headers=dated(900))
    request = prepared(relay.url, on_event=events.append)
    request.url = other.url + "/"
    assert session_with(adapter).send(request).status_code == 401
    assert len(other.seen) == 1
    assert {type(each).__name__ for each in events} == {"RequestSigned"}


@on_both_adapters
def test_a_redirect_that_is_built_by_hand_stays_unsigned_and_is_not_retried(session_with, relay, adapter):
    """Such a copy never passes through `prepare_cookies`, where a redirect is checked and signed."""
    relay.replies.extend([redirect(307, "/next"), Reply(*relay.rules.stale, dated(900))])
    session, request = session_with(adapter), prepared(relay.url)
    session.resolve_redirects = lambda *arguments, **options: iter(())
    session.send(request, allow_redirects=False)
    assert session.send(request.copy()).status_code == 401
    assert relay.verdicts == ["accepted", "unsigned"]


def test_an_auth_that_does_not_sign_for_a_changed_url_removes_the_old_signature(relay):
    auth = RequestsAuth(BLOONIO, origins=[relay.url])
    request = auth(requests.Request("GET", relay.url).prepare())
    request.url = "https://other.test/"
    assert ours_in(auth(request)) == []


@pytest.mark.parametrize("sets_host", [True, False])
def test_an_address_stands_for_the_signed_name_only_under_its_host_header(session_with, relay, sets_host):
    request = prepared(f"http://localhost:{relay.port}/")
    request.url = relay.url + "/"
    if sets_host:
        request.headers["Host"] = f"localhost:{relay.port}"
    session_with(SigningAdapter).send(request)
    assert relay.verdicts == ["accepted" if sets_host else "unsigned"]


def test_a_host_header_of_another_name_does_not_make_an_address_stand_for_the_signed_one(session_with, relay):
    request = prepared(f"http://localhost:{relay.port}/")
    request.url, request.headers["Host"] = relay.url + "/", "other.test"
    session_with(SigningAdapter).send(request)
    assert relay.verdicts == ["unsigned"]


def test_another_port_does_not_stand_for_a_signed_address_even_under_its_host_header(
    session_with, serve, relay
):
    other, request = serve("bloonio"), prepared(relay.url)
    request.url, request.headers["Host"] = other.url + "/", f"127.0.0.1:{relay.port}"
    session_with(SigningAdapter).send(request)
    assert other.verdicts == ["unsigned"]


def test_an_unpickled_request_sheds_its_signature_when_a_redirect_is_prepared_from_it(relay):
    request = pickle.loads(pickle.dumps(prepared(relay.url)))
    request.prepare_cookies({})
    assert ours_in(request) == []


# Signing again.


def test_a_second_auth_removes_the_headers_of_the_first(relay):
    request = RequestsAuth(BLUEFIN)(prepared(relay.url))
    assert (ours_in(request), ours_in(request, BLUEFIN)) == ([], ["Authorization"])


def test_a_second_auth_keeps_a_body_that_the_caller_has_changed(running):
    exchange = running(Exchange("Kraken"))
    request = prepared(exchange.private, Kraken(KEY_ID, SECRET), {"pair": "old"})
    request.body = "pair=new"
    assert RequestsAuth(BLOONIO)(request).body == "pair=new"


def test_a_second_auth_removes_a_signature_that_is_only_in_the_body():
    url = "https://a.test/exchange/v1/private/user-balance"
    request = RequestsAuth(BLOONIO)(prepared(url, scheme_of("CryptoCom"), None))
    assert (request.body, request.headers.get("Content-Type")) == (None, None)


def test_a_request_whose_redirect_was_never_built_can_be_signed_by_another_auth(session_with, relay):
    relay.replies.append(redirect(307, "/next"))
    session, request = session_with(HTTPAdapter), prepared(relay.url)
    session.resolve_redirects = lambda *arguments, **options: iter(())
    session.send(request, allow_redirects=False)
    twin = RequestsAuth(BLUEFIN)(request).copy()
    assert (ours_in(twin), ours_in(twin, BLUEFIN)) == ([], ["Authorization"])


def test_a_redirect_that_our_hook_has_not_seen_gets_a_signature_of_its_own(session_with, relay):
    relay.replies.append(redirect(307, "/"))
    now = time.time()  # the clock stands still, so the first signature stays fresh
    request = prepared(relay.url, clock=lambda: now)
    request.hooks["response"].clear()
    session_with(HTTPAdapter).send(request)
    assert relay.verdicts == ["accepted", "accepted"]


def test_an_auth_that_is_called_while_a_send_is_under_way_is_the_one_that_signs_next(session_with, relay):
    request = prepared(relay.url)
    relay.default = lambda _: RequestsAuth(BLUEFIN)(request) and Reply()
    session_with(HTTPAdapter).send(request)
    relay.default = Reply()
    session_with(SigningAdapter).send(request)
    assert relay.seen[1].header("authorization").startswith("Hmac ")


def test_signing_adapter_does_not_reuse_a_signature_that_a_plain_adapter_has_sent(session_with, relay):
    request = prepared(relay.url)
    for adapter in (HTTPAdapter, SigningAdapter):
        session_with(adapter).send(request)
    assert relay.verdicts == ["accepted", "accepted"]


def test_signing_adapter_sends_an_unpickled_request_as_it_is(session_with, relay):
    assert session_with(SigningAdapter).send(pickle.loads(pickle.dumps(prepared(relay.url)))).ok


def test_a_copy_that_a_hook_makes_of_a_redirected_request_is_still_signed(session_with, relay):
    relay.replies.append(redirect(307, "/next"))
    request, copies = prepared(relay.url), []
    request.register_hook("response", lambda response, **_: copies.append(copy.copy(response.request)))
    session_with(HTTPAdapter).send(request)
    assert all(ours_in(each) for each in copies)


def test_a_redirect_of_a_copy_does_not_hide_the_signature_of_the_original(session_with, serve):
    server, session = serve("keyaux"), session_with(HTTPAdapter)
    server.routes["/"], original = redirect(307, "/next"), prepared(server.url, SCHEMES["keyaux"])
    twin = session.send(original).history[0].request.copy()
    session.resolve_redirects = lambda *arguments, **options: iter(())
    session.send(twin, allow_redirects=False)
    assert "X-Signature" in original.headers


def test_the_retry_after_a_rotation_leaves_the_callers_cookies_as_they_were(session_with, serve):
    server = serve("keyaux")
    server.rules = copy.copy(server.rules)
    object.__setattr__(server.rules, "forged", (*server.rules.forged, {"Set-Cookie": "theirs=1"}))
    for cookies in ({}, {"Cookie": "mine=1"}):
        rotating = Rotating(Store(KeyAux("old", app_secret=APP_SECRET), SCHEMES["keyaux"]).load)
        request = prepared(server.url, rotating, headers=cookies)
        assert session_with(HTTPAdapter).send(request).ok
        assert "theirs=1" in server.seen[-1].header("cookie")
        assert request.headers.get("Cookie") == cookies.get("Cookie")


def test_a_refusal_of_the_new_secret_on_another_thread_is_not_taken_for_one_of_the_old(
    session_with, serve, monkeypatch
):
    server, session = serve("keyaux"), session_with(HTTPAdapter)
    request = prepared(
        server.url, Rotating(Store(KeyAux("old", app_secret=APP_SECRET), SCHEMES["keyaux"]).load)
    )
    session.send(request)
    later = time.monotonic() + 5
    monkeypatch.setattr(signed_request, "time", SimpleNamespace(monotonic=lambda: later))
    server.reject_next("forged")
    with ThreadPoolExecutor() as pool:
        assert not pool.submit(session.send, request).result().ok
    assert len(server.seen) == 3


@on_both_adapters
def test_a_send_that_gets_no_answer_ends_its_turn(session_with, running, adapter):
    exchange, auth = running(Exchange("Kraken")), RequestsAuth(Kraken(KEY_ID, SECRET, turn_timeout=0.5))
    exchange.replies.extend([Reply(*exchange.rules.bad_nonce), DROP] if adapter is HTTPAdapter else [DROP])
    with pytest.raises(requests.ConnectionError) as kept:  # the exception keeps the request alive
        session_with(adapter).post(exchange.private, auth=auth)
    with ThreadPoolExecutor() as pool:
        assert pool.submit(requests.post, exchange.private, auth=auth).result().ok
    assert kept.value.request


@pytest.mark.parametrize(("scheme", "auth"), [(BLOONIO, ("me", "pw")), (BLUEFIN, HTTPBasicAuth("me", "pw"))])
def test_only_a_netrc_login_that_would_replace_the_signature_on_a_redirect_is_ignored(
    session_with, serve, scheme, auth
):
    server = serve("bloonio")
    server.default = redirect(307, "/next")
    first = prepared(server.url, scheme)
    redirected = session_with(HTTPAdapter).send(first, allow_redirects=False).next
    redirected.prepare_auth(auth)
    first.prepare_auth(("me", "pw"))
    assert redirected.headers["Authorization"] == first.headers["Authorization"] == "Basic bWU6cHc="


# Bodies and URLs.


def test_text_that_is_not_ascii_becomes_the_bytes_that_are_signed(running):
    assert prepared("http://a.test/", data="é").body == "é".encode()
    url = running(Exchange("Kraken")).private
    request = prepared(url, Kraken(KEY_ID, SECRET), '{"a":"é"}', {"Content-Type": "application/json"})
    assert RequestsAuth(BLOONIO)(request).body == '{"a":"é"}'.encode()


def test_a_body_that_a_scheme_writes_stays_bytes_unless_it_is_ascii():
    class Accented(Scheme):
        def build(self, request, timestamp, nonce):
            return Signature({}, [], body="é".encode())

    assert prepared("http://a.test/", Accented("secret"), "e").body == "é".encode()


@pytest.mark.parametrize(
    ("host", "headers"),
    [
        ("127.0.0.1", {"X-Name": "é".encode()}),
        ("vendor.test.", {"Host": "other.test"}),
    ],
)
def test_an_unusual_header_is_signed_as_it_is_sent(session_with, serve, running, host, headers):
    server = serve("aws")
    proxies = {"http": running(Proxy({80: server.port})).url} if "Host" in headers else {}
    url = f"http://{host}/" if proxies else server.url
    session_with(HTTPAdapter).send(prepared(url, SCHEMES["aws"], headers=headers), proxies=proxies)
    assert server.verdicts == ["accepted"]


def test_a_header_that_urllib3_is_told_to_skip_is_not_signed(session_with):
    scheme = Template("secret", message="{header:user-agent}", headers={"X-Mac": "{signature}"})
    with LocalVendor(scheme) as vendor:
        request = prepared(vendor.url, scheme, headers={"User-Agent": urllib3.util.SKIP_HEADER})
        assert session_with(HTTPAdapter).send(request).ok


def test_a_body_that_a_scheme_wrote_into_an_empty_post_is_removed_with_its_signature(running):
    request = prepared(running(Exchange("Kraken")).private, Kraken(KEY_ID, SECRET), None)
    assert RequestsAuth(BLOONIO)(request).body is None


def test_a_redirected_empty_post_is_signed_with_the_length_that_is_sent(session_with):
    headers = {"X-Time": "{timestamp}", "X-Mac": "{signature}"}
    scheme = Template("secret", message="{timestamp}{path}{header:content-length}", headers=headers)
    with LocalVendor(scheme) as vendor:
        vendor.respond(307, headers={"Location": "/next"}, times=1)
        del (request := requests.Request("POST", vendor.url).prepare()).headers["Content-Length"]
        session_with(HTTPAdapter).send(RequestsAuth(scheme)(request))
    assert [each.accepted for each in vendor.requests] == [True, True]


def test_a_semicolon_at_the_end_of_a_path_survives_a_proxy(serve, running):
    server = serve("keyaux")
    requests.get(
        server.url + "/a;", auth=RequestsAuth(SCHEMES["keyaux"]), proxies={"http": running(Proxy()).url}
    )
    assert (server.verdicts, server.seen[0].target) == (["accepted"], "/a%3B")


def test_a_large_body_is_frozen_once_and_its_record_cannot_be_sent(session_with, relay):
    request = prepared(relay.url, data=io.BytesIO(b"x" * 9 * 2**20))
    frozen, session = request.body, session_with(SigningAdapter)
    record = session.send(request).request
    assert request.body is frozen
    with pytest.raises(ConfigError, match="build the request again"):
        RequestsAuth(scheme_of("NaverCloud"))(record)  # this scheme does not read the body


# Adapters, caches and mocks.


class Copying(HTTPAdapter):
    def send(self, request, **options):
        return super().send(request.copy(), **options)


class WithoutAPool(HTTPAdapter):
    """Answers by itself, as a cache or a mock does. Its response has no `connection`."""

    status, body = 200, b""

    def send(self, request, **options):
        self.sent, response = request, requests.Response()
        response.status_code, response.request, response.url = self.status, request, request.url
        response.raw = io.BytesIO(self.body)
        return response


def test_an_adapter_under_signing_adapter_that_uses_no_pool_gets_no_signature_for_another_origin(
    session_with,
):
    adapter, request = type("Both", (SigningAdapter, WithoutAPool), {})(), prepared("http://vendor.test/")
    request.url = "http://other.test/"
    session_with(adapter).send(request)
    assert ours_in(adapter.sent) == []


def test_a_response_shows_the_url_of_the_last_attempt_even_if_an_adapter_sent_a_copy(session_with):
    adapter = type("Both", (SigningAdapter, Copying), {})(max_retries=urllib3.Retry(status_forcelist=[503]))
    scheme = scheme_of("Binance")
    with LocalVendor(scheme) as vendor:
        vendor.respond(503, times=1)
        response = session_with(adapter).get(vendor.url + "/api/v3/account", auth=RequestsAuth(scheme))
    first, last = (each.target for each in vendor.requests)
    assert first != last
    assert response.url.endswith(last)


@pytest.mark.skipif(not hasattr(urllib3.HTTPResponse, "read1"), reason="urllib3 1 waits for a full read")
def test_a_refusal_that_stalls_is_retried_only_once_its_reader_has_ended(session_with, relay, monkeypatch):
    """As it ends, the thread that reads the refusal closes the connection, which the retry may be given."""
    read1, readers = urllib3.HTTPResponse.read1, []

    def read_slowly(*arguments, **options):
        readers.append(threading.current_thread())
        try:
            return read1(*arguments, **options)
        finally:
            time.sleep(0.2)

    monkeypatch.setattr(urllib3.HTTPResponse, "read1", read_slowly)
    relay.reject_next("replayed", headers={"Content-Length": 500})
    relay.default = lambda _: Reply(body=b"too early" if readers[0].is_alive() else b"ok")
    assert session_with(HTTPAdapter).send(prepared(relay.url), timeout=20).content == b"ok"


def test_a_refusal_that_names_no_adapter_is_returned(session_with, relay):
    adapter = WithoutAPool()
    adapter.status, adapter.body = relay.rules.stale
    assert session_with(adapter).send(prepared("http://vendor.test/")).content == adapter.body


def test_a_refusal_whose_body_an_adapter_has_already_read_is_still_retried(session_with, relay):
    class Logging(HTTPAdapter):
        def send(self, request, **options):
            response = super().send(request, **options)
            assert response.content
            return response

    relay.reject_next("stale")
    assert session_with(Logging).send(prepared(relay.url)).ok


@pytest.mark.parametrize("is_redirected", [False, True])
def test_a_retried_response_keeps_the_class_that_its_adapter_gave_it(session_with, relay, is_redirected):
    class Cached(requests.Response):
        pass

    kind = Cached if is_redirected else requests.Response

    class Caching(HTTPAdapter):
        def build_response(self, *arguments):
            response = super().build_response(*arguments)
            response.__class__ = kind
            return response

    relay.replies.extend([redirect(307, "/next")] * is_redirected + [Reply(*relay.rules.stale)])
    response = session_with(Caching).send(prepared(relay.url))
    assert (response.ok, type(response)) == (True, kind)


def test_a_refusal_that_is_on_no_socket_is_read_on_the_callers_thread(session_with):
    class Body(io.BytesIO):
        def read(self, *size):
            readers.add(threading.current_thread())
            return super().read(*size)

    class Mock(HTTPAdapter):
        def send(self, request, **options):
            return self.build_response(
                request, urllib3.HTTPResponse(Body(b"no"), status=401, preload_content=False)
            )

    readers = set()
    session_with(Mock).send(prepared("http://a.test/"), stream=True)
    assert readers == {threading.current_thread()}


@pytest.mark.parametrize("size", [None, 1000])
def test_a_long_refusal_can_be_streamed_in_pieces_of_any_size_and_then_ends(relay, size):
    body = os.urandom(100_000)
    relay.replies.append(Reply(401, gzip.compress(body), {"Content-Encoding": "gzip"}))
    with requests.get(relay.url, auth=RequestsAuth(BLOONIO), stream=True) as response:
        pieces = list(response.raw.stream(size, decode_content=False))
        assert response.raw.isclosed()
    assert gzip.decompress(b"".join(pieces)) == body
    assert max(map(len, pieces)) <= (size or 8192)


def test_closing_a_refusal_that_is_half_read_closes_its_connection(session_with, relay):
    class Keeping(HTTPAdapter):
        def build_response(self, request, raw):
            sockets.append(raw.connection.sock)
            return super().build_response(request, raw)

    relay.replies.append(Reply(401, b"x" * 200_000))
    sockets, session = [], session_with(Keeping)
    response = session.send(prepared(relay.url), stream=True)
    response.close()
    assert (response.raw.isclosed(), sockets[0].fileno()) == (True, -1)
    assert session.send(prepared(relay.url)).ok


def test_a_request_of_a_cache_keeps_its_class(session_with):
    class Cache(WithoutAPool):
        def send(self, request, **options):
            return super().send(requests.Request("GET", request.url).prepare())

    assert type(session_with(Cache).send(prepared("http://a.test/")).request) is requests.PreparedRequest


def test_an_object_that_a_mock_puts_around_the_request_keeps_its_class(session_with):
    class Forwarding:
        def __init__(self, request):
            self.inner = request

        def __getattr__(self, name):
            return getattr(self.inner, name)

    class Mock(WithoutAPool):
        def send(self, request, **options):
            return super().send(Forwarding(request))

    adapter = Mock()
    session_with(adapter).send(prepared("http://a.test/"))
    assert type(adapter.sent) is Forwarding


def test_hooks_that_run_twice_report_a_refusal_once_and_a_success_adds_no_hook(session_with, relay):
    events = []
    request = prepared(relay.url, on_event=events.append)
    [hook] = request.hooks["response"]
    relay.reject_next("forged")
    response = session_with(HTTPAdapter).send(request)
    hook(response)
    assert [type(each).__name__ for each in events] == ["RequestSigned", "RequestRejected"]
    assert request.hooks["response"] == [hook]


def test_a_subclass_of_signing_adapter_still_checks_certificates_and_runs_a_mixins_set_up(serve, running):
    class Named:
        def __init_subclass__(cls, name):
            cls.name = name

    class Mine(SigningAdapter, Named, name="mine"):
        pass

    session = running(requests.Session())
    session.mount("https://", Mine())
    with pytest.raises(OSError, match="CA certificate bundle"):
        session.get(serve("bloonio", tls=True).url, verify="no-such-file", auth=RequestsAuth(BLOONIO))
    assert Mine.name == "mine"


def test_signing_adapter_signs_no_call_that_a_subclass_makes_on_another_of_its_pools(
    session_with, serve, relay
):
    other = serve("bloonio")

    class Fetching(SigningAdapter):
        def add_headers(self, request, **options):
            pools[0].urlopen("GET", "/token", headers={})

        def build_response(self, request, raw):
            pools.append(raw._pool)
            return super().build_response(request, raw)

    pools = [urllib3.HTTPConnectionPool("127.0.0.1", other.port)]
    session = session_with(Fetching)
    session.get(other.url)
    pools.pop(0).close()
    session.send(prepared(relay.url))
    assert (set(other.verdicts), relay.verdicts) == ({"unsigned"}, ["accepted"])


def test_signing_adapter_keeps_nothing_of_a_request_after_the_send(session_with, relay):
    class Noting(SigningAdapter):
        def add_headers(self, request, **options):
            self.sent = weakref.ref(request)

    adapter = Noting()
    session_with(adapter).send(prepared(relay.url))
    gc.collect()
    assert adapter.sent() is None


@pytest.fixture
def slow_pool(monkeypatch):
    """A clock that moves on by three seconds while urllib3 gets a connection."""
    waited, get_connection = [], urllib3.HTTPConnectionPool._get_conn

    def wait(*arguments, **options):
        waited.append(3)
        return get_connection(*arguments, **options)

    monkeypatch.setattr(urllib3.HTTPConnectionPool, "_get_conn", wait)
    start = float(int(time.time()))
    return lambda: start + sum(waited)


def test_signing_adapter_signs_after_the_wait_for_a_connection(session_with, relay, slow_pool):
    class Dated(Scheme):
        def build(self, request, timestamp, nonce):
            return Signature({f"X-At-{timestamp:.0f}": self.mac(b"").hex()}, [b""])

    session_with(SigningAdapter).send(prepared(relay.url, Dated("secret"), clock=slow_pool))
    assert [name for name, _ in relay.seen[0].fields if "x-at" in name] == [f"x-at-{slow_pool():.0f}"]


@pytest.mark.parametrize("name", ["Binance", "CryptoCom"])
def test_signing_adapter_shows_the_url_and_the_body_that_were_sent(session_with, slow_pool, name):
    with LocalVendor(scheme_of(name)) as vendor:
        url = vendor.url + "/exchange/v1/private/order"
        request = prepared(url, scheme_of(name), None, clock=slow_pool)
        session = session_with(type("Both", (SigningAdapter, Copying), {}))
        session.send(request)
        response = session.send(request)
        sent = vendor.requests[-1]
        assert response.url == response.request.url == vendor.url + sent.target
    assert (response.request.body or b"") == sent.body
