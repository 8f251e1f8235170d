"""The local clock: the default one is looked up at each call, and a user's must give seconds."""

import datetime
import io
import time
from decimal import Decimal

import httpx
import pytest
from freezegun import freeze_time

from hmac_auth_clients import ConfigError, HttpxAuth, SqliteLedger, Verifier, WsgiVerifier
from hmac_auth_clients.testing import LocalVendor, ResponsesVendor, RespxVendor

from support.schemes import BLOONIO

THEN = datetime.datetime.fromtimestamp(1_700_000_000, datetime.UTC)


def test_auths_and_doubles_heed_freezegun(client, running, tmp_path):
    auth = client.auth(BLOONIO, ledger=running(SqliteLedger(tmp_path / "ledger.db")))
    vendor = running(LocalVendor(BLOONIO))
    with freeze_time(THEN, real_asyncio=True):
        client.send(auth, "GET", vendor.url)
    [seen] = vendor.requests
    assert (seen.accepted, seen.headers["x-bloonio-timestamp"]) == (True, "1700000000000")


def test_the_verifier_heeds_freezegun():
    verifier, headers = Verifier(BLOONIO), BLOONIO.sign("GET", "/", timestamp=THEN.timestamp()).headers
    with freeze_time(THEN):
        assert verifier.verify("GET", "/", headers, b"").timestamp == THEN.timestamp()


@pytest.mark.parametrize("kind", [HttpxAuth, Verifier, LocalVendor, RespxVendor, ResponsesVendor])
def test_time_ns_as_a_clock_is_refused_at_construction(kind):
    with pytest.raises(ConfigError, match="must give Unix seconds"):
        kind(BLOONIO, clock=time.time_ns)


WRONG_CLOCKS = [
    pytest.param(lambda: time.time() * 1000, id="milliseconds"),
    pytest.param(lambda: time.time_ns(), id="nanoseconds"),
    pytest.param(lambda: THEN, id="a datetime"),
]


@pytest.mark.parametrize("clock", WRONG_CLOCKS)
def test_a_clock_that_gives_no_unix_seconds_is_refused_before_a_call_is_sent(client, relay, clock):
    with pytest.raises(ConfigError, match="must give Unix seconds"):
        client.send(client.auth(BLOONIO, clock=clock), "GET", relay.url)
    assert relay.seen == []


@pytest.mark.parametrize("clock", WRONG_CLOCKS)
def test_the_receiving_side_does_not_blame_the_sender_for_a_wrong_clock(clock):
    with pytest.raises(ConfigError, match="must give Unix seconds"), LocalVendor(BLOONIO, clock=clock):
        pass
    transport = httpx.WSGITransport(
        WsgiVerifier(None, Verifier(BLOONIO, clock=clock)), wsgi_errors=io.StringIO()
    )
    with pytest.raises(ConfigError, match="must give Unix seconds"):
        httpx.Client(transport=transport, auth=HttpxAuth(BLOONIO)).get("http://a.test/")


def test_a_clock_may_give_any_kind_of_number(client, relay):
    auth = client.auth(BLOONIO, clock=lambda: Decimal(time.time()))
    assert client.send(auth, "GET", relay.url).status == 200
