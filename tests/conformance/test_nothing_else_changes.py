"""Apart from the signature and a frozen body, a call with our auth is the call without it.

Each call is sent both ways, and what arrives is compared.
"""

import io
import threading
from urllib.parse import parse_qsl, unquote

import pytest
import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from hmac_auth_clients import AwsSigV4, RequestsAuth, SigningAdapter

from support.checkers import KEY_ID, SECRET
from support.clients import CLIENTS, IS_URLLIB3_FUTURE, Requests, only
from support.schemes import SCHEMES
from support.servers import Proxy, Reply, dated, redirect
from support.vendors import VECTORS, scheme_of

FRAMING = ("content-length", "transfer-encoding")
MULTIPART = {"Content-Type": "multipart/form-data; boundary=fixed"}

# Each gives the method, the target and the client's options.
CALLS = {
    "a GET": lambda client: ("GET", "/a b/é?z=1&a=x+y&a=%2f", {}),
    "a HEAD": lambda client: ("HEAD", "/a", {}),
    "an empty DELETE": lambda client: ("DELETE", "/a", {}),
    "an empty POST": lambda client: ("POST", "/a", {}),
    "JSON": lambda client: ("POST", "/a", {"json": {"name": "Zoë", "price": 1.10}}),
    "a form": lambda client: ("POST", "/a", {"data": {"name": "Zoë & co"}}),
    "text": lambda client: ("PUT", "/a", {"content": "naïve"}),
    "a file": lambda client: ("PUT", "/a", {"content": io.BytesIO(b"data") if not client.is_async else b"a"}),
    "a stream": lambda client: ("PATCH", "/a", {"content": client.stream_of([b"one", b"two"])}),
    "headers": lambda client: (
        "POST",
        "/a",
        {
            "content": b"--fixed--",
            "headers": MULTIPART | {"Cookie": "a=1", "User-Agent": "mine", "X-A": "b  c"},
        },
    ),
    "a 303": lambda client: ("POST", "/303", {"json": {}, "headers": {"X-A": "b"}}),
    "a 307": lambda client: ("POST", "/307", {"json": {}, "headers": {"X-A": "b"}}),
    "a 403 that is not about the signature": lambda client: ("POST", "/403", {"json": {}}),
}


def arrivals(listener, ours):
    """What has reached a server or a proxy since the last look, without `ours`, the signature's headers."""
    seen, listener.seen = listener.seen, []
    return [described(request, ours) for request in seen]


def described(request, ours):
    # A scheme may respell and sort the query that it signs, so the target is compared by its meaning.
    path, _, query = request.target.partition("?")
    headers = [field for field in request.fields if field[0] not in (*ours, *FRAMING, ":path")]
    if IS_URLLIB3_FUTURE:  # with no auth, it sends a loopback proxy's port in place of the server's
        headers = [field for field in headers if field[0] != "host"]
    # A frozen body has a length where a stream has none, so only an empty body's length is compared.
    empty_length = not request.body and request.header("content-length")
    return request.method, unquote(path), sorted(parse_qsl(query)), headers, request.body, empty_length


def with_routes(server):
    server.routes = {
        "/303": Reply(303, b"", {"Location": "/a", "Set-Cookie": "b=2"}),
        "/307": redirect(307, "/a"),
        "/403": Reply(403, b"invalid signature", {"X-Why": "no"}),
    }
    server.default = Reply()
    return server


def check_both_ways(client, scheme, name, server, proxy=None):
    if name == "text" and isinstance(client, Requests) and urllib3.__version__.startswith("1."):
        pytest.skip("urllib3 1 sends text as Latin-1, and we always send it as UTF-8")

    def send(auth):
        method, target, options = CALLS[name](client)
        result = client.send(auth, method, server.url + target, proxy=proxy, **options)
        return result.status, result.body, result.history, arrivals(server, server.rules.headers)

    with_routes(server)
    assert send(client.auth(scheme, retry=False)) == send(None)


@pytest.mark.parametrize("name", CALLS)
def test_the_same_requests_arrive_and_the_same_answer_comes_back(client, scheme, server, name):
    check_both_ways(client, scheme, name, server)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("vendor", ["aws"])
def test_so_they_do_on_every_route(client, scheme, route, name):
    check_both_ways(client, scheme, name, *route)


class WithLateHeaders:
    def add_headers(self, request, **options):
        request.headers["Idempotency-Key"] = "payout-1"
        request.headers.pop("Accept", None)

    def proxy_headers(self, proxy):
        return super().proxy_headers(proxy) | {"X-For-The-Proxy": "1"}


class WithReplacedHeaders:
    def add_headers(self, request, **options):
        request.headers = requests.structures.CaseInsensitiveDict(
            {**dict(request.headers.items()), "Idempotency-Key": "payout-1"}
        )


@pytest.mark.parametrize("mixin", [type("Plain", (), {}), WithLateHeaders, WithReplacedHeaders])
@pytest.mark.parametrize("via", ["direct", "forward-proxy", "tunnel"])
@pytest.mark.parametrize("name", ["a GET", "a stream", "a 307"])
@pytest.mark.parametrize("vendor", ["keyaux", "aws"])
def test_signing_adapter_sends_what_http_adapter_sends(scheme, vendor, serve, running, mixin, via, name):
    server, proxy = with_routes(serve(vendor, tls=via == "tunnel")), running(Proxy())
    login = None if via == "direct" else proxy.url.replace("//", "//user:pw@")

    def send(adapter, auth):
        client = Requests(type("Mine", (mixin, adapter), {}))
        method, target, options = CALLS[name](client)
        response = client.send(auth, method, server.url + target, proxy=login, **options).response
        shown = set(map(str.lower, response.request.headers)) - {*server.rules.headers, *FRAMING, "host"}
        return shown, server.verdicts, [arrivals(each, server.rules.headers) for each in (server, proxy)]

    shown, verdicts, arrived = send(SigningAdapter, RequestsAuth(scheme))
    assert set(verdicts) == {"accepted"}
    assert (shown, arrived) == send(HTTPAdapter, None)[::2]


def test_a_header_that_an_adapter_adds_is_signed_and_a_proxys_is_not(serve, running):
    server, proxy = serve("aws"), running(Proxy())
    client = Requests(type("Mine", (WithLateHeaders, SigningAdapter), {}))
    client.send(RequestsAuth(SCHEMES["aws"]), "POST", server.url, proxy=proxy.url)
    assert server.verdicts == ["accepted"]
    assert "SignedHeaders=host;idempotency-key;x-amz-date;" in server.seen[0].header("authorization")
    assert "proxy" not in server.seen[0].header("authorization")


def post_with_a_late_header(client, auth, url, name, values):
    """Each request of the call gets the next of `values`, from a hook that runs after the auth."""

    def set_header(request, **options):
        request.headers[name] = next(values)

    if client is CLIENTS["httpx"]:
        with client.module.Client(auth=auth, event_hooks={"request": [set_header]}) as session:
            session.post(url, follow_redirects=True)
    else:
        Requests(type("Mine", (SigningAdapter,), {"add_headers": staticmethod(set_header)})).send(
            auth, "POST", url
        )


@only("httpx", "requests")
def test_an_idempotency_key_that_is_set_late_is_not_replaced_by_a_random_nonce(client, relay):
    relay.replies.extend([redirect(307, "/next"), Reply()])
    post_with_a_late_header(
        client, client.auth(scheme_of("Fiserv")), relay.url, "Client-Request-Id", iter("ab")
    )
    assert [seen.header("client-request-id") for seen in relay.seen] == ["a", "b"]


@only("httpx", "requests")
@pytest.mark.parametrize(
    ("name", "header"), [("AwsSigV4", "Idempotency-Key"), ("Fiserv", "Client-Request-Id")]
)
def test_a_retry_keeps_the_idempotency_key_although_a_hook_makes_a_new_one(client, relay, name, header):
    relay.replies.extend([Reply(401, b"no", dated(2000)), Reply()])
    post_with_a_late_header(client, client.auth(scheme_of(name), retry="safe"), relay.url, header, iter("ab"))
    assert [seen.header(header.lower()) for seen in relay.seen] == ["a", "a"]


class WithoutCertVerify:
    def cert_verify(self, *arguments):
        pass


class Copying(HTTPAdapter):
    def send(self, request, **options):
        return super().send(request.copy(), **options)


@pytest.mark.parametrize("bases", [(WithoutCertVerify, SigningAdapter), (SigningAdapter, Copying)])
def test_signing_adapter_signs_each_attempt_in_any_subclass(relay, running, bases):
    session = running(requests.Session())
    session.mount("http://", type("Mine", bases, {})(max_retries=Retry(status_forcelist=[503])))
    relay.replies.extend([Reply(503)] * 2)
    response = session.get(relay.url, auth=RequestsAuth(SCHEMES["bloonio"], retry=False))
    assert relay.verdicts == ["accepted"] * 3
    assert response.request.headers["X-Bloonio-Signature"] == relay.seen[-1].header("x-bloonio-signature")


def test_a_call_that_add_headers_makes_through_the_same_adapter_is_not_signed(relay, running):
    class FetchingAToken(SigningAdapter):
        def add_headers(self, request, **options):
            if request.path_url != "/token":
                request.headers["X-Token"] = session.get(relay.url + "/token").text

    session, relay.default = running(requests.Session()), Reply()
    session.mount("http://", FetchingAToken())
    session.post(relay.url, auth=RequestsAuth(SCHEMES["bloonio"]))
    assert [(seen.verdict, seen.header("x-token")) for seen in relay.seen] == [
        ("unsigned", ""),
        ("accepted", "ok"),
    ]


@pytest.mark.parametrize("name", VECTORS)
@pytest.mark.parametrize("method", ["GET", "DELETE", "POST"])
def test_every_client_makes_the_same_signature_for_a_call_with_no_body(relay, name, method):
    scheme, relay.default = scheme_of(name), Reply()
    # The clients differ in the headers that they send by themselves, so the call sets those.
    headers = dict.fromkeys(["Accept-Encoding", "User-Agent"], "mine") | {"Content-Type": "application/json"}
    ours = [header.lower() for header in scheme.sign(method, relay.url, headers=headers).headers]
    for client in ("httpx", "requests", "aiohttp"):
        auth = CLIENTS[client].auth(scheme, clock=lambda: 1.7e9, nonce=lambda: "ab" * 16)
        CLIENTS[client].send(auth, method, relay.url + "/a", headers=headers)
    assert len({(seen.target, *map(seen.header, ours)) for seen in relay.seen}) == 1


@pytest.mark.parametrize(("body", "is_signed"), [(None, False), (b"", False), (b"a", True)])
@pytest.mark.parametrize("method", ["DELETE", "POST"])
def test_aws_signs_a_length_only_if_there_is_a_body(client, serve, method, body, is_signed):
    server = serve("aws")
    client.send(client.auth(SCHEMES["aws"]), method, server.url, body)
    assert server.verdicts == ["accepted"]
    assert ("content-length" in server.seen[0].header("authorization")) is is_signed


def test_a_presigned_url_may_still_demand_an_empty_body():
    scheme = AwsSigV4(KEY_ID, SECRET, region="auto", service="s3")
    url = scheme.presign("PUT", "https://a.test/key", expires=60, headers={"Content-Length": "0"})
    assert "SignedHeaders=content-length%3Bhost" in url


@pytest.fixture
def threads_started(monkeypatch):
    names, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: names.append(thread.name) or start(thread))
    return lambda: names.count("hmac-auth-clients")


@only("httpx", "httpx2", "requests")
@pytest.mark.parametrize("name", ["Bybit", "Okx", "TencentCloud", "TikTokShop"])
def test_a_small_success_starts_no_thread(client, relay, threads_started, name):
    relay.replies.append(Reply(200, b'{"result": {}}'))
    assert client.send(client.auth(scheme_of(name)), "GET", relay.url).body == b'{"result": {}}'
    assert threads_started() == 0


@pytest.mark.parametrize(("stream", "threads"), [(False, 0), (True, 1)])
@pytest.mark.parametrize("size", ["unknown", "large"])
def test_on_requests_only_a_stream_that_may_be_long_is_read_in_a_thread(
    relay, threads_started, stream, threads, size
):
    body = b'{"retCode": 10002, "result": {}}'.ljust(100_000)
    relay.replies.extend([Reply(200, body if size == "large" else iter([body[:40]])), Reply(204, b"")])
    response = requests.get(relay.url, auth=RequestsAuth(scheme_of("Bybit")), stream=stream)
    assert (response.status_code, threads_started()) == (204, threads)


def test_an_idempotency_key_outlives_a_second_call_of_the_auth():
    auth = RequestsAuth(scheme_of("Fiserv"))
    request = requests.Request("POST", "http://a.test", {"Client-Request-Id": "payout-1"}, auth=auth)
    assert auth(request.prepare()).headers["Client-Request-Id"] == "payout-1"
