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
from .redis_pool import pool_class

Address = tuple[str, int]

_OBJECT_OPTIONS = ("retry", "credential_provider", "socket_keepalive_options", "redis_connect_func")
_CURES = {"ssl": "remove it, since rediss:// turns TLS on", "ssl_cert_reqs": "use required, optional or none"}


def plain_client(redis: Any, url: str, timeout: float) -> Any:
    """Check the URL, and return a client for one server. This does not connect."""
    if pool := _pool_for(redis, url, timeout):
        return redis.Redis.from_pool(pool)
    address, _, query = url.partition("?")
    # An `@` after the `?` means that the `?` is in the password, so the text after it must not be shown.
    if "@" in query or not _pool_for(redis, address, timeout):
        raise ConfigError("the Redis URL is malformed; write it like redis://:password@host:6379/0")
    wrong = (option for option in query.split("&") if not _pool_for(redis, f"{address}?{option}", timeout))
    name = next(wrong, "").partition("=")[0]
    shown = f"the option {name}" if re.fullmatch("[a-z_]{1,40}", name) else "an option after its `?`"
    cure = _CURES.get(name, "correct it or remove it")
    if name.startswith("ssl") and not re.match("(redis|valkey)s:", url, re.IGNORECASE):
        cure = "remove it, or for TLS start the URL with rediss://"
    raise ConfigError(f"the Redis URL has {shown}, which redis-py does not take as it is written; {cure}")


def _pool_for(redis: Any, url: str, timeout: float) -> Any:
    """Return a connection pool for the URL, or None if redis-py does not take the URL."""
    # redis-py's error may quote a part of the password, so it is dropped.
    with suppress(TypeError, ValueError, LookupError, AttributeError, redis.RedisError):
        pool = pool_class(redis).from_url(_as_redis_py_spells_it(url), **_options(redis, timeout))
        options = pool.connection_kwargs
        pool.connection_class(**options)  # this does not connect, but it checks most of the options
        codecs.lookup(options.get("encoding", "utf-8"))
        timeout = min(options.get("socket_timeout") or 0, options.get("socket_connect_timeout") or 0)
        if timeout >= 0 and not any(isinstance(options.get(name), str) for name in _OBJECT_OPTIONS):
            return pool
    return None


def cluster_client(redis: Any, url: str, timeout: float, known_nodes: list[Address]) -> Any:
    """Connect to a cluster, learning its layout from the URL's address or from one of `known_nodes`."""
    options = _options(redis, timeout)
    # `RedisCluster`'s constructor asks one node which commands it supports, and needs its default retries to
    # try another node if that one is down. So `no_retries` is applied only after the client is built.
    no_retries = options.pop("retry")
    # A cluster client silently drops the options that it does not list, which in redis-py 5.0 include
    # `ssl_check_hostname`. So each node's pool is given those of the URL's options directly.
    url = _as_redis_py_spells_it(url)
    url_options = redis.connection.parse_url(url).items()
    for_each_pool = {name: value for name, value in url_options if name.startswith(("ssl_", "health_check_"))}
    client = redis.RedisCluster.from_url(
        url,
        startup_nodes=[redis.cluster.ClusterNode(host, port) for host, port in known_nodes],
        require_full_coverage=False,  # the other shards must stay usable when one is lost
        connection_pool_class=partial(pool_class(redis), **for_each_pool),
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


def _as_redis_py_spells_it(url: str) -> str:
    """Rewrite two spellings that redis-py refuses, so that a worker can use the URL that it already has.

    These are Valkey's schemes, `valkey://` and `valkeys://`, and Celery's `ssl_cert_reqs=CERT_NONE` and the
    like.
    """
    url = re.sub(r"^valkey(?=s?://)", "redis", url, flags=re.IGNORECASE)
    url = re.sub(r"(?<=[?&]ssl_cert_reqs=)CERT_([A-Z]+)", lambda setting: setting[1].lower(), url)
    # redis-py 6.0 would still ask for the host name to be checked, which Python refuses with no certificate.
    return url + "&ssl_check_hostname=false" if re.search("[?&]ssl_cert_reqs=none", url) else url


def _options(redis: Any, timeout: float) -> dict[str, Any]:
    return {
        "socket_timeout": timeout,
        "socket_connect_timeout": timeout,
        "retry": redis.retry.Retry(redis.backoff.NoBackoff(), 0),
        "max_connections": 2**31,  # no real limit, because each thread that is signing needs a connection
    }
