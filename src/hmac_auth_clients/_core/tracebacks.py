"""Keeps secrets out of tracebacks, because error trackers record the local variables of each frame."""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]


def holds_secrets(function: Function) -> Function:
    """Wrap `function` so that an exception from it keeps its traceback, but not this library's locals.

    Those locals may hold secrets, which an error tracker would record.

    Do not use this on a function whose parameters a server inspects, such as an ASGI app's `__call__`. The
    server would see the wrapper's `*args` and `**options`, and could call the app in the wrong way.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **options: Any) -> Any:
        try:
            return function(*args, **options)
        except BaseException as error:
            del args, options
            _forget_locals(error)
            raise

    @functools.wraps(function)
    async def async_wrapper(*args: Any, **options: Any) -> Any:
        try:
            return await function(*args, **options)
        except BaseException as error:
            del args, options
            _forget_locals(error)
            raise

    return cast(Function, async_wrapper if inspect.iscoroutinefunction(function) else wrapper)


def _forget_locals(error: BaseException) -> None:
    """Clear the locals of this library's frames, and of the standard library's frames that they called.

    The user's own frames are left as they are, for debugging.
    """
    chain = [error]
    for each in chain:
        ours = False
        for frame, _ in traceback.walk_tb(each.__traceback__):
            package = str(frame.f_globals.get("__name__")).partition(".")[0]
            ours = package == _PACKAGE or (ours and package in sys.stdlib_module_names)
            # Clearing the frame of a generator or a coroutine closes it. In the traceback of a chained error
            # such a frame may still be in use, so it is skipped there.
            if ours and (each is error or not frame.f_code.co_flags & _RESUMABLE):
                with suppress(RuntimeError):  # the frame is still running
                    frame.clear()
        chain += [link for link in (each.__cause__, each.__context__) if link and link not in chain]


_RESUMABLE = inspect.CO_GENERATOR | inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR
