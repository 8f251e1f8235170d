"""Under `retry="safe"`, a call that may have run never gets a second signature, whoever resends it."""

import time

import httpx
import pytest
import requests
from urllib3.util import Retry

from hmac_auth_clients import Bloonio, HttpxAuth, RequestsAuth, Rotating, SigningAdapter, Template, vendors
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET
from support.exchanges import EXCHANGES, RISING, SECRET as EXCHANGE_SECRET, Exchange
from support.resending import LAYERS, Policy, every_layer, every_layer_that_signs, resent, waiting
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import DROP, Proxy, Reply, Server
from support.stores import Store
from support.tables import row, table
from support.vendors import scheme_of

BLOKKO = SCHEMES["blokko"]
IN_DOUBT = {"no answer": DROP, "408": Reply(408), "500": Reply(500), "502": Reply(502)}


def signatures_at(server):
    return {tuple(map(seen.header, server.rules.headers)) for seen in server.seen}


@every_layer
@pytest.mark.parametrize("method", ["POST", "PATCH"])
@pytest.mark.parametrize("first", IN_DOUBT)
def test_a_payout_in_doubt_runs_once_and_the_caller_gets_the_refusal(serve, layer, method, first):
    server = serve("blokko")
    server.replies.append(IN_DOUBT[first])
    result = resent(layer, BLOKKO, server.url, method=method)
    assert (server.verdicts, result.status) == (["accepted", "replayed"], 401)


@every_layer
def test_every_copy_has_the_first_ones_signature(scheme, server, layer):
    server.default = Reply(502)
    resent(layer, scheme, server.url, policy=Policy(statuses=(401, 502)))
    assert (len(server.seen), len(signatures_at(server))) == (3, 1)


@every_layer_that_signs
@pytest.mark.parametrize("via", ["tls", "http2", "forward-proxy", "tunnel"])
@pytest.mark.parametrize(
    ("first", "verdict"), [(DROP, "replayed"), (Reply(429), "accepted")], ids=["none", "429"]
)
def test_the_route_changes_nothing(serve, running, layer, via, first, verdict):
    server = serve("blokko", tls=via in ("tls", "tunnel"), http2=via == "http2")
    server.replies.append(first)
    proxy = running(Proxy()).url if via in ("forward-proxy", "tunnel") else None
    resent(layer, BLOKKO, server.url, policy=Policy(proxy=proxy))
    assert server.verdicts == ["accepted", verdict]


@every_layer
@pytest.mark.parametrize("name", EXCHANGES)
def test_an_order_keeps_its_nonce_and_its_body(running, layer, name):
    server = running(Exchange(name))
    server.replies.append(Reply(502))
    scheme = getattr(vendors, name)(KEY_ID, EXCHANGE_SECRET)
    resent(layer, scheme, server.private, body={"params": {}})
    first, second = server.seen[:2]
    assert (first.body, first.nonce) == (second.body, second.nonce)
    assert server.verdicts.count("accepted") == 1 or name not in RISING


@every_layer
def test_a_signature_in_the_query_is_kept_too(running, layer):
    scheme = scheme_of("Binance")
    vendor = running(LocalVendor(scheme))
    vendor.respond(502, times=1)
    resent(layer, scheme, vendor.url + "/api/v3/order?symbol=A", policy=waiting(0.01))
    first, second = vendor.requests
    assert (first.target, first.accepted) == (second.target, True)


@every_layer
def test_a_copy_gets_in_if_the_first_did_not(serve, layer):
    server = serve("blokko")

    def lose_the_first(request, answer=server.answer):
        server.answer = answer
        return 502, {}, b""

    server.answer = lose_the_first
    assert (resent(layer, BLOKKO, server.url).status, server.verdicts) == (200, ["accepted"])


@every_layer
def test_a_rate_limit_after_a_copy_in_doubt_earns_no_new_signature(serve, layer):
    server = serve("keyaux")
    server.replies.extend([Reply(502), Reply(429)])
    resent(layer, SCHEMES["keyaux"], server.url)
    assert (len(server.seen), len(signatures_at(server))) == (3, 1)


@pytest.mark.parametrize("layer", [name for name in LAYERS if name not in ("urllib3", "adapter")])
def test_a_success_whose_body_is_lost_counts_as_no_answer(serve, layer):
    def cut_short():
        yield b"paid"
        time.sleep(0.05)
        raise ConnectionAbortedError

    server = serve("blokko")
    server.replies.append(Reply(body=cut_short()))
    resent(layer, BLOKKO, server.url)
    assert server.verdicts == ["accepted", "replayed"]


@table(
    row("a replay", vendor="blokko", answer=Reply(401, b"Nonce was used"), verdict="replayed"),
    row("Bluefin's one answer", vendor="bluefin", answer=Reply(401), verdict="replayed"),
    row(
        "an expired token", vendor="blokko", answer=Reply(401, b"Signature has expired."), verdict="accepted"
    ),
)
def test_a_refusal_that_we_have_read_keeps_the_signature_if_it_may_mean_a_replay(
    scheme, server, vendor, answer, verdict
):
    server.replies.append(answer)
    resent("aiohttp", scheme, server.url, policy=Policy(statuses=(401,)))
    assert server.verdicts[:2] == ["accepted", verdict]


@every_layer_that_signs
@table(
    row("a rate limit", status=429),
    row("an application's own 401", status=401),
    row("the default mode", options={"retry": True}),
    row("no retry", options={"retry": False}),
    row("a PUT", options={"method": "PUT"}),
    *(
        row(name, options={"headers": {name: "k"}})
        for name in ("Idempotency-Key", "X-Idempotency-Key", "Idempotence-Key", "idempotency")
    ),
    status=502,
    options={},
)
def test_any_other_resend_is_signed_afresh(serve, layer, status, options):
    server = serve("blokko")
    server.replies.extend([Reply(status, b"bearer token not valid")] * 2)
    resent(layer, BLOKKO, server.url, policy=Policy(statuses=(status,)), **options)
    assert server.verdicts == ["accepted"] * 3


@every_layer_that_signs
def test_so_is_one_whose_nonce_is_the_callers_idempotency_key(running, layer):
    scheme = scheme_of("Fiserv")
    vendor = running(LocalVendor(scheme))
    vendor.respond(502, times=1)
    resent(layer, scheme, vendor.url, headers={"Client-Request-Id": "mine"}, policy=waiting(0.01))
    first, second = (each.headers for each in vendor.requests[:2])
    assert first["client-request-id"] == second["client-request-id"] == "mine"
    assert first["timestamp"] != second["timestamp"]


@every_layer
def test_an_empty_idempotency_header_does_not_count(serve, layer):
    server = serve("blokko")
    server.replies.append(Reply(502))
    resent(layer, BLOKKO, server.url, headers={"Idempotency-Key": ""})
    assert server.verdicts == ["accepted", "replayed"]


@every_layer
def test_a_resend_after_a_failure_to_connect_is_signed_when_it_is_sent(running, layer):
    servers, late = [], [0]
    with Server("blokko") as closed:
        pass

    def come_up():
        servers.append(running(Server("blokko", port=closed.port)))
        servers[0].skew = late[0] = 1000

    resent(layer, BLOKKO, closed.url, policy=Policy(between=come_up), clock=lambda: time.time() + late[0])
    assert servers[0].verdicts == ["accepted"]


@every_layer
def test_a_copy_that_waited_out_the_window_is_not_taken_for_a_wrong_clock(running, layer):
    scheme = Template(
        SECRET, message="{timestamp}{nonce}", headers={"X-Mac": "{timestamp} {nonce} {signature}"}, window=2
    )
    vendor = running(LocalVendor(scheme))
    vendor.respond(502, times=1)
    assert resent(layer, scheme, vendor.url, policy=waiting(3.1)).status == 401
    assert [each.accepted for each in vendor.requests] == [True, False]


@every_layer
def test_a_wrong_clock_still_earns_the_retry_since_no_copy_can_have_run(serve, layer):
    server = serve("bluefin")
    server.skew = 2000

    def hide_the_first_answer(request, answer=server.answer):
        server.answer = answer
        return 502, {}, answer(request)[2]

    server.answer = hide_the_first_answer
    assert resent(layer, BLUEFIN, server.url).status == 200
    assert server.verdicts == ["stale", "stale", "accepted"]


@every_layer
def test_a_new_key_earns_no_retry_after_a_copy_in_doubt(running, layer):
    new = Bloonio(KEY_ID, "a new secret")
    relay = running(LocalVendor(BLOONIO))
    relay.respond(502, times=1)
    rotating = Rotating(Store(BLOONIO, new).load)
    resent(layer, rotating, relay.url, policy=Policy(between=lambda: relay.set_keys(new)))
    assert [each.accepted for each in relay.requests] == [True, False]


@every_layer
@pytest.mark.parametrize(("status", "verdict"), [(307, "replayed"), (303, "accepted")])
def test_a_redirect_keeps_the_signature_if_it_repeats_the_post(serve, layer, status, verdict):
    server = serve("blokko")

    def gateway(request, answer=server.answer):
        if next(arrivals) == 1:
            return status, {"Location": "/"}, b""
        return answer(request)

    arrivals, server.answer = iter(range(9)), gateway
    server.replies.append(Reply(502))
    resent(layer, BLOKKO, server.url)
    assert server.verdicts == ["accepted", verdict]


def test_a_copy_gets_back_the_headers_that_were_signed(serve):
    class Counting(httpx.HTTPTransport):
        def handle_request(self, request):
            request.headers["X-Attempt"] = "1"
            super().handle_request(request).close()
            request.headers.update({"X-Attempt": "2", "X-Is-Retry": "yes"})
            return super().handle_request(request)

    server = serve("aws")
    server.replies.append(Reply(503))
    with httpx.Client(auth=HttpxAuth(SCHEMES["aws"], retry="safe"), transport=Counting()) as client:
        client.post(server.url)
    assert (server.verdicts, len(signatures_at(server))) == (["accepted"] * 2, 1)


def test_in_any_mode_a_middleware_after_ours_resends_a_fresh_signature_as_it_is(serve):
    server, now = serve("blokko"), time.time()
    server.replies.append(Reply(502))
    resent("aiohttp-inner", BLOKKO, server.url, retry=False, clock=lambda: now)
    assert server.verdicts == ["accepted", "replayed"]


def test_a_retry_of_urllib3_that_keeps_no_history_still_resends(serve, running):
    class ForEver(Retry):
        def increment(self, *arguments, **options):
            return self

    server, session = serve("blokko"), running(requests.Session())
    session.mount("http://", SigningAdapter(max_retries=ForEver(status_forcelist=[503])))
    server.replies.append(Reply(503))
    assert session.get(server.url, auth=RequestsAuth(BLOKKO)).status_code == 200


def test_an_auth_that_wraps_ours_and_resends_is_such_a_layer(serve):
    class Resending(httpx.Auth):
        def sync_auth_flow(self, request):
            signed = next(HttpxAuth(BLOKKO, retry="safe").sync_auth_flow(request))
            if (yield signed).status_code == 502:
                yield signed

    server = serve("blokko")
    server.replies.append(Reply(502))
    httpx.post(server.url, auth=Resending())
    assert server.verdicts == ["accepted", "replayed"]


def test_a_transport_that_resends_an_older_copy_of_the_request_sends_the_same_signature(serve):
    class Copying(httpx.HTTPTransport):
        def handle_request(self, request):
            parts = {"headers": request.headers.copy(), "extensions": request.extensions}
            late[0] = 5  # so the first copy is signed again as it is written
            super().handle_request(httpx.Request("POST", request.url, **parts)).close()
            return super().handle_request(httpx.Request("POST", request.url, **parts))

    server, late = serve("blokko"), [0]
    server.replies.append(Reply(502))
    auth = HttpxAuth(BLOKKO, retry="safe", clock=lambda: time.time() + late[0])
    with httpx.Client(auth=auth, transport=Copying()) as client:
        client.post(server.url)
    assert server.verdicts == ["accepted", "replayed"]


@every_layer
def test_in_the_default_mode_a_retry_after_a_resend_is_never_silent(serve, layer, caplog):
    server = serve("blokko")
    server.replies.append(Reply(502))
    server.reject_next("forged")
    rotating = Rotating(Store(BLOKKO, type(BLOKKO)(KEY_ID, SECRET + "2")).load)
    resent(layer, rotating, server.url, retry=True)
    assert (len(server.seen), "use retry=" in caplog.text) in [(2, False), (3, True)]
