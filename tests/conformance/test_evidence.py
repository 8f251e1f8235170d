"""A retry needs evidence that the call was refused: slow handlers, look-alikes, caches and gateways."""

import time
from dataclasses import replace

import pytest

from hmac_auth_clients import Rejection, Template

from support.checkers import RULES, SECRET
from support.clients import Ask, only
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import Reply, Resender, dated, redirect
from support.tables import ONE_CLIENT, on_every_client, row, table


@pytest.mark.parametrize(("vendor", "status"), [("blokko", 400), ("blokko", 401), ("aws", 403)])
def test_a_handler_that_outlasts_the_window_runs_once(client, scheme, server, status):
    def work(seen):
        server.skew += scheme.window + 3  # on a clock that both sides share
        return Reply(status, b'{"error": "the bank said no"}')

    server.routes["/pay"] = work
    auth = client.auth(scheme, clock=lambda: time.time() + server.skew)
    assert client.send(auth, "POST", server.url + "/pay", b"5").status == status
    assert server.verdicts == ["accepted"]


@only("httpx", "requests", "aiohttp")
def test_a_handler_that_outlasts_the_window_in_real_time_runs_once(client, serve):
    server = serve(replace(RULES["keyaux"], check=lambda seen: (time.time(), None)))
    headers = {"X-Signature": "{timestamp}.{signature}"}
    scheme = Template(SECRET, message="{timestamp}", headers=headers, timestamp="ms", window=0.1)
    server.replies.append(Reply(401, b"the bank said no", delay=1.2))
    assert (client.send(client.auth(scheme), "POST", server.url).status, len(server.seen)) == (401, 1)


@table(
    row(
        "reported work with a late Date",
        vendor="blokko",
        status=400,
        body=b'{"error": "3 of 5 payouts made"}',
        date=183,
    ),
    row(
        "a blockchain's nonce",
        vendor="blokko",
        status=400,
        body=b'{"error": "order 7 created; transfer failed: nonce too low"}',
    ),
    row(
        "a timestamp as an XML tag",
        vendor="blokko",
        status=400,
        body=b"<Map><timestamp>1</timestamp><error>partly applied</error></Map>",
    ),
    row(
        "an expired consent",
        vendor="rfc9421",
        status=401,
        body=b'{"error": "debit made; the bank consent has expired"}',
    ),
    row(
        "final wording with a skewed Date",
        vendor="keyaux",
        status=401,
        body=b'{"error": "invalid_signature"}',
        date=-3600,
    ),
    *on_every_client(
        "a skewed Date from a cache",
        vendor="aws",
        status=403,
        body=b"<Error><Code>AccessDenied</Code></Error>",
        date=-3600,
        headers={"Age": "3600"},
    ),
    date=0,
    headers={},
    client=ONE_CLIENT,
)
def test_an_answer_with_no_evidence_is_handed_over_and_sets_no_offset(
    client, scheme, server, status, body, date, headers
):
    server.replies.append(Reply(status, body, dated(date) | headers))
    auth = client.auth(scheme)
    first, second = (client.send(auth, "POST", server.url, number) for number in (b"1", b"2"))
    assert (first.status, first.body, second.status) == (status, body, 200)
    assert server.verdicts == ["accepted"] * 2
    assert abs(server.seen[1].age) < 5


def test_ec2s_auth_failure_is_retried_when_its_date_shows_the_skew(client, serve):
    failure = 401, b"<Response><Errors><Error><Code>AuthFailure</Code></Error></Errors></Response>"
    server, auth = serve(replace(RULES["aws"], stale=failure)), client.auth(SCHEMES["aws"])
    server.replies.append(Reply(*failure))
    assert client.send(auth, "POST", server.url).status == 401
    server.skew = 1200
    assert client.send(auth, "POST", server.url).status == 200
    server.replies.append(Reply(403, b"UnauthorizedOperation"))  # the offset has worked, so this leaves it
    assert [client.send(auth, "POST", server.url).status for _ in range(2)] == [403, 200]
    assert server.verdicts == ["accepted", "stale", "accepted", "accepted", "accepted"]


@pytest.mark.parametrize("retry", [True, "safe", False])
def test_an_offset_from_a_gateways_wrong_date_is_dropped_and_not_taken_again(client, relay, retry, caplog):
    relay.date_error, auth = 120, client.auth(BLOONIO, retry=retry)
    relay.replies.append(Reply(401, b"no such user"))
    while len(relay.seen) < 2:
        client.send(auth, "POST", relay.url)
    assert client.send(auth, "POST", relay.url).status == 200
    relay.replies.append(Reply(401, b"no such user"))
    assert [client.send(auth, "POST", relay.url).status for _ in range(2)] == [401, 200]
    assert relay.verdicts == ["accepted", "stale", "accepted", "accepted", "accepted"]
    assert "back to the local clock" in caplog.text


def test_an_offset_from_a_wrong_date_is_dropped_even_if_the_vendor_gives_no_reason(client, serve):
    server, auth = serve("bluefin"), client.auth(BLUEFIN)
    server.date_error = 2000
    server.reject_next("forged")
    assert [client.send(auth, "POST", server.url).status for _ in range(2)] == [401, 200]


def test_concurrent_calls_behind_a_wrong_date_all_run_once(client, relay):
    relay.date_error, auth = 120, client.auth(BLOONIO)
    relay.routes["/"] = lambda seen: Reply(401 if int(seen.body) % 5 == 0 else 200)
    client.gather(auth, [Ask("POST", relay.url + "/", b"%d" % number) for number in range(40)], pool=4)
    ran = [int(seen.body) for seen in relay.seen if seen.verdict == "accepted"]
    assert len(ran) == len(set(ran))
    assert client.send(auth, "POST", relay.url + "/", b"41").status == 200


def test_an_answer_that_a_template_lists_in_never_retry_is_not_retried(client, serve):
    server = serve("keyaux")
    server.routes["/"] = lambda seen: Reply(401, seen.body)
    scheme = Template(
        SECRET,
        message="{body}",
        headers={"X-Mac": "{signature}"},
        retry_on=[Rejection("unspecified")],
        never_retry=["key revoked", ("code", 9)],
    )
    for body in (b"Key revoked", b'{"code": 9}', b"other"):
        client.send(client.auth(scheme), "POST", server.url + "/", body)
    assert [seen.body for seen in server.seen] == [b"Key revoked", b'{"code": 9}', b"other", b"other"]


@pytest.mark.parametrize("phrase", ["replay detected", "timestamp out of window"])
def test_never_retry_outranks_the_usual_wording(client, serve, phrase):
    server = serve("keyaux")
    server.routes["/"] = lambda seen: Reply(401, phrase.encode())
    scheme = Template(SECRET, message="{body}", headers={"X-Mac": "{signature}"}, never_retry=[phrase])
    client.send(client.auth(scheme), "POST", server.url + "/", b"1")
    assert len(server.seen) == 1


@pytest.mark.parametrize("vendor", ["bloonio", "blokko", "bluefin", "rfc9421"])
@table(
    row("a POST by default", retry=True, method="POST", runs=2),
    row("a safe POST", retry="safe", method="POST", runs=1),
    row(
        "a safe PATCH with an empty key",
        retry="safe",
        method="PATCH",
        headers={"Idempotency-Key": ""},
        runs=1,
    ),
    row("a safe POST with a key", retry="safe", method="POST", headers={"Idempotency-Key": "k1"}, runs=2),
    row("a safe PUT", retry="safe", method="PUT", runs=2),
    headers={},
)
def test_safe_mode_retries_a_call_that_a_gateway_sent_twice_only_if_it_is_idempotent(
    client, scheme, server, vendor, running, retry, method, headers, runs, caplog
):
    gateway = running(Resender(server))
    result = client.send(client.auth(scheme, retry=retry), method, gateway.url, b"pay", headers=headers)
    assert server.verdicts == ["accepted", "replayed", "accepted"][: runs + 1]
    assert result.status == (200 if runs == 2 else 401)
    assert ("sent this call twice" in caplog.text) == (vendor in ("blokko", "rfc9421"))


def test_safe_mode_does_not_retry_a_copy_that_went_stale_in_a_gateway(client, scheme, server, running):
    def wait_out_the_window():
        server.skew += scheme.window + 5

    gateway = running(Resender(server, meanwhile=wait_out_the_window))
    auth = client.auth(scheme, retry="safe", clock=lambda: time.time() + server.skew)
    client.send(auth, "POST", gateway.url, b"pay")
    assert server.verdicts == ["accepted", "stale"]


@pytest.mark.parametrize("skew", [1200, -1200])
def test_safe_mode_still_cures_a_wrong_clock(client, scheme, server, skew):
    server.skew = skew
    assert client.send(client.auth(scheme, retry="safe"), "POST", server.url, b"pay").status == 200


@table(
    row("the GET after a 303 is retried", status=303, sent=3),
    row("the POST after a 307 is not", status=307, sent=2),
)
def test_safe_mode_goes_by_the_method_of_the_rejected_hop(client, relay, status, sent):
    relay.replies.append(redirect(status, "/next"))
    relay.reject_next("replayed")
    client.send(client.auth(BLOONIO, retry="safe"), "POST", relay.url, b"pay")
    assert len(relay.seen) == sent


def test_a_nonce_that_the_caller_chose_is_not_reported_as_sent_twice(client, serve, caplog):
    for vendor, options, headers in [
        ("blokko", {"nonce": lambda: "0" * 36}, {}),
        ("webhooks", {}, {"webhook-id": "msg_1"}),
    ]:
        server = serve(vendor)
        server.reject_next("replayed")
        client.send(client.auth(SCHEMES[vendor], **options), "POST", server.url, headers=headers)
        assert len(server.seen) == 2
    assert "sent this call twice" not in caplog.text
