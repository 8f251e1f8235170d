"""Keeps a cluster client for a URL, through forks, failovers and changes of address.

redis-py's cluster client connects when it is made, so it is made only after a node has answered MOVED or ASK.
That client follows those answers by itself, but it does not recover from every outage: it forgets the URL's
address once it knows the nodes, and in redis-py 5.0 it also forgets each node that fails. So after a failure
it is replaced by a new client, which asks the URL's address and the nodes that the old client knew.
"""

import math
import os
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from .._core.deadlines import Caught
from .._core.errors import LedgerError
from .redis_clients import Address, cluster_client, drop_idle_connections
from .redis_errors import describe_failure

# The least number of seconds between attempts to replace a client that has failed. Making a client costs
# several round trips, so it must not be done for every command while a node stays down.
_REPLACE_EVERY = 1.0


@dataclass
class _ProcessState:
    """The cluster client of one process, and how the attempts to replace it have gone."""

    lock: threading.Lock = field(default_factory=threading.Lock)  # held while a client is being made
    client: Any = None
    has_failed: bool = False
    last_attempt_at: float = -math.inf
    attempts: int = 0
    failure: str = ""  # why the last attempt gave no client


class Cluster:
    """The Redis cluster that a URL leads to. Nothing connects until `client()` is called."""

    def __init__(self, redis: Any, url: str, timeout: float) -> None:
        self._redis = redis
        self._url = url
        self._timeout = timeout
        self._known_nodes: list[Address] = []
        self._states: dict[int, _ProcessState] = {}

    def client(self) -> Any:
        """Return this process's `RedisCluster`, or raise `LedgerError` if none can be made."""
        state = self._state()
        attempts, client = state.attempts, state.client
        is_due = state.has_failed and time.monotonic() - state.last_attempt_at >= _REPLACE_EVERY
        if client is not None and not is_due:
            return client
        # While one thread makes a replacement, the other threads go on with the old client.
        if client is not None and state.lock.locked():
            return client
        with state.lock:
            # If another thread made an attempt while we waited for the lock, we use its result. Otherwise, in
            # an outage, every waiting thread would spend a whole timeout on an attempt of its own.
            if state.attempts == attempts:
                self._replace_client(state)
            if state.client is None and not state.failure:  # another thread has just closed the client
                self._replace_client(state)
            if state.client is None:
                raise LedgerError(state.failure)
            return state.client

    def client_newer_than(self, failed: Any) -> Any:
        """Return a client that has learnt the layout since `failed` did, or None if there is none."""
        state = self._state()
        with state.lock:
            if state.client is failed and time.monotonic() - state.last_attempt_at >= _REPLACE_EVERY:
                self._replace_client(state)
            return None if state.client is failed else state.client

    def note_failure(self) -> None:
        self._state().has_failed = True

    def close(self) -> None:
        state = self._state()
        with state.lock:
            client, state.client = state.client, None
        if client is not None:
            client.disconnect_connection_pools()

    def _state(self) -> _ProcessState:
        # A fork may copy our lock, or one of redis-py's, while another thread holds it. So each process has
        # its own state. The child keeps the parent's state in `_states`, because dropping it would run the
        # finalizer of the parent's client, which takes one of those locks.
        pid = os.getpid()
        return self._states.get(pid) or self._states.setdefault(pid, _ProcessState())

    def _replace_client(self, state: _ProcessState) -> None:
        old_client = state.client
        # redis-py raises more than its own errors here, such as IndexError for a cluster with no slots yet.
        with Caught() as caught:
            client = cluster_client(self._redis, self._url, self._timeout, self._known_nodes)
        if caught.error is not None:
            state.failure = describe_failure(self._redis, caught.error, on_cluster=True)
        else:
            self._known_nodes = [(node.host, node.port) for node in client.get_nodes()]
            state.client, state.has_failed, state.failure = client, False, ""
            if old_client is not None:
                # Close only the old client's idle connections, because other threads may still be running
                # commands on the rest. Those close when the old client is garbage-collected.
                for node in old_client.get_nodes():
                    drop_idle_connections(node.redis_connection)
        state.last_attempt_at = time.monotonic()
        state.attempts += 1
