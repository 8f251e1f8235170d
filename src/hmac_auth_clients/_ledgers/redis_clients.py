"""Makes redis-py's clients from a URL.

These clients never send a command again after a timeout or a lost connection. The first `SET NX` that records
a signature may have run, and a second would then make a genuine request look like a replay.
"""

import codecs
import re
from contextlib import suppress
from functools import partial
from typing import Any

from .._core.errors import ConfigError

Address = tuple[str, int]

_OBJECT_OPTIONS = ("retry", "credential_provider", "socket_keepalive_options", "redis_connect_func")


def plain_client(redis: Any, url: str, timeout: float) -> Any:
    """Check the URL, and return a client for one server. This does not connect."""
    client = None
    # redis-py's error may quote a part of the password. It is suppressed so that it does not become the
    # `__context__` of the `ConfigError` below, and appear in a traceback.
    with suppress(ValueError, TypeError):
        client = redis.Redis.from_url(_with_redis_scheme(url), **_options(redis, timeout))
    if client is None:
        raise ConfigError("the Redis URL is malformed; write it like redis://:password@host:6379/0")
    with suppress(TypeError, ValueError, LookupError, AttributeError, redis.RedisError):
        pool = client.connection_pool
        options = pool.connection_kwargs
        pool.connection_class(**options)  # this does not connect, but it checks most of the options
        codecs.lookup(options.get("encoding", "utf-8"))
        timeout = min(options.get("socket_timeout") or 0, options.get("socket_connect_timeout") or 0)
        if timeout >= 0 and not any(isinstance(options.get(name), str) for name in _OBJECT_OPTIONS):
            return client
    raise ConfigError(
        "the Redis URL has an option after its `?` that redis-py does not take; remove it."
        " For TLS, start the URL with rediss:// in place of ssl=true"
    )


def cluster_client(redis: Any, url: str, timeout: float, known_nodes: list[Address]) -> Any:
    """Connect to a cluster, learning its layout from the URL's address or from one of `known_nodes`."""
    options = _options(redis, timeout)
    # `RedisCluster`'s constructor asks one node which commands it supports, and needs its default retries to
    # try another node if that one is down. So `no_retries` is applied only after the client is built.
    no_retries = options.pop("retry")
    # A cluster client silently drops the options that it does not list, which in redis-py 5.0 include
    # `ssl_check_hostname`. So each node's pool is given the URL's TLS options directly.
    url_options = plain_client(redis, url, timeout).connection_pool.connection_kwargs
    tls_options = {name: value for name, value in url_options.items() if name.startswith("ssl_")}
    client = redis.RedisCluster.from_url(
        _with_redis_scheme(url),
        startup_nodes=[redis.cluster.ClusterNode(host, port) for host, port in known_nodes],
        require_full_coverage=False,  # the other shards must stay usable when one is lost
        connection_pool_class=partial(redis.ConnectionPool, **tls_options),
        **options,
    )
    client.set_retry(no_retries)
    if redis.VERSION < (6,):
        client.cluster_error_retry_attempts = 0  # redis-py 5 resends by this count, whatever `retry` says
    return client


def drop_idle_connections(client: Any) -> None:
    """Close the client's idle connections, because after a failover their server may be a read-only replica.

    A new connection looks the host name up again, and so finds the new primary.
    """
    # A cluster client has no `connection_pool`, and drops its stale connections by itself.
    if pool := getattr(client, "connection_pool", None):
        # In older releases of redis-py, a blocking pool takes no `inuse_connections`, so it is left alone.
        with suppress(TypeError):
            pool.disconnect(inuse_connections=False)


def _with_redis_scheme(url: str) -> str:
    """Rewrite `valkey://` as `redis://`, and `valkeys://` as `rediss://`.

    Valkey speaks the same protocol as Redis, but redis-py refuses its URL schemes.
    """
    return re.sub(r"^valkey(?=s?://)", "redis", url, flags=re.IGNORECASE)


def _options(redis: Any, timeout: float) -> dict[str, Any]:
    return {
        "socket_timeout": timeout,
        "socket_connect_timeout": timeout,
        "retry": redis.retry.Retry(redis.backoff.NoBackoff(), 0),
        "max_connections": 2**31,  # no real limit, because each thread that is signing needs a connection
    }
