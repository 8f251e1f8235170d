"""The ledger's entries for turns and nonces, in format version 5. Old and new workers must agree on them.

Each constant is what 0.5.0 wrote for one Kraken call. This file also passes with that release on the path.
"""

import re
import sqlite3
import time
from contextlib import closing

import httpx
import pytest

from hmac_auth_clients import HttpxAuth, MemoryLedger, RedisLedger, SqliteLedger, TurnTimeout
from hmac_auth_clients.vendors import Kraken

NOW, FIRST_NONCE = 1_700_000_000, 1_700_000_000_000
# The turn and the last nonce have the same key, and a store keeps them apart by their kind.
TURN = NONCE = "032f8f1e946c8aab5c57d87dab0561ad"
NEXT_IN_LINE = "eeba6a423c08e2f85dc097a68a6658a3"
LEASES = {TURN: 3.0, NEXT_IN_LINE: 0.25}
NONCE_LIFE = 86_400
OTHER_OWNER = "ab" * 16

SQLITE_HEADER = {"application_id": 0x484D4143, "user_version": 1}
SQLITE_TABLES = {
    "stamps": "(key BLOB NOT NULL, stamp INTEGER NOT NULL, expires REAL NOT NULL, UNIQUE (key, stamp))",
    "claims": "(key BLOB PRIMARY KEY, expires REAL NOT NULL) WITHOUT ROWID",
    "turns": "(key BLOB PRIMARY KEY, owner BLOB NOT NULL, expires REAL NOT NULL)",
    "nonces": "(key BLOB PRIMARY KEY, last INTEGER NOT NULL, expires REAL NOT NULL)",
}


def call(ledger, *, in_flight=lambda: None, turn_timeout=30):
    """Makes one Kraken call, and gives the nonce that it carried."""

    def echo(request):
        in_flight()
        return httpx.Response(200, content=request.content)

    auth = HttpxAuth(Kraken("key", "c3RvcmVk", turn_timeout=turn_timeout), ledger=ledger, clock=lambda: NOW)
    with httpx.Client(auth=auth, transport=httpx.MockTransport(echo)) as client:
        return int(client.post("https://a.test/0/private/Balance").text.removeprefix("nonce="))


class SqliteFile:
    """Reads and writes a ledger's file as 0.5.0 does, with none of today's code."""

    def __init__(self, path):
        self.path = path

    def run(self, sql, *values):
        with closing(sqlite3.connect(self.path, isolation_level=None)) as connection:
            return connection.execute(sql, values).fetchall()

    def create(self):
        for name, value in (SQLITE_HEADER | {"journal_mode": "WAL"}).items():
            self.run(f"PRAGMA {name} = {value}")
        for name, columns in SQLITE_TABLES.items():
            self.run(f"CREATE TABLE {name} {columns}")

    def layout(self):
        columns = {name: self.run(f"PRAGMA table_info({name})") for name in SQLITE_TABLES}
        return columns | {name: self.run(f"PRAGMA {name}") for name in SQLITE_HEADER}

    def write(self, kind, key, value, seconds):
        value = bytes.fromhex(value) if kind == "turn" else value
        self.run(f"REPLACE INTO {kind}s VALUES (?, ?, ?)", bytes.fromhex(key), value, time.time() + seconds)

    def read(self, kind):
        """Gives the value of each key, and the seconds that it has left."""
        return {
            key.hex(): (value.hex() if kind == "turn" else value, expires - time.time())
            for key, value, expires in self.run(f"SELECT * FROM {kind}s")
        }


class RedisKeys:
    """Reads and writes a ledger's Redis keys as 0.5.0 does, with none of today's code."""

    def __init__(self, client):
        self.client = client

    def create(self):
        pass

    def write(self, kind, key, value, seconds):
        self.client.set(f"hmac-auth:v1:{kind}:{key}", value, px=round(seconds * 1000))

    def read(self, kind):
        prefix, parse = f"hmac-auth:v1:{kind}:", bytes.decode if kind == "turn" else int
        return {
            name.decode().removeprefix(prefix): (parse(self.client.get(name)), self.client.pttl(name) / 1000)
            for name in self.client.keys(f"{prefix}*")
        }


@pytest.fixture(params=["sqlite", "redis"])
def ledger_and_store(request, running, tmp_path):
    if request.param == "sqlite":
        return running(SqliteLedger(tmp_path / "ledger.db", timeout=10)), SqliteFile(tmp_path / "ledger.db")
    valkey = request.getfixturevalue("valkey")
    return running(RedisLedger(valkey.url, timeout=10)), RedisKeys(running(valkey.client()))


def test_a_call_asks_for_the_keys_and_the_leases_of_version_5():
    class Recording(MemoryLedger):
        def take_turn(self, key, owner, seconds):
            leases.add((key.hex(), seconds))
            return super().take_turn(key, owner, seconds)

        def next_nonce(self, key, at_least):
            nonces.add(key.hex())
            return super().next_nonce(key, at_least)

    leases, nonces = set(), set()
    assert call(Recording()) == FIRST_NONCE
    assert (leases, nonces) == (set(LEASES.items()), {NONCE})


def test_a_call_stores_its_turn_and_its_nonce_as_version_5_did(ledger_and_store):
    (ledger, store), turns = ledger_and_store, {}
    call(ledger, in_flight=lambda: turns.update(store.read("turn")))
    assert turns.keys() == {TURN}
    owner, seconds_left = turns[TURN]
    assert re.fullmatch("[0-9a-f]{32}", owner)
    assert LEASES[NEXT_IN_LINE] < seconds_left <= LEASES[TURN]
    assert store.read("turn") == {}
    assert store.read("nonce") == {NONCE: (FIRST_NONCE, pytest.approx(NONCE_LIFE, abs=60))}


def test_a_new_sqlite_file_has_the_tables_of_version_5(tmp_path):
    old, new = SqliteFile(tmp_path / "old.db"), SqliteFile(tmp_path / "new.db")
    old.create()
    with SqliteLedger(new.path, timeout=10) as ledger:
        call(ledger)
    assert new.layout() == old.layout()


@pytest.mark.parametrize("key", LEASES, ids=["the turn", "next in line"])
def test_a_call_waits_until_a_lease_of_version_5_runs_out(ledger_and_store, key):
    ledger, store = ledger_and_store
    store.create()
    # The lease is longer than a real one, so that it can't run out on a slow machine.
    store.write("turn", key, OTHER_OWNER, 60)
    with pytest.raises(TurnTimeout):
        call(ledger, turn_timeout=0.1)
    assert store.read("turn")[key][0] == OTHER_OWNER
    store.write("turn", key, OTHER_OWNER, 0.05)
    assert call(ledger) >= FIRST_NONCE


def test_a_call_goes_on_from_a_last_nonce_of_version_5(ledger_and_store):
    ledger, store = ledger_and_store
    last = 1_800_000_000_000_000_001  # in nanoseconds, which a float would round
    store.create()
    store.write("nonce", NONCE, last, NONCE_LIFE)
    assert call(ledger) == store.read("nonce")[NONCE][0] == last + 1
