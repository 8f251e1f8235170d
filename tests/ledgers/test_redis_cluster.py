"""A Redis ledger on three real nodes, and behind a real Sentinel."""

import itertools
import logging
import os
import pickle
import socket
import ssl
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress
from multiprocessing import get_context
from types import SimpleNamespace

import pytest
import redis
import trustme
from redis.crc import key_slot

from hmac_auth_clients import LedgerError, MemoryLedger, RedisLedger
from hmac_auth_clients._ledgers import redis_cluster, redis_pool

from support.checkers import SECRET
from support.deadlines import leaves_things_open, sweep, take_over_closing
from support.valkey import Cluster, Front, Valkey, eventually

START = 1_800_000_000_000
KEYS = [b"%d" % number for number in range(30)]
fresh_numbers = itertools.count()


def claim_name(key):
    return f"hmac-auth:v1:claim:{key.hex()}"


def stamp_name(key):
    return f"hmac-auth:v1:stamp:{{{key.hex()}}}"


def key_on(cluster, node, name=claim_name):
    """A key that no test has used, and that belongs to `node`."""
    keys = (b"fresh %d" % number for number in fresh_numbers)
    return next(key for key in keys if cluster.owner_of(name(key)) is node)


def claim_on_every_node(ledger, cluster):
    return [ledger.claim(key_on(cluster, node), 0, 600) for node in cluster.nodes[:3]]


def once_it_works(function):
    def attempt():
        with suppress(LedgerError):
            return [function()]

    return eventually(attempt)[0]


def times_sent(cluster, text):
    return sum(b"".join(node.front.sent).count(text.encode()) for node in cluster.nodes)


def resolve_name(monkeypatch, ports):
    """Make `cluster.test` stand for the loopback ports that are in the list at the time."""
    resolve = socket.getaddrinfo

    def fake(host, port, *rest):
        choices = ports if host == "cluster.test" else [port]
        return [address for choice in choices for address in resolve("127.0.0.1", choice, *rest)]

    monkeypatch.setattr(socket, "getaddrinfo", fake)


@pytest.fixture(scope="module")
def shared_cluster():
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """An empty cluster, for a test that does not change its layout or stop a node."""
    for node in shared_cluster.nodes:
        node.command("FLUSHALL")
        node.front.sent.clear()
        node.front.fault = None
    return shared_cluster


@pytest.fixture
def own_cluster(running):
    return running(Cluster())


@pytest.fixture
def ledger_on(running):
    return lambda url, timeout=10: running(RedisLedger(url, timeout=timeout))


@pytest.mark.parametrize("scheme", ["redis", "valkey"])
def test_a_clusters_url_works_for_the_keys_of_every_node(cluster, ledger_on, scheme):
    ledger = ledger_on(f"{scheme}://127.0.0.1:{cluster.port}/0")
    assert times_sent(cluster, "\r\n") == 0
    assert [ledger.claim(key, 0, 60) for key in KEYS * 2] == [True] * 30 + [False] * 30
    assert [ledger.reserve(key, START, 1, 60) for key in KEYS * 2] == [START] * 30 + [START + 1] * 30
    stored = [[name.decode() for name in node.command("KEYS", "*")] for node in cluster.nodes]
    stamps = {f"{stamp_name(key)}:{stamp}" for key in KEYS for stamp in (START, START + 1)}
    assert all(stored)
    assert set(itertools.chain(*stored)) == stamps | set(map(claim_name, KEYS))
    for key in KEYS:
        ledger.release(key)
    assert all(ledger.claim(key, 0, 60) for key in KEYS)


def test_turns_and_nonces_work_on_every_node(cluster, ledger_on):
    ledger = ledger_on(cluster.url)
    assert all(ledger.take_turn(key, b"a", 60) and not ledger.take_turn(key, b"b", 60) for key in KEYS)
    assert [ledger.next_nonce(key, 7) for key in KEYS * 2] == [7] * 30 + [8] * 30


def test_a_plain_server_gets_only_what_a_bare_client_would_send(valkey, running, ledger_on):
    front = running(Front())
    front.server_port = valkey.port
    url = f"redis://127.0.0.1:{front.port}"
    running(redis.Redis.from_url(url)).set(claim_name(b"key"), 1, nx=True, px=60_000)
    expected, front.sent = b"".join(front.sent), []
    ledger_on(url).claim(b"key", 0, 60)
    assert b"".join(front.sent) == expected


def test_a_batch_runs_each_reservation_once_although_the_first_node_redirects_some(cluster, ledger_on):
    ledger, model = ledger_on(cluster.url), MemoryLedger()
    batch = [(key, START + 1000 * int(key), 1, 60) for key in KEYS * 2]
    for _ in range(2):
        assert ledger.reserve_many(batch) == model.reserve_many(batch)


def test_a_batch_is_one_trip_to_each_node(cluster, ledger_on):
    ledger = ledger_on(cluster.url)
    claim_on_every_node(ledger, cluster)
    ledger.reserve_many([(key, START, 1, 60) for key in KEYS[:12]])
    assert [sum(b"EVAL" in data for data in node.front.sent) for node in cluster.nodes] == [1, 1, 1]
    assert times_sent(cluster, "EVAL") == 12


@pytest.mark.parametrize("fault", ["drop", pytest.param("silence", marks=pytest.mark.full_only)])
@pytest.mark.parametrize("use", ["first claim", "later claim", "batch"])
def test_a_command_whose_answer_is_lost_is_not_sent_again(cluster, ledger_on, fault, use):
    ledger, node = ledger_on(f"{cluster.url}?retry_on_timeout=true", timeout=2), cluster.nodes[1]
    if use != "first claim":
        claim_on_every_node(ledger, cluster)
    key = key_on(cluster, node, stamp_name if use == "batch" else claim_name)
    node.front.sent.clear()
    node.front.fault = fault
    if use == "batch":
        with pytest.raises(LedgerError, match="a node of the cluster did not answer"):
            ledger.reserve_many([(key, START, 1, 60)] * 2)
        assert ledger.reserve(key, START, 1, 60) == START + 2
    else:
        with pytest.raises(LedgerError, match="a node of the cluster did not answer"):
            ledger.claim(key, 0, 60)
        assert b"".join(node.front.sent).count(claim_name(key).encode()) == 1
        assert not ledger.claim(key, 0, 60)


def test_threads_share_one_cluster_client_and_one_of_equal_claims_wins(cluster, ledger_on):
    ledger = ledger_on(cluster.url)
    with ThreadPoolExecutor(16) as threads:
        assert sum(threads.map(lambda number: ledger.claim(KEYS[number % 30], 0, 60), range(240))) == 30
    assert times_sent(cluster, "SLOTS") == 1


def test_a_ledger_that_has_met_a_cluster_pickles_as_before(cluster, ledger_on, running):
    url = cluster.url.replace("redis", "valkey")
    ledger = ledger_on(url)
    assert all(ledger.claim(key, 0, 60) for key in KEYS)
    assert ledger.__getstate__() == {"url": url, "prefix": "hmac-auth", "timeout": 10}
    restored = running(pickle.loads(pickle.dumps(ledger)))
    assert not any(restored.claim(key, 0, 60) for key in KEYS)


def test_closing_frees_every_nodes_connections_and_the_next_use_opens_them(cluster, ledger_on):
    def connections():
        return [str(node.command("CLIENT LIST")).count("closing-test") for node in cluster.nodes]

    ledger = ledger_on(f"{cluster.url}?client_name=closing-test")
    for _ in range(2):
        assert all(claim_on_every_node(ledger, cluster) * 2)
        assert all(connections()[1:])
        ledger.close()
        eventually(lambda: not any(connections()))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_while_a_thread_is_connecting_gets_its_own_client(cluster, ledger_on, monkeypatch):
    ledger, parent, connect = ledger_on(cluster.url), os.getpid(), redis_cluster.cluster_client
    connecting, forked = threading.Event(), threading.Event()

    def connect_after_the_fork(*arguments):
        if os.getpid() == parent:
            connecting.set()
            forked.wait(60)
        return connect(*arguments)

    monkeypatch.setattr(redis_cluster, "cluster_client", connect_after_the_fork)
    child = get_context("fork").Process(
        target=lambda: [ledger.claim(key, 0, 600) for key in KEYS], daemon=True
    )
    with ThreadPoolExecutor(1) as threads:
        claims = threads.submit(claim_on_every_node, ledger, cluster)
        assert connecting.wait(60)
        child.start()
        forked.set()
        child.join(30)
        child.kill()
    assert (child.exitcode, claims.result()) == (0, [True] * 3)
    assert not any(ledger.claim(key, 0, 60) for key in KEYS)


def test_a_subclass_is_asked_once_for_a_redirected_claim(cluster, running):
    class Counting(RedisLedger):
        calls = 0

        def claim(self, key, now, until):
            self.calls += 1
            return super().claim(key, now, until)

    ledger = running(Counting(cluster.url, timeout=10))
    assert (claim_on_every_node(ledger, cluster), ledger.calls) == ([True] * 3, 3)


def test_a_users_own_cluster_client_shares_the_ledger(cluster, ledger_on, running):
    ledger = ledger_on(running(redis.RedisCluster.from_url(cluster.url)))
    batch = [(key, START, 1, 60) for key in KEYS]
    assert ledger.reserve_many(batch) == [START] * 30
    assert ledger_on(cluster.url).reserve_many(batch) == [START + 1] * 30


@pytest.mark.parametrize(
    ("make", "cure"),
    [
        (redis.Redis.from_url, "node of a cluster, so give RedisLedger a redis.RedisCluster"),
        (lambda url: f"{url}/1", "no database number but 0"),
        (lambda url: f"{url}/5", "no such database"),
    ],
    ids=["a plain client", "a database that exists", "one that does not"],
)
def test_what_cannot_work_on_a_cluster_names_the_cure(cluster, ledger_on, running, make, cure):
    target = make(cluster.url)
    ledger = ledger_on(target if isinstance(target, str) else running(target))
    with pytest.raises(LedgerError, match=cure):
        claim_on_every_node(ledger, cluster)


def test_a_user_needs_only_the_commands_that_the_error_lists(cluster, ledger_on):
    def allow(rules):
        for node in cluster.nodes:
            node.command("ACL", "SETUSER", "worker", *rules.split())

    allow("reset on >word ~hmac-auth:* +set +del +exists +eval")
    ledger = ledger_on(cluster.url.replace("//", "//worker:word@"))
    with pytest.raises(LedgerError, match="CLUSTER SLOTS, COMMAND, INFO and ASKING"):
        claim_on_every_node(ledger, cluster)
    allow("+cluster|slots +command +info +asking")
    assert all(claim_on_every_node(ledger, cluster))
    assert ledger.reserve_many([(key, START, 1, 60) for key in KEYS]) == [START] * 30


@pytest.mark.full_only
def test_a_password_reaches_every_node_and_no_error_or_log(running, ledger_on, caplog):
    cluster = running(Cluster(password=SECRET))
    ledger = ledger_on(cluster.url.replace("//", f"//:{SECRET}@"))
    caplog.set_level(logging.DEBUG)
    assert all(claim_on_every_node(ledger, cluster))
    for node in cluster.nodes:
        node.command("CONFIG", "SET", "requirepass", "another")
    ledger.close()
    with pytest.raises(LedgerError, match="refused the login") as raised:
        claim_on_every_node(ledger, cluster)
    report = traceback.TracebackException.from_exception(raised.value, capture_locals=True)
    assert SECRET not in "".join(report.format()) + caplog.text + repr(ledger)


def test_an_error_has_no_link_to_an_answer_that_quotes_the_password(running, ledger_on):
    server = running(Valkey(config='rename-command AUTH ""\nrename-command HELLO ""'))
    with pytest.raises(LedgerError) as raised:
        ledger_on(server.url.replace("//", f"//:{SECRET}@")).claim(b"key", 0, 60)
    assert SECRET not in f"{raised.value} {raised.value.__context__} {raised.value.__cause__}"


@pytest.mark.full_only
def test_the_urls_tls_options_apply_to_every_node(running, ledger_on):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("localhost").configure_cert(context)  # the nodes announce 127.0.0.1
    cluster = running(Cluster(tls=context))
    url = f"valkeys://localhost:{cluster.port}?ssl_ca_certs={running(authority.cert_pem.tempfile())}"
    strict = ledger_on(f"{url}&ssl_check_hostname=true")
    assert strict.claim(key_on(cluster, cluster.nodes[0]), 0, 60)
    with pytest.raises(LedgerError, match="its certificate must name that address"):
        claim_on_every_node(strict, cluster)
    authority.issue_cert("localhost", "127.0.0.1").configure_cert(context)
    assert all(claim_on_every_node(strict, cluster))


@pytest.mark.full_only
def test_a_first_node_that_is_down_at_first_use_is_tried_again(own_cluster, ledger_on, monkeypatch):
    first, second, _ = own_cluster.nodes
    first.kill()
    ledger = ledger_on(own_cluster.url)
    with pytest.raises(LedgerError, match="check that the server is up"):
        ledger.claim(b"key", 0, 60)
    resolve_name(monkeypatch, [first.port, second.port])
    by_name = ledger_on("redis://cluster.test")
    assert all(by_name.claim(key_on(own_cluster, node), 0, 60) for node in own_cluster.nodes[1:])
    first.start()
    own_cluster.wait_until_up()
    assert all(claim_on_every_node(ledger, own_cluster))


@pytest.mark.full_only
def test_a_replica_takes_over_from_the_node_that_the_url_names(own_cluster, ledger_on):
    first, second, _ = own_cluster.nodes
    replica, ledger = own_cluster.add_replica(first), ledger_on(own_cluster.url)
    key, stamp_key = key_on(own_cluster, first), key_on(own_cluster, first, stamp_name)
    assert all(claim_on_every_node(ledger, own_cluster))
    assert (ledger.claim(key, 0, 600), ledger.reserve(stamp_key, START, 1, 600)) == (True, START)
    eventually(lambda: replica.command("DBSIZE") == 3)
    first.kill()
    with pytest.raises(LedgerError, match="a node of the cluster did not answer"):
        ledger.reserve_many([(stamp_key, START, 1, 600)] * 2)
    assert ledger.claim(key_on(own_cluster, second), 0, 60)
    replica.command("CLUSTER", "FAILOVER", "TAKEOVER")
    stamps = once_it_works(lambda: ledger.reserve_many([(stamp_key, START, 1, 600)] * 2))
    assert (stamps, ledger.claim(key, 0, 600)) == ([START + 1, START + 2], False)


@pytest.mark.full_only
def test_the_urls_name_is_looked_up_again_when_every_node_has_gone(
    own_cluster, cluster, ledger_on, monkeypatch
):
    ports = [own_cluster.port]
    resolve_name(monkeypatch, ports)
    ledger = ledger_on("redis://cluster.test")
    assert all(claim_on_every_node(ledger, own_cluster))
    for node in own_cluster.nodes:
        node.kill()
    ports[:] = [cluster.port]
    assert all(once_it_works(lambda: claim_on_every_node(ledger, cluster)))


def test_a_run_of_failures_does_not_make_a_client_for_each(cluster, ledger_on, monkeypatch):
    monkeypatch.setattr(redis_cluster, "_REPLACE_EVERY", 3600)
    ledger, node = ledger_on(cluster.url), cluster.nodes[1]
    claim_on_every_node(ledger, cluster)
    for _ in range(3):
        node.front.fault = "drop"
        with pytest.raises(LedgerError):
            ledger.claim(key_on(cluster, node), 0, 60)
    assert times_sent(cluster, "\nCOMMAND\r") == 1  # each new cluster client sends this once


@pytest.mark.full_only
def test_a_slot_with_no_node_stops_only_its_own_keys(own_cluster, ledger_on):
    key = key_on(own_cluster, own_cluster.nodes[2])
    for node in reversed(own_cluster.nodes):
        with suppress(redis.ResponseError):  # the node has heard already
            node.command("CLUSTER", "DELSLOTS", key_slot(claim_name(key).encode()))
    ledger = ledger_on(own_cluster.url)
    for _ in range(2):  # through the plain client, and then through the cluster client
        with pytest.raises(LedgerError, match="check CLUSTER INFO"):
            ledger.claim(key, 0, 60)
        assert all(claim_on_every_node(ledger, own_cluster))


def start_moving(name, source, target):
    slot = key_slot(name.encode())
    target.command("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
    source.command("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)


def finish_moving(name, source, target):
    slot = key_slot(name.encode())
    if names := source.command("CLUSTER", "GETKEYSINSLOT", slot, 100):
        source.command("MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *names)
    for node in (target, source):
        node.command("CLUSTER", "SETSLOT", slot, "NODE", target.id)


@pytest.mark.full_only
def test_a_resharding_lets_no_claim_or_timestamp_through_twice(own_cluster, ledger_on):
    source, target, _ = own_cluster.nodes
    key, stamp_key = key_on(own_cluster, source), key_on(own_cluster, source, stamp_name)
    ledger = ledger_on(own_cluster.url)
    assert ledger.reserve(stamp_key, START, 1, 600) == START
    for name in (claim_name(key), stamp_name(stamp_key)):
        start_moving(name, source, target)
    assert [ledger.claim(key, 0, 600) for _ in range(2)] == [True, False]  # the first answer is ASK
    with pytest.raises(LedgerError, match="resharding"):
        ledger.reserve(stamp_key, START, 1, 600)
    for name in (claim_name(key), stamp_name(stamp_key)):
        finish_moving(name, source, target)
    assert ledger.reserve_many([(stamp_key, START, 1, 600)] * 2) == [START + 1, START + 2]
    assert not ledger.claim(key, 0, 600)


@pytest.mark.full_only
def test_the_first_slot_of_a_new_node_gives_only_a_ledger_error_while_it_moves(own_cluster, ledger_on):
    source, target = own_cluster.nodes[1], own_cluster.add_node()
    own_cluster.wait_until_up()
    ledger, key = ledger_on(own_cluster.url), key_on(own_cluster, source)
    start_moving(claim_name(key), source, target)
    with suppress(LedgerError):  # redis-py can't follow an ASK to a node that has no slot yet
        ledger.claim(key, 0, 600)
    finish_moving(claim_name(key), source, target)
    once_it_works(lambda: ledger.claim(key, 0, 600))
    assert target.command("EXISTS", claim_name(key))


@pytest.mark.full_only
def test_a_sentinel_client_follows_a_failover(running, ledger_on):
    primary = running(Valkey(config="repl-diskless-sync-delay 0"))
    replica = running(Valkey(config=f"replicaof 127.0.0.1 {primary.port}"))
    eventually(lambda: replica.command("INFO").get("master_link_status") == "up")
    config = (
        f"sentinel monitor ledger 127.0.0.1 {primary.port} 1\nsentinel down-after-milliseconds ledger 2000"
    )
    sentinel = redis.Sentinel([("127.0.0.1", running(Valkey("--sentinel", config=config)).port)])
    running(closing(sentinel.sentinels[0]))
    no_retries = redis.retry.Retry(redis.backoff.NoBackoff(), 0)
    ledger = ledger_on(running(sentinel.master_for("ledger", socket_timeout=10, retry=no_retries)))
    batch = [(b"key", START, 1, 600)] * 2
    assert (ledger.claim(b"key", 0, 600), ledger.reserve_many(batch)) == (True, [START, START + 1])
    eventually(lambda: replica.command("DBSIZE") == 3 and sentinel.discover_slaves("ledger"))
    primary.kill()
    with pytest.raises(LedgerError):
        ledger.claim(b"other", 0, 600)
    assert once_it_works(lambda: ledger.claim(b"key", 0, 600)) is False
    assert ledger.reserve_many(batch) == [START + 2, START + 3]


# A ledger fails only when its store is down.

OPERATIONS = {
    "claim": lambda ledger, key: ledger.claim(key, 0, 60),
    "release": lambda ledger, key: ledger.release(key) is None,
    "reserve": lambda ledger, key: ledger.reserve(key, START, 1, 60) == START,
    "a batch": lambda ledger, key: ledger.reserve_many([(key, START, 1, 60)] * 2) == [START, START + 1],
}
every_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)


@pytest.fixture
def idle(monkeypatch):
    """Lets some seconds pass, for the pool and for the cluster's layout."""
    passed = []
    for module in (redis_pool, redis_cluster):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + sum(passed)))
    return passed.append


@every_operation
@pytest.mark.parametrize("options", ["", "?health_check_interval=1"])
@pytest.mark.parametrize("store", ["server", "cluster"])
def test_connections_that_a_nat_has_reset_are_replaced(
    request, ledger_on, running, idle, store, options, operation
):
    if store == "cluster":
        fronts = [node.front for node in request.getfixturevalue("cluster").nodes]
    else:
        fronts = [running(Front())]
        fronts[0].server_port = request.getfixturevalue("valkey").port
    ledger = ledger_on(f"redis://127.0.0.1:{fronts[0].port}{options}")
    with ThreadPoolExecutor(8) as threads:  # so that each pool has several connections
        assert all(threads.map(lambda key: operation(ledger, b"before" + key), KEYS))
        for front in fronts:
            front.forget_connections()
        idle(2)
        assert operation(ledger, b"alone")
        assert all(threads.map(lambda key: operation(ledger, key), KEYS))


@pytest.mark.parametrize(("options", "pings"), [("", 1), ("?health_check_interval=1000", 0)])
def test_only_an_idle_connection_is_checked_and_no_permission_is_needed(
    valkey, running, ledger_on, idle, options, pings
):
    valkey.command("ACL", "SETUSER", "worker", "on", ">word", "~hmac-auth:*", "+set")
    front = running(Front())
    front.server_port = valkey.port
    ledger = ledger_on(f"redis://worker:word@127.0.0.1:{front.port}{options}")
    for key, seconds in [(b"a", 0), (b"b", 500), (b"c", -500)]:
        idle(seconds)
        assert ledger.claim(key, 0, 60)
    assert b"".join(front.sent).count(b"PING") == pings


@pytest.mark.full_only
def test_an_idle_workers_first_operation_after_a_failover_works(own_cluster, ledger_on, idle):
    dead = own_cluster.nodes[1]
    replica, ledgers = own_cluster.add_replica(dead), [ledger_on(own_cluster.url) for _ in OPERATIONS]
    for ledger in ledgers:
        assert all(claim_on_every_node(ledger, own_cluster))
    dead.kill()
    dead.front.stop_listening()
    replica.command("CLUSTER", "FAILOVER", "TAKEOVER")
    for node in own_cluster.nodes[::2]:
        eventually(lambda node=node: dead.id not in str(node.command("CLUSTER", "SLOTS")))
    idle(3)
    for ledger, (name, operation) in zip(ledgers, OPERATIONS.items(), strict=True):
        naming = claim_name if name in ("claim", "release") else stamp_name
        assert operation(ledger, key_on(own_cluster, dead, naming)), name


@pytest.mark.full_only
def test_other_threads_claims_go_on_through_a_resharding(own_cluster, ledger_on):
    source, target, _ = own_cluster.nodes
    ledger, is_over = ledger_on(own_cluster.url), threading.Event()
    assert all(claim_on_every_node(ledger, own_cluster))

    def claim_until_it_is_over(number):
        keys = (b"%d of thread %d" % (count, number) for count in itertools.count())
        return all(
            ledger.claim(key, 0, 600) for key in itertools.takewhile(lambda _: not is_over.is_set(), keys)
        )

    with ThreadPoolExecutor(8) as threads:
        results = threads.map(claim_until_it_is_over, range(8))
        try:
            for _ in range(25):  # redis-py asks for the layout again after every fifth MOVED
                key = key_on(own_cluster, source)
                start_moving(claim_name(key), source, target)
                finish_moving(claim_name(key), source, target)
                assert ledger.claim(key, 0, 600)
        finally:
            is_over.set()
        assert all(results)


@pytest.mark.parametrize(("spelling", "is_checked"), [("CERT_NONE", False), ("CERT_REQUIRED", True)])
def test_celerys_spelling_of_a_tls_option_is_taken(valkey, running, ledger_on, spelling, is_checked):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("another.test").configure_cert(context)
    front = running(Front(context))
    front.server_port = valkey.port
    ledger = ledger_on(f"rediss://127.0.0.1:{front.port}/0?ssl_cert_reqs={spelling}")
    with pytest.raises(LedgerError) if is_checked else nullcontext():
        assert ledger.claim(b"key", 0, 60)


@pytest.mark.parametrize("place", ["a command", "making the client"])
def test_a_workers_deadline_is_not_taken_for_an_outage(cluster, ledger_on, monkeypatch, place):
    def interrupted(*arguments, **options):
        raise deadline

    deadline, ledger = type("SoftTimeLimitExceeded", (Exception,), {}), ledger_on(cluster.url)
    if place == "a command":
        claim_on_every_node(ledger, cluster)
        monkeypatch.setattr(redis.Redis, "set", interrupted)
    else:
        monkeypatch.setattr(redis_cluster, "cluster_client", interrupted)
    with pytest.raises(deadline):
        claim_on_every_node(ledger, cluster)


@leaves_things_open
def test_wherever_a_deadline_lands_in_making_the_client_the_next_claim_works(cluster, ledger_on):
    def claim():
        assert all(claim_on_every_node(ledger, cluster))

    ledger = ledger_on(cluster.url)
    close = take_over_closing(ledger)
    claim()
    close()
    assert sweep(lambda: [claim, close], within=["_ledgers/redis_cluster"]) > 10
