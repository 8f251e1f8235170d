"""SQLite and Redis: their formats, and what happens when they fail."""

import inspect
import pickle
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import httpx
import pydantic
import pytest
import redis.asyncio
import requests

from hmac_auth_clients import (
    ConfigError,
    LedgerError,
    LedgerUnavailable,
    RedisLedger,
    ReplayedRequest,
    RequestsAuth,
    SqliteLedger,
    Verifier,
)
from hmac_auth_clients._signer import outages

from support.checkers import SECRET
from support.clients import Ask, only
from support.processes import children
from support.schemes import BLOONIO
from support.servers import Reply
from support.valkey import Valkey

START = 1_800_000_000_000
# What version 1 stores for a GET signed at START, and for its verification. Releases must agree on these.
STAMP_KEY = "80c9dacb7c78d48d629a4c4483ed81f7"
CLAIM_KEY = "683acdd5748da7dd96293aa1b52ea457"
SQLITE_VERSION_1 = f"""
    PRAGMA application_id = 1213022531;
    PRAGMA user_version = 1;
    CREATE TABLE stamps (
        key BLOB NOT NULL, stamp INTEGER NOT NULL, expires REAL NOT NULL, UNIQUE (key, stamp));
    CREATE TABLE claims (key BLOB PRIMARY KEY, expires REAL NOT NULL) WITHOUT ROWID;
    INSERT INTO stamps VALUES (x'{STAMP_KEY}', {START}, 9e9);
    INSERT INTO claims VALUES (x'{CLAIM_KEY}', 9e9);
"""


def sign_and_verify(ledger):
    """The timestamp that a GET gets at START, and whether one signed at START passes."""
    auth = RequestsAuth(BLOONIO, ledger=ledger, clock=lambda: START / 1000)
    stamp = requests.Request("GET", "http://a.test/", auth=auth).prepare().headers["X-Bloonio-Timestamp"]
    headers = BLOONIO.sign("GET", "/", timestamp=START / 1000).headers
    try:
        Verifier(BLOONIO, ledger=ledger, clock=lambda: START / 1000).verify("GET", "/", headers, b"")
    except ReplayedRequest:
        return int(stamp), False
    return int(stamp), True


def query(path, script):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(script).fetchall()


def write(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def test_a_version_1_file_is_read(tmp_path):
    write(tmp_path / "ledger.db", SQLITE_VERSION_1)
    with SqliteLedger(tmp_path / "ledger.db") as ledger:
        assert sign_and_verify(ledger) == (START + 1, False)


def test_a_version_1_file_takes_turns_and_stays_one_that_earlier_releases_open(tmp_path):
    write(path := tmp_path / "ledger.db", SQLITE_VERSION_1)
    schema = query(path, "SELECT sql FROM sqlite_master")
    with SqliteLedger(path) as ledger:
        assert (ledger.take_turn(b"key", b"owner", 60), ledger.next_nonce(b"key", 7)) == (True, 7)
        assert sign_and_verify(ledger) == (START + 1, False)
    assert query(path, "PRAGMA user_version") == [(1,)]
    assert query(path, "SELECT sql FROM sqlite_master")[: len(schema)] == schema


def test_a_turn_and_a_nonce_in_redis_expire_and_need_only_the_commands_that_the_error_lists(valkey, running):
    rules = "on >word ~hmac-auth:* +set +del +eval +get +incr"
    valkey.command("ACL", "SETUSER", "worker", *rules.split())
    ledger, client = (
        running(RedisLedger(valkey.url.replace("//", "//worker:word@"))),
        running(valkey.client()),
    )
    assert ledger.take_turn(b"k", b"owner", 60)
    assert [ledger.next_nonce(b"k", 7) for _ in range(2)] == [7, 8]
    assert [client.ttl(f"hmac-auth:v1:{kind}:6b") > 0 for kind in ("turn", "nonce")] == [True, True]


@pytest.mark.parametrize(
    ("rights", "database", "named"), [("", "", "GET and INCR"), ("+get +incr", "/1", "SELECT")]
)
def test_a_redis_user_is_told_which_commands_it_lacks(valkey, running, rights, database, named):
    def allow(commands):
        valkey.command("ACL", "SETUSER", "worker", "on", ">word", "~hmac-auth:*", *commands.split())

    allow(f"+set +del +exists +eval {rights}")
    ledger = running(RedisLedger(f"redis://worker:word@127.0.0.1:{valkey.port}{database}"))
    with pytest.raises(LedgerError, match=named):
        ledger.next_nonce(b"k", 7)
    allow(" ".join(f"+{command}" for command in named.split(" and ")))
    assert ledger.next_nonce(b"k", 7) == 7


def test_a_new_file_has_a_version_and_no_secret_or_signature(tmp_path):
    path = tmp_path / "ledger.db"
    with SqliteLedger(path) as ledger:
        assert sign_and_verify(ledger) == (START, True)
    signature = BLOONIO.sign("GET", "/", timestamp=START / 1000).headers["X-Bloonio-Signature"]
    assert query(path, "PRAGMA user_version") == [(1,)]
    assert not any(
        text in path.read_bytes() for text in (SECRET.encode(), signature.encode(), bytes.fromhex(signature))
    )


def test_redis_keys_have_a_version_and_all_expire(valkey, running):
    client = running(valkey.client())
    assert sign_and_verify(RedisLedger(client)) == (START, True)
    keys = sorted(key.decode() for key in client.scan_iter())
    assert keys == [f"hmac-auth:v1:claim:{CLAIM_KEY}", f"hmac-auth:v1:stamp:{{{STAMP_KEY}}}:{START}"]
    assert all(20 < client.ttl(key) <= 61 for key in keys)


def test_old_rows_are_swept(tmp_path):
    with SqliteLedger(tmp_path / "ledger.db") as ledger:
        for second in range(300):
            ledger.claim(b"%d" % second, second + 1, second + 11)
    assert query(tmp_path / "ledger.db", "SELECT count(*) FROM claims") == [(11,)]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: write(path, SQLITE_VERSION_1 + "PRAGMA user_version = 2;"), "upgrade"),
        (lambda path: write(path, "CREATE TABLE orders (id)"), "another program"),
        (lambda path: path.write_text("these are my notes, not a database"), "not a database"),
    ],
)
def test_a_file_that_is_not_ours_to_use_is_left_as_it_is(tmp_path, make, cause):
    make(path := tmp_path / "ledger.db")
    before = path.read_bytes()
    with pytest.raises(LedgerError, match=cause):
        SqliteLedger(path).claim(b"key", 0, 1)
    assert path.read_bytes() == before


def create_and_reserve(folder, barrier):
    results = []
    for number in range(8):
        with SqliteLedger(folder / f"{number}.db", timeout=30) as ledger:
            barrier.wait()
            results.append(ledger.reserve(b"key", START, 1, 60))
    return results


def test_many_processes_can_create_the_file_at_once(tmp_path):
    with get_context("spawn").Manager() as manager, children("fork", 12) as pool:
        results = list(pool.map(create_and_reserve, [tmp_path] * 12, [manager.Barrier(12)] * 12))
    assert [sorted(column) for column in zip(*results, strict=True)] == [list(range(START, START + 12))] * 8


WRITER = """
import sys
from hmac_auth_clients import SqliteLedger
ledger = SqliteLedger(sys.argv[1])
while True:
    print(ledger.reserve(b"key", 0, 1, 600), flush=True)
"""


def test_a_worker_killed_mid_write_loses_nothing_and_locks_nothing(tmp_path):
    path, stamps = tmp_path / "ledger.db", []
    for _ in range(5):
        with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE) as writer:
            stamps += [int(writer.stdout.readline()) for _ in range(50)]
            writer.kill()
    with SqliteLedger(path) as ledger:
        stamps.append(ledger.reserve(b"key", 0, 1, 600))
    assert stamps == sorted(set(stamps))
    assert query(path, "PRAGMA integrity_check") == [("ok",)]


def test_a_locked_file_does_not_stop_signing(client, relay, tmp_path, running):
    ledger, events = running(SqliteLedger(tmp_path / "ledger.db", timeout=0.05)), []
    ledger.reserve(b"key", START, 1, 60)
    running(closing(sqlite3.connect(tmp_path / "ledger.db"))).execute("BEGIN IMMEDIATE")
    client.gather(client.auth(BLOONIO, ledger=ledger, on_event=events.append), [Ask("GET", relay.url)] * 20)
    assert relay.verdicts == ["accepted"] * 20
    assert sum(isinstance(event, LedgerUnavailable) for event in events) == 1


def test_the_timeout_bounds_the_wait_of_every_thread_for_a_locked_file(tmp_path, running):
    def seconds_to_fail(number):
        time.sleep(number / 100)
        began_at = time.monotonic()
        with pytest.raises(LedgerError, match="locked"):
            ledger.claim(b"%d" % number, 0, 60)
        return time.monotonic() - began_at

    ledger = running(SqliteLedger(tmp_path / "ledger.db", timeout=0.3))
    ledger.claim(b"key", 0, 60)
    running(closing(sqlite3.connect(tmp_path / "ledger.db"))).execute("BEGIN IMMEDIATE")
    with ThreadPoolExecutor(30) as threads:
        waits = list(threads.map(seconds_to_fail, range(30)))
    assert 0.3 <= min(waits) <= max(waits) < 3  # one after another, they would take 9 s


def test_a_wait_for_a_locked_file_holds_up_no_other_ledger_and_ends_when_the_file_is_free(tmp_path, running):
    ledger = running(SqliteLedger(tmp_path / "ledger.db", timeout=20))
    assert ledger.next_nonce(b"key", 7) == 7
    writer = running(closing(sqlite3.connect(tmp_path / "ledger.db")))
    writer.execute("BEGIN IMMEDIATE")
    nonce = running(ThreadPoolExecutor(1)).submit(ledger.next_nonce, b"key", 7)
    time.sleep(0.05)
    assert running(SqliteLedger(tmp_path / "other.db")).claim(b"key", 0, 60)
    writer.rollback()
    assert nonce.result() == 8


@pytest.mark.timeout(20)
def test_a_finalizer_can_end_a_turn_while_its_thread_is_using_the_ledger(tmp_path, running):
    class Key:
        def __conform__(
            self, protocol
        ):  # sqlite3 calls this in mid-operation, as the garbage collector could
            ledger.end_turn(b"turn", b"abandoned")
            return b"key"

    ledger = running(SqliteLedger(tmp_path / "ledger.db"))
    assert ledger.take_turn(b"turn", b"abandoned", 60)
    assert ledger.next_nonce(Key(), 7) == 7
    assert ledger.take_turn(b"turn", b"next", 60)


@pytest.mark.parametrize("fault", ["kill", "freeze"])
@only("httpx-asyncio", "httpx-trio", "requests")
def test_signing_outlives_a_redis_outage_warns_once_and_returns_to_redis(
    client, relay, valkey, running, caplog, fault, monkeypatch
):
    monkeypatch.setattr(outages, "_PROBE_EVERY", 0.05)
    auth = client.auth(BLOONIO, ledger=running(RedisLedger(valkey.url, timeout=0.3)))

    def fail_midway(seen):
        if len(relay.seen) == 10:
            getattr(valkey, fault)()
        return Reply()

    relay.routes["/"] = fail_midway
    for _ in range(3):
        client.gather(auth, [Ask("GET", relay.url)] * 20)
    valkey.kill()
    valkey.start()
    time.sleep(0.1)
    client.send(auth, "GET", relay.url)
    assert relay.verdicts == ["accepted"] * 61
    assert running(valkey.client()).dbsize() >= 1
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.parametrize(
    "use",
    [lambda ledger, key: ledger.claim(key, 0, 60), lambda ledger, key: ledger.reserve(key, 1, 1, 60)],
    ids=["claim", "reserve"],
)
@pytest.mark.parametrize("pool", [None, redis.BlockingConnectionPool])
def test_a_redis_failover_costs_no_call(valkey, running, monkeypatch, use, pool):
    if pool and "inuse_connections" not in inspect.signature(pool.disconnect).parameters:
        pytest.skip("this redis-py's blocking pool can't drop just its idle connections")
    standby, name, resolve = running(Valkey()), {"port": valkey.port}, socket.getaddrinfo
    old, new = running(valkey.client()), running(standby.client())
    old.ping(), new.ping()
    monkeypatch.setattr(
        socket,
        "getaddrinfo",
        lambda host, port, *rest: resolve(
            "127.0.0.1", name["port"] if host == "primary.test" else port, *rest
        ),
    )
    url = "redis://primary.test:6379/0"
    ledger = running(RedisLedger(running(redis.Redis.from_pool(pool.from_url(url))) if pool else url))
    with ThreadPoolExecutor(8) as threads:  # so that the pool has several connections
        assert all(threads.map(lambda number: use(ledger, b"%d" % number), range(200)))
    old.replicaof("127.0.0.1", standby.port)
    name["port"] = standby.port
    assert all(use(ledger, b"later %d" % number) for number in range(20))
    assert new.dbsize() == 20


def test_verifying_fails_closed_and_the_password_stays_hidden(valkey, running):
    ledger = running(RedisLedger(valkey.url.replace("//", f"//:{SECRET}@")))
    valkey.kill()
    with pytest.raises(LedgerError) as raised:
        Verifier(BLOONIO, ledger=ledger).verify("GET", "/", BLOONIO.sign("GET", "/").headers, b"")
    assert SECRET not in repr(raised.value) + repr(ledger)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SqliteLedger(":memory:"), "MemoryLedger"),
        (lambda: RedisLedger(f"redis://:{SECRET}/@localhost"), "malformed"),
        (lambda: SqliteLedger("sqlite:///l.db"), "not a URL"),
        (lambda: SqliteLedger(Path("sqlite+aiosqlite:///l.db")), "not a URL"),
        (lambda: RedisLedger(f"redis://:{SECRET}@localhost?ssl=false"), "rediss://"),
        (lambda: RedisLedger("rediss://localhost?ssl_cert_reqs=maybe"), "ssl_cert_reqs.*required, optional"),
        (lambda: RedisLedger("rediss://localhost?db=0&ssl=true"), "option ssl,.*turns TLS on"),
        (lambda: RedisLedger(f"redis://:a?{SECRET.lower()}=b@localhost"), "malformed"),
        (lambda: RedisLedger("redis://localhost?retry=3"), "option retry"),
        (lambda: RedisLedger("redis://localhost?socket_timeout=-1"), "option socket_timeout"),
        (lambda: RedisLedger("redis://localhost?encoding=foo"), "option encoding"),
        (lambda: RedisLedger("localhost:6379"), "malformed"),
        (lambda: RedisLedger(redis.asyncio.Redis()), "asyncio client"),
        (lambda: pickle.dumps(RedisLedger(redis.Redis())), "URL instead"),
    ],
)
def test_a_bad_ledger_setting_names_its_cause_and_never_the_password(make, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        make()
    assert SECRET not in repr(raised.value) + repr(raised.value.__context__)


@pytest.mark.parametrize("wrap", [pydantic.RedisDsn, pydantic.SecretStr, httpx.URL])
def test_a_redis_url_may_be_an_object_from_the_apps_settings(valkey, running, wrap):
    ledger = running(pickle.loads(pickle.dumps(RedisLedger(wrap(valkey.url)))))
    assert [ledger.claim(b"key", 0, 60) for _ in range(2)] == [True, False]
