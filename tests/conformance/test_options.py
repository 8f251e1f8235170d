"""Rotation, tenants, events, and the settings of an auth."""

import asyncio
import contextvars
import dataclasses
import time

import httpx
import pytest

from hmac_auth_clients import (
    Bloonio,
    ClockAdjusted,
    ConfigError,
    HttpxAuth,
    RequestRejected,
    RequestRetried,
    RequestSigned,
)
from hmac_auth_clients.testing import LocalVendor

from support.checkers import KEY_ID, SECRET
from support.clients import ASYNC, CLIENTS, only
from support.schemes import BLOONIO
from support.servers import Reply, redirect
from support.tables import ONE_CLIENT, on_every_client, row, table


def test_a_scheme_function_is_asked_once_a_call_and_the_offset_outlives_a_rotation(client, relay):
    relay.skew = 1200
    keys = [Bloonio(KEY_ID, SECRET), Bloonio(KEY_ID, "revoked"), Bloonio(KEY_ID, SECRET)]
    auth = client.auth(keys.pop)
    relay.replies.append(redirect(302, "/next"))
    assert [client.send(auth, "GET", relay.url).status for _ in range(3)] == [200, 401, 200]
    assert relay.verdicts == ["stale", "accepted", "accepted", "forged", "accepted"]


def test_timestamps_stay_unique_when_each_call_gets_a_new_scheme(client, relay):
    now = time.time()
    auth = client.auth(lambda: Bloonio(KEY_ID, SECRET), clock=lambda: now)
    for _ in range(3):
        client.send(auth, "GET", relay.url)
    assert relay.verdicts == ["accepted"] * 3


async def fetch_scheme():
    return BLOONIO


@only(*ASYNC)
def test_an_async_client_awaits_a_coroutine_function_for_its_scheme(client, relay):
    assert client.send(client.auth(fetch_scheme), "GET", relay.url).status == 200


@only(*(name for name in CLIENTS if name not in ASYNC))
def test_a_sync_client_refuses_a_coroutine_function_for_its_scheme(client, relay):
    with pytest.raises(ConfigError, match="plain function"):
        client.send(client.auth(fetch_scheme), "GET", relay.url)


def test_a_scheme_function_that_returns_a_string_is_refused(client, relay):
    with pytest.raises(ConfigError, match="returned str; it must return a scheme"):
        client.send(client.auth(lambda: SECRET), "GET", relay.url)


def test_one_client_serves_many_tenants_through_a_context_variable(running):
    tenant = contextvars.ContextVar("tenant")
    schemes = [Bloonio(f"tenant-{n}", f"secret-{n}") for n in range(3)]
    vendors = [running(LocalVendor(scheme)) for scheme in schemes]

    async def call(client, scheme, vendor):
        tenant.set(scheme)
        return (await client.get(vendor.url)).status_code

    async def main():
        async with httpx.AsyncClient(auth=HttpxAuth(tenant.get)) as client:
            return await asyncio.gather(
                *(call(client, *pair) for pair in zip(schemes * 5, vendors * 5, strict=True))
            )

    assert asyncio.run(main()) == [200] * 15


def test_each_event_of_a_retried_call_is_reported_and_logged_in_order(client, relay, caplog):
    relay.skew, events = 1200, []
    with caplog.at_level("DEBUG", "hmac_auth_clients"):
        client.send(client.auth(BLOONIO, on_event=events.append), "POST", relay.url + "/x?token=1", b"12345")
    assert events == [
        RequestSigned(relay.url, KEY_ID, "POST", relay.seen[0].timestamp, 5),
        RequestRejected(relay.url, KEY_ID, 401, "timestamp"),
        ClockAdjusted(relay.url, KEY_ID, pytest.approx(1200, abs=3)),
        RequestRetried(relay.url, KEY_ID, "timestamp"),
        RequestSigned(relay.url, KEY_ID, "POST", relay.seen[1].timestamp, 5),
    ]
    logged = [record.getMessage() for record in caplog.records if record.name == "hmac_auth_clients"]
    assert logged == list(map(str, events))
    with pytest.raises(dataclasses.FrozenInstanceError):
        events[0].origin = ""


@table(
    *on_every_client("401", status=401, reasons=["other"]),
    row("403", status=403, reasons=["other"]),
    row("404", status=404, reasons=[]),
    row("500", status=500, reasons=[]),
    client=ONE_CLIENT,
)
def test_a_401_or_403_that_no_retry_cures_is_reported_as_a_rejection(client, relay, status, reasons):
    events = []
    relay.replies.append(Reply(status))
    client.send(client.auth(BLOONIO, on_event=events.append), "GET", relay.url)
    assert [event.reason for event in events[1:]] == reasons


def test_a_callback_that_raises_does_not_fail_the_call(client, relay, caplog):
    relay.reject_next("replayed")
    assert client.send(client.auth(BLOONIO, on_event=lambda event: 1 / 0), "GET", relay.url).status == 200
    assert "on_event raised ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("other", ["httpx", "httpx2", "requests", "aiohttp"])
def test_the_wrong_auth_names_the_right_one(client, other, relay):
    auth = CLIENTS[other].auth(BLOONIO)
    if type(auth) is client.auth:
        assert client.send(auth, "GET", relay.url).status == 200
        return
    with pytest.raises(ConfigError, match=f"use {client.auth.__name__}$"):
        client.send(auth, "GET", relay.url)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheme": SECRET}, "takes a scheme"),
        ({"scheme": Bloonio}, "takes a scheme"),
        ({"origins": "https://a.test"}, "takes a list"),
        ({"origins": []}, "empty"),
        *(
            ({"origins": [text]}, "an origin is")
            for text in ("a.test", "https://a.test/v1", "https://*.test", "http://a:x")
        ),
        *(({"retry": mode}, "True or False, or 'safe'") for mode in (3, 1, "Safe", None)),
        ({"max_body": -1}, "max_body"),
        ({"clock": 0}, "clock"),
        ({"on_event": fetch_scheme}, "on_event"),
        ({"ledger": "redis://localhost"}, "RedisLedger"),
    ],
)
def test_bad_settings_fail_at_construction(options, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        HttpxAuth(**{"scheme": BLOONIO} | options)
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("name", ["httpx", "requests", "aiohttp"])
def test_an_unsupported_client_is_named_and_pointed_to_scheme_sign(name):
    request = type("PreparedRequest", (), {"__module__": "niquests.models"})()
    with pytest.raises(ConfigError, match=r"does not fit niquests.*scheme\.sign\("):
        CLIENTS[name].auth(BLOONIO)(request)


def test_uplink_is_to_be_given_a_session_that_has_the_auth():
    builder = type("RequestBuilder", (), {"__module__": "uplink.helpers"})()
    with pytest.raises(ConfigError, match=r"uplink.*give it a session that has the auth"):
        CLIENTS["requests"].auth(BLOONIO)(builder)


@pytest.mark.parametrize("name", ["httpx", "requests", "aiohttp", None])
@pytest.mark.parametrize(
    ("arguments", "options", "passed"),
    [
        (("GET", "/", "body"), {}, r"\(str, str, str\)"),
        ((), {"method": "GET", "url": "/", "body": b""}, r"\(method=str, url=str, body=bytes\)"),
    ],
)
def test_a_caller_that_passes_no_request_is_told_what_it_passed_and_what_fits(
    name, arguments, options, passed
):
    auth = CLIENTS[name].auth(BLOONIO) if name else BLOONIO
    with pytest.raises(ConfigError, match=f"was called with {passed}.*RequestsAuth.*RequestsHttpConnection"):
        auth(*arguments, **options)
