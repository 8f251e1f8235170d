"""A log at its default level tells the person on call, and does not flood."""

import contextlib
import time
from types import SimpleNamespace

import httpx
import pytest

from hmac_auth_clients import (
    Bloonio,
    HttpxAuth,
    InvalidSignature,
    StaleTimestamp,
    Verifier,
    why_refused,
)
from hmac_auth_clients._core import warning_limit
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET
from support.resending import Policy, resent
from support.schemes import BLOONIO, BLUEFIN, SCHEMES
from support.servers import Reply, redirect
from support.tables import row, table

WRONG = Bloonio(KEY_ID, "a wrong secret")


def test_a_call_that_ends_refused_logs_its_diagnosis_and_the_end_of_its_key_id(client, relay, caplog):
    response = client.send(client.auth(WRONG), "POST", relay.url).response
    [record] = caplog.records
    assert record.levelname == "WARNING"
    assert (
        record.message == f"a call to {relay.url} (key ...nt-7) was refused with 401: {why_refused(response)}"
    )


@table(
    row("a success", replies=[Reply()]),
    row("a rejection that the retry cures", replies=[Reply(401, b"timestamp out of window")]),
    row("one that it does not", replies=[Reply(401, b"timestamp out of window")] * 2, warnings=1),
    row("an application's 403", replies=[Reply(403, b"no")]),
    row("an application's 401", replies=[Reply(401, b"no")], warnings=1),
    row("a suspended tenant's 403", replies=[Reply(403, b"inactive tenant")], warnings=1),
    warnings=0,
)
def test_which_calls_do(client, relay, caplog, replies, warnings):
    relay.replies.extend(replies)
    client.send(client.auth(BLOONIO), "POST", relay.url)
    assert len(caplog.messages) == warnings


def test_so_does_one_that_was_refused_at_another_origin(client, relay, serve, caplog):
    relay.replies.append(redirect(307, serve("bloonio").url))
    client.send(client.auth(BLOONIO), "GET", relay.url)
    assert "another origin" in caplog.text


def test_a_refusal_that_an_outer_middleware_cures_is_not_logged(relay, caplog):
    relay.replies.append(Reply(401, b"token expired"))
    assert resent("aiohttp", BLOONIO, relay.url, policy=Policy(statuses=(401,))).status == 200
    assert caplog.messages == []


@pytest.mark.parametrize("cause", ["a hook", "a wrapping auth"])
def test_a_retry_that_is_never_sent_leaves_the_call_refused(relay, caplog, cause):
    class Wrapping(httpx.Auth):
        def sync_auth_flow(self, request):
            yield next(HttpxAuth(BLOONIO).sync_auth_flow(request))

    relay.reject_next("replayed")
    auth = HttpxAuth(BLOONIO) if cause == "a hook" else Wrapping()
    client = httpx.Client(auth=auth, event_hooks={"response": [httpx.Response.raise_for_status]})
    with client, pytest.raises(httpx.HTTPStatusError):
        client.post(relay.url)
    [message] = caplog.messages
    assert "was refused with 401" in message


@pytest.mark.parametrize("vendor", ["bloonio", "bluefin", "blokko"])
@table(
    row("a POST", is_warned=True),
    row("a PATCH", method="PATCH", is_warned=True),
    row("under safe", retry="safe"),
    row("an idempotency key", headers={"Idempotency-Key": "k"}),
    row("a PUT", method="PUT"),
    method="POST",
    retry=True,
    headers={},
    is_warned=False,
)
def test_a_retry_of_a_call_that_may_have_run_names_safe_mode(
    client, scheme, server, caplog, method, retry, headers, is_warned
):
    server.reject_next("replayed")
    client.send(client.auth(scheme, retry=retry), method, server.url, headers=headers)
    assert sum("use retry=" in message for message in caplog.messages) == is_warned
    assert ("ask the vendor" in caplog.text) is (retry == "safe")


def test_a_retry_for_a_wrong_clock_does_not(client, serve, caplog):
    server = serve("bluefin")
    server.skew = 2000
    client.send(client.auth(BLUEFIN), "POST", server.url)
    assert "safe" not in caplog.text


@pytest.fixture
def minutes(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(warning_limit, "time", SimpleNamespace(monotonic=lambda: clock.now * 60))
    return clock


@pytest.mark.parametrize("refusal", ["forged", "replayed"])
def test_each_comes_once_a_minute_although_each_call_has_a_new_auth(client, relay, caplog, minutes, refusal):
    counts = []
    for minutes.now in (0, 0.99, 1):
        relay.reject_next(refusal)
        client.send(client.auth(Bloonio(KEY_ID, SECRET)), "POST", relay.url)
        counts.append(len(caplog.messages))
    assert counts == [1, 1, 2]


def test_each_origin_key_and_cause_has_its_own_minute(relay, serve, caplog):
    relay.replies.append(Reply(401, b"no"))
    calls = [
        (BLOONIO, relay),
        (WRONG, relay),
        (WRONG, serve("bloonio")),
        (Bloonio("another tenant", "a wrong secret"), relay),
        (Bloonio(KEY_ID, "another wrong secret"), relay),
    ]
    for scheme, server in calls:
        httpx.get(server.url, auth=HttpxAuth(scheme))
    relay.reject_next("forged")
    httpx.get(relay.url, auth=HttpxAuth(BLOONIO))
    assert len(caplog.messages) == 6


@pytest.mark.parametrize("retry", [True, "safe", False])
def test_a_random_nonce_that_is_called_a_replay_is_logged_every_time(client, serve, caplog, retry):
    server = serve("blokko")
    for _ in range(3):
        server.reject_next("replayed")
        client.send(client.auth(SCHEMES["blokko"], retry=retry), "POST", server.url)
    assert sum("random nonce a replay (key ...nt-7)" in message for message in caplog.messages) == 3


def test_the_limit_remembers_only_the_latest_of_very_many_keys():
    assert all(warning_limit.may_warn_of(number) for number in range(100_000))
    assert (len(warning_limit._warned_at), warning_limit.may_warn_of(99_999)) == (10_000, False)


def test_a_verifier_warns_once_of_genuine_requests_that_it_refuses_for_their_time(scheme, caplog):
    for _ in range(2):
        signed = scheme.sign("POST", "https://a.test/", timestamp=time.time() - 2000)
        with pytest.raises(StaleTimestamp):
            Verifier(scheme).verify("POST", signed.url, signed.headers, b"")
    [message] = caplog.messages
    assert ("check both clocks" in message, KEY_ID in message) == (True, False)


def test_a_wrong_signature_cannot_make_a_verifier_log(caplog):
    signed = WRONG.sign("POST", "/", timestamp=time.time() - 2000)
    with contextlib.suppress(InvalidSignature):
        Verifier(BLOONIO).verify("POST", "/", signed.headers, b"")
    assert caplog.messages == []


def test_a_stand_in_stays_silent(caplog):
    with LocalVendor(BLOONIO, skew=600) as relay:
        assert httpx.get(relay.url, headers=BLOONIO.sign("GET", "/").headers).status_code == 401
    assert caplog.messages == []
