"""Sends a ledger's commands to one server or to a cluster.

A URL does not say which of the two it leads to, and asking would cost a plain server a round trip. So
commands go through a plain client until a node answers MOVED or ASK, and through a cluster client from then
on.

A command is sent again only if it is certain not to have run: it got MOVED, ASK or READONLY, or the
connection for it could not be made.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .._core.deadlines import Caught
from .._core.errors import LedgerError
from .redis_clients import drop_idle_connections
from .redis_cluster import Cluster
from .redis_errors import describe_failure, is_redirect
from .redis_pool import was_not_sent


class Command(NamedTuple):
    """A Redis command that is not yet sent, so that it can go through a client, a pipeline or a cluster."""

    key: str  # the Redis key, which decides the node of a cluster that gets the command
    send: Callable[[Any], Any]  # sends the command through the client or pipeline that it is given


class Server:
    """Runs commands on `client`, and switches to `cluster` once a node has answered MOVED or ASK.

    `cluster` is None if the user supplied the client, or if the URL can't be a cluster's.
    """

    def __init__(self, redis: Any, client: Any, cluster: Cluster | None) -> None:
        self._redis = redis
        self._client = client
        self._possible_cluster = cluster
        self._cluster: Cluster | None = None

    def run(self, commands: Sequence[Command]) -> list[Any]:
        """Return each command's answer, or raise `LedgerError`."""
        with Caught() as caught:
            return self._run(commands)
        assert caught.error is not None
        # This is raised outside the `with`, so that it has no link to an error that may quote the password.
        raise self._note_failure(caught.error)

    def close(self) -> None:
        self._client.connection_pool.disconnect()
        if self._cluster is not None:
            self._cluster.close()

    def _note_failure(self, error: Exception) -> Exception:
        """Prepare for the next command after `error`, and return the error to raise in its place."""
        on_cluster = self._cluster is not None or isinstance(self._client, self._redis.RedisCluster)
        expected = (self._redis.RedisError, self._redis.exceptions.RedisClusterException, OSError)
        # A cluster client also fails with errors that are not Redis errors, such as an AttributeError when an
        # ASK redirect names a node that it does not know yet. Callers expect an outage to raise
        # `LedgerError`, so on a cluster every error is turned into one.
        if isinstance(error, LedgerError) or not (on_cluster or isinstance(error, expected)):
            return error
        drop_idle_connections(self._client)
        if self._cluster is not None:
            self._cluster.note_failure()
        return LedgerError(describe_failure(self._redis, error, on_cluster=on_cluster))

    def _run(self, commands: Sequence[Command]) -> list[Any]:
        if self._cluster is None:
            answers = self._send_to_server(commands)
        else:
            answers = self._send_to_cluster(self._cluster, commands)
        for index, answer in enumerate(answers):
            if is_redirect(self._redis, answer) and self._possible_cluster is not None:
                self._cluster = self._possible_cluster
                drop_idle_connections(self._client)
                # A redirect means that another node holds the Redis key, and that the command has not run.
                # Send it again through the cluster client, which finds the right node.
                answers[index] = commands[index].send(self._cluster.client())
            elif isinstance(answer, Exception):
                raise answer
        return answers

    def _send_to_server(self, commands: Sequence[Command]) -> list[Any]:
        answers = self._send(self._client, commands)
        # After a failover, our connections may lead to the old primary, which is now a replica. A new
        # connection looks the host name up again.
        if again := [
            at for at, answer in enumerate(answers) if isinstance(answer, self._redis.ReadOnlyError)
        ]:
            drop_idle_connections(self._client)
            _replace(answers, again, self._send(self._client, [commands[at] for at in again]))
        return answers

    def _send_to_cluster(self, cluster: Cluster, commands: Sequence[Command]) -> list[Any]:
        client = cluster.client()
        answers = self._send_by_node(client, commands)
        # A node that can't be reached may have been replaced since we last asked for the cluster's layout.
        again = [at for at, answer in enumerate(answers) if was_not_sent(answer)]
        if again and (newer := cluster.client_newer_than(client)):
            _replace(answers, again, self._send_by_node(newer, [commands[at] for at in again]))
        return answers

    def _send(self, client: Any, commands: Sequence[Command]) -> list[Any]:
        """Send the commands in one round trip. The answer to one that has not run is the error object."""
        try:
            if len(commands) == 1:
                return [commands[0].send(client)]
            # We use a pipeline rather than one script, because a server in cluster mode refuses a script
            # whose keys are in different slots.
            with client.pipeline(transaction=False) as pipeline:
                for command in commands:
                    command.send(pipeline)
                return list(pipeline.execute(raise_on_error=False))
        except self._redis.RedisError as error:
            if was_not_sent(error) or (len(commands) == 1 and isinstance(error, self._redis.ResponseError)):
                return [error] * len(commands)
            raise

    def _send_by_node(self, client: Any, commands: Sequence[Command]) -> list[Any]:
        """Group the commands by cluster node, and make one round trip to each node.

        The cluster client's own pipeline would do this, but in redis-py 5 it can't run a script.
        """
        indexes_by_node = defaultdict(list)
        for index, command in enumerate(commands):
            node = client.get_node_from_key(command.key)
            indexes_by_node[client.get_redis_connection(node)].append(index)
        answers: list[Any] = [None] * len(commands)
        for node_client, indexes in indexes_by_node.items():
            _replace(answers, indexes, self._send(node_client, [commands[index] for index in indexes]))
        return answers


def _replace(answers: list[Any], indexes: list[int], new_answers: list[Any]) -> None:
    for index, answer in zip(indexes, new_answers, strict=True):
        answers[index] = answer
