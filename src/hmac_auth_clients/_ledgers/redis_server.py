"""Sends a ledger's commands to one server or to a cluster.

A URL does not say which of the two it leads to, and asking would cost a plain server a round trip. So
commands go through a plain client until a node answers MOVED or ASK, and through a cluster client from then
on. Only a command that got one of those two answers is sent again, because it is certain not to have run.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .._core.errors import LedgerError
from .redis_clients import drop_idle_connections
from .redis_cluster import Cluster
from .redis_errors import describe_failure, is_redirect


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
        try:
            return self._run(commands)
        except LedgerError:
            raise
        except Exception as error:
            on_cluster = self._cluster is not None or isinstance(self._client, self._redis.RedisCluster)
            expected = (self._redis.RedisError, self._redis.exceptions.RedisClusterException, OSError)
            # A cluster client also fails with errors that are not Redis errors, such as an AttributeError
            # when an ASK redirect names a node that it does not know yet. Callers expect an outage to raise
            # `LedgerError`, so on a cluster every error is turned into one.
            if not on_cluster and not isinstance(error, expected):
                raise
            message = describe_failure(self._redis, error, on_cluster=on_cluster)
        drop_idle_connections(self._client)
        if self._cluster is not None:
            self._cluster.note_failure()
        # This is raised outside the `except`, so that it has no link to an error that may quote the password.
        raise LedgerError(message)

    def close(self) -> None:
        self._client.connection_pool.disconnect()
        if self._cluster is not None:
            self._cluster.close()

    def _run(self, commands: Sequence[Command]) -> list[Any]:
        if self._cluster is None:
            answers = self._send(self._client, commands)
        else:
            answers = self._send_by_node(self._cluster.client(), commands)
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

    def _send(self, client: Any, commands: Sequence[Command]) -> list[Any]:
        """Send the commands in one round trip. If the server refuses one, its answer is the error object."""
        if len(commands) == 1:
            try:
                return [commands[0].send(client)]
            except self._redis.ResponseError as error:
                return [error]
        # We use a pipeline rather than one script, because a server in cluster mode refuses a script whose
        # keys are in different slots.
        with client.pipeline(transaction=False) as pipeline:
            for command in commands:
                command.send(pipeline)
            return list(pipeline.execute(raise_on_error=False))

    def _send_by_node(self, client: Any, commands: Sequence[Command]) -> list[Any]:
        """Group the commands by cluster node, and make one round trip to each node.

        The cluster client's own pipeline would do this, but in redis-py 5 it can't run a script.
        """
        indexes_by_node = defaultdict(list)
        for index, command in enumerate(commands):
            node = client.get_node_from_key(command.key)
            indexes_by_node[client.get_redis_connection(node)].append(index)
        answers: dict[int, Any] = {}
        for node_client, indexes in indexes_by_node.items():
            node_answers = self._send(node_client, [commands[index] for index in indexes])
            answers.update(zip(indexes, node_answers, strict=True))
        return [answers[index] for index in range(len(commands))]
