"""Catching an error in order to carry on, without swallowing a worker's deadline.

A job queue stops a task that has run too long by raising an exception in the task's thread, wherever that
thread happens to be. Celery's `SoftTimeLimitExceeded` is an ordinary `Exception`. If it landed in the load of
a `Rotating` and we took it for a failed load, the call would be sent although its task had been told to stop.

So code that catches every `Exception` and carries on uses `Caught`, and never `except Exception`.
"""

import sys
from types import TracebackType
from typing import Self

# The deadlines are known by name, so that no job queue has to be imported. Those of Dramatiq, Django Q,
# gevent and asyncio are not listed, because they are not `Exception`s and so are never caught.
_DEADLINES = {
    "SoftTimeLimitExceeded",  # Celery
    "JobTimeoutException",  # RQ
    "TaskTimeout",  # Huey
    "AirflowTaskTimeout",  # older releases of Airflow
    "temporalio.exceptions.CancelledError",  # Temporal; other packages use the bare name for other things
}


def is_deadline(error: BaseException | None) -> bool:
    return any(
        kind.__name__ in _DEADLINES or f"{kind.__module__}.{kind.__name__}" in _DEADLINES
        for kind in type(error).__mro__
    )


class Caught:
    """A context manager that catches an error of the given `kind` and keeps it in `error`.

    A worker's deadline is not caught. Nor is a deadline that another library has wrapped in an error of its
    own, as botocore and `asyncio.TaskGroup` do: that deadline is raised again, unwrapped.
    """

    def __init__(self, kind: type[Exception] = Exception) -> None:
        self._kind = kind
        self.error: Exception | None = None

    def __enter__(self) -> Self:
        # A task may make a call while it handles its deadline, in order to clean up. Every error in that call
        # then has the old deadline as its context, and must not be taken for a new one.
        self._already_handled = sys.exception()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> bool:
        if not isinstance(error, self._kind) or is_deadline(error):
            return False
        chain: list[BaseException] = [error]
        for link in chain:
            if is_deadline(link):
                raise link
            members = link.exceptions if isinstance(link, BaseExceptionGroup) else ()
            for earlier in (link.__cause__, link.__context__, *members):
                if earlier is not None and earlier is not self._already_handled and earlier not in chain:
                    chain.append(earlier)
        self.error = error
        return True
