"""The connection pool behind a Redis URL, which keeps a command from failing while its server is up.

A command that may have been sent is never sent again, so whatever can go wrong with a connection must be
found out before the command is written to it.
"""

import functools
import time
from contextlib import suppress
from typing import Any

# A connection that has been idle for this many seconds is checked before it is used.
_CHECK_AFTER = 1.0
_NOT_SENT = "hmac_auth_not_sent"  # the name of an attribute that marks an error


def was_not_sent(answer: object) -> bool:
    """Return whether `answer` is an error from connecting, which came before any command was sent."""
    return hasattr(answer, _NOT_SENT)


@functools.cache
def pool_class(redis: Any) -> Any:
    """Return our subclass of `redis.ConnectionPool`. It is made here because redis-py is optional."""
    connection_errors = (redis.ConnectionError, redis.TimeoutError)

    class Pool(redis.ConnectionPool):  # type: ignore[misc]
        """Checks idle connections, marks errors from connecting, and never closes a connection in use."""

        def __init__(self, *, health_check_interval: float = _CHECK_AFTER, **options: Any) -> None:
            # redis-py's own health check is left off. It reconnects only if the client has retries, and those
            # would also resend a command.
            super().__init__(**options)
            self._check_after = health_check_interval

        def get_connection(self, *args: Any, **options: Any) -> Any:
            try:
                connection = super().get_connection(*args, **options)
                self._check_if_idle(connection)
            except connection_errors as error:
                setattr(error, _NOT_SENT, True)
                raise
            return connection

        def release(self, connection: Any) -> None:
            connection.hmac_auth_idle_since = time.monotonic()
            super().release(connection)

        def disconnect(self, inuse_connections: bool = True) -> None:
            # Some releases of redis-py close all of a node's connections whenever they ask it for the
            # cluster's layout. The commands that other threads have under way would then fail.
            super().disconnect(inuse_connections=False)

        def _check_if_idle(self, connection: Any) -> None:
            """Reconnect if a NAT or a load balancer has dropped the connection, which it does in silence."""
            now = time.monotonic()
            if not 0 < self._check_after < now - getattr(connection, "hmac_auth_idle_since", now):
                return
            try:
                if not _answers(connection):
                    connection.disconnect()
                    connection.connect()
            except BaseException:
                connection.disconnect()
                self.release(connection)
                raise

    def _answers(connection: Any) -> bool:
        try:
            # Any answer will do, even the refusal that a user gets whose ACL does not allow PING.
            with suppress(redis.ResponseError):
                connection.send_command("PING")
                connection.read_response()
        except connection_errors:
            return False
        return True

    return Pool
