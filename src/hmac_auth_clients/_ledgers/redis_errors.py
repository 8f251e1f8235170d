"""Recognises redis-py's errors, and turns them into messages that tell the user what to check."""

import re
from typing import Any

# A command that is denied inside a script comes back as a plain `ResponseError`. Redis 6 has the second form.
_DENIED_IN_A_SCRIPT = re.compile("ACL failure in script|The user executing the script can't")


def is_redirect(redis: Any, answer: object) -> bool:
    """Return whether a cluster's node answered MOVED or ASK. Both mean that the command has not run."""
    if isinstance(answer, redis.exceptions.MovedError | redis.exceptions.AskError):
        return True
    # In redis-py 5.0, the non-cluster client raises a general `ResponseError` for both, so we check its text.
    return isinstance(answer, redis.ResponseError) and str(answer).startswith(("MOVED ", "ASK "))


def describe_failure(redis: Any, error: BaseException, *, on_cluster: bool) -> str:
    """Return a message that gives the cause of a failure and its cure.

    The error's own text is left out, because it can quote an AUTH command with the password.
    """
    # A cluster client wraps a node's error, such as a refused login, in a general `RedisClusterException`.
    # Unwrap it, because the advice in the message depends on the original error.
    while isinstance(error, redis.exceptions.RedisClusterException):
        cause = error.__cause__ or error.__context__
        if not isinstance(cause, redis.RedisError | redis.exceptions.RedisClusterException):
            break
        error = cause
    return f"the Redis ledger failed with {type(error).__name__}; {_cure(redis, error, on_cluster)}"


def _cure(redis: Any, error: BaseException, on_cluster: bool) -> str:
    errors = redis.exceptions
    if is_redirect(redis, error):
        return (
            "the server is a node of a cluster, so give RedisLedger a redis.RedisCluster,"
            " or a URL with the node's host and port and no database number but 0"
        )
    if isinstance(error, errors.AuthenticationError):
        return "the server refused the login, so check the user name and the password"
    if isinstance(error, errors.NoPermissionError) or _DENIED_IN_A_SCRIPT.search(str(error)):
        return (
            "allow the user SET, DEL, EXISTS and EVAL on the ledger's keys, GET and INCR for a rising nonce,"
            " SELECT for any database but 0, and on a cluster also CLUSTER SLOTS, COMMAND, INFO and ASKING"
        )
    if "SELECT is not allowed" in str(error) or "DB index is out of range" in str(error):
        return (
            "the server has no such database, so remove the number from the URL; a cluster needs database 0"
        )
    if (
        not on_cluster
        and not str(error).startswith("CLUSTERDOWN")
        and type(error) is not errors.ClusterDownError
    ):
        return "check that the server is up and writable, and its address and password"
    if isinstance(error, errors.ConnectionError | errors.TimeoutError | OSError):
        return (
            "a node of the cluster did not answer, so check that each node is up, and that this host can"
            " reach it at the address that CLUSTER SLOTS gives;"
            " with TLS, its certificate must name that address"
        )
    return (
        "the cluster can't serve this key now, which is usual for a moment in a failover or a resharding;"
        " if it lasts, check CLUSTER INFO, and that no slot is left half moved"
    )
