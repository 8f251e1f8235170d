"""A record of used timestamps, signatures and nonces in Redis, which processes on many hosts can share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from .._core.errors import ConfigError
from .._core.extras import import_extra
from .._core.request import UrlObject
from .._core.settings import SecretText, checked_seconds, revealed
from .._core.tracebacks import holds_secrets
from .base import KEEP_NONCE, STRIDE, Ledger, Reservation
from .redis_clients import plain_client
from .redis_cluster import Cluster
from .redis_server import Command, Server

if TYPE_CHECKING:
    from redis import Redis, RedisCluster

_FORMAT_VERSION = "v1"
_RESERVE = """
local start, step, leap, keep = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local function name(stamp) return KEYS[1] .. string.format(':%.0f', stamp) end
local stamp = start
while not redis.call('SET', name(stamp), 1, 'NX', 'PX', keep + stamp - start) do
    stamp = stamp + (redis.call('EXISTS', name(stamp + leap)) == 1 and leap or step)
end
return stamp
"""
_TAKE_TURN = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""
_END_TURN = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
# A number in a script is a float, which would round a nonce in nanoseconds. So nonces are compared as text,
# and Redis itself adds one.
_NEXT_NONCE = """
local last, nonce = redis.call('GET', KEYS[1]) or '', ARGV[1]
if #last > #nonce or (#last == #nonce and last >= nonce) then
    redis.call('INCR', KEYS[1])
    nonce = redis.call('GET', KEYS[1])
end
redis.call('SET', KEYS[1], nonce, 'EX', ARGV[2])
return nonce
"""


class RedisLedger(Ledger):
    """Records used timestamps, signatures and nonces in Redis or Valkey. It needs the `redis` extra.

    Args:
        url: A `redis://`, `rediss://`, `valkey://`, `valkeys://` or `unix://` URL, as text or as an object
            such as pydantic's `RedisDsn`. It may be the address of one server or of a cluster. You can also
            pass your own `redis.Redis` or `redis.RedisCluster` client. That client keeps its own timeouts and
            retries, and the ledger does not close it.
        prefix: The text that every Redis key starts with.
        timeout: How many seconds to wait for a connection or an answer, when given a URL.
    """

    @holds_secrets
    def __init__(
        self,
        url: "SecretText | UrlObject | Redis | RedisCluster",
        *,
        prefix: str = "hmac-auth",
        timeout: float = 0.5,
    ) -> None:
        redis = import_extra("redis", feature="RedisLedger", extra="redis")
        url = cast("str | Redis | RedisCluster", str(url) if hasattr(url, "scheme") else revealed(url))
        self._url = url if isinstance(url, str) else None
        self._prefix = prefix
        self._timeout = checked_seconds("timeout", timeout)
        if not isinstance(url, str | redis.Redis | redis.RedisCluster):
            raise ConfigError(
                "RedisLedger takes a URL, a redis.Redis or a redis.RedisCluster; an asyncio client is not"
                " needed, because async auths call the ledger from a thread"
            )
        self._client: Any = plain_client(redis, url, timeout) if isinstance(url, str) else url
        cluster = None
        # A URL may turn out to lead to a cluster, so prepare for one. That is ruled out if the URL names a
        # Unix socket or a database other than 0, because redis-py's cluster client takes neither.
        if isinstance(url, str):
            options = self._client.connection_pool.connection_kwargs
            if "path" not in options and not options.get("db"):
                cluster = Cluster(redis, url, timeout)
        self._server = Server(redis, self._client, cluster)

    def reserve(self, key: bytes, start_ms: int, step_ms: int, keep: float) -> int:
        return int(self._run(self._reserve_command((key, start_ms, step_ms, keep))))

    def reserve_many(self, reservations: Sequence[Reservation]) -> list[int]:
        # If the user passed a `RedisCluster`, which has no `connection_pool`, it gets one command at a time,
        # so that the retries configured on that client apply to each command.
        if len(reservations) <= 1 or not hasattr(self._client, "connection_pool"):
            return super().reserve_many(reservations)
        commands = [self._reserve_command(reservation) for reservation in reservations]
        return [int(answer) for answer in self._server.run(commands)]

    def claim(self, key: bytes, now: float, until: float) -> bool:
        name, keep_ms = self._name("claim", key), _milliseconds(until - now)
        return bool(self._run(Command(name, lambda client: client.set(name, 1, nx=True, px=keep_ms))))

    def release(self, key: bytes) -> None:
        name = self._name("claim", key)
        self._run(Command(name, lambda client: client.delete(name)))

    def take_turn(self, key: bytes, owner: bytes, seconds: float) -> bool:
        return bool(
            self._run_script(_TAKE_TURN, self._name("turn", key), owner.hex(), _milliseconds(seconds))
        )

    def end_turn(self, key: bytes, owner: bytes) -> None:
        self._run_script(_END_TURN, self._name("turn", key), owner.hex())

    def next_nonce(self, key: bytes, at_least: int) -> int:
        return int(self._run_script(_NEXT_NONCE, self._name("nonce", key), at_least, KEEP_NONCE))

    def close(self) -> None:
        if self._url is not None:
            self._server.close()

    def _run(self, command: Command) -> Any:
        return self._server.run([command])[0]

    def _run_script(self, script: str, name: str, *arguments: object) -> Any:
        return self._run(Command(name, lambda client: client.eval(script, 1, name, *arguments)))

    def _reserve_command(self, reservation: Reservation) -> Command:
        key, start_ms, step_ms, keep = reservation
        # The script stores each timestamp under this name plus a suffix. A cluster picks the slot by the part
        # in braces, so they all stay on the node that runs the script.
        name = f"{self._prefix}:{_FORMAT_VERSION}:stamp:{{{key.hex()}}}"
        # While a slot is being moved, each of its two nodes has only some of the timestamps, so the script
        # could hand one out twice. A cluster holds back a command that names two missing Redis keys until the
        # move is over. That is the only purpose of the `:unused` key, which is never written.
        keys = (name, f"{name}:unused")
        arguments = (start_ms, step_ms, STRIDE * step_ms, _milliseconds(keep))
        # EVAL always takes one round trip. EVALSHA would take more after a restart, when the server has
        # forgotten the script.
        return Command(name, lambda client: client.eval(_RESERVE, len(keys), *keys, *arguments))

    def _name(self, kind: str, key: bytes) -> str:
        return f"{self._prefix}:{_FORMAT_VERSION}:{kind}:{key.hex()}"

    def __getstate__(self) -> dict[str, Any]:
        if self._url is None:
            raise ConfigError("a Redis client can't be pickled; give RedisLedger a URL instead")
        return {"url": self._url, "prefix": self._prefix, "timeout": self._timeout}

    @holds_secrets
    def __setstate__(self, state: dict[str, Any]) -> None:
        RedisLedger.__init__(self, **state)

    def __repr__(self) -> str:
        return f"RedisLedger(prefix={self._prefix!r})"  # the URL may hold a password


def _milliseconds(seconds: float) -> int:
    return max(1, math.ceil(seconds * 1000))
