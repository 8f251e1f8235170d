"""The `signed` decorator, which verifies each request before a Flask view runs."""

import functools
import inspect
import io
import traceback
from collections.abc import Callable
from types import CodeType
from typing import Any
from weakref import WeakSet

from flask import Flask, Response, after_this_request, current_app, request, request_started
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from ._core.backends import SYNC, run_sync
from ._core.errors import BodyTooLarge, ConfigError
from ._core.tracebacks import holds_secrets
from ._receiving.guard import MAX_BODY, REFUSED, Guard, body_was_read
from ._receiving.heads import RequestHead
from ._receiving.verified import Verified
from ._receiving.verifier import Verifier

__all__ = ["signed"]

View = Callable[..., Any]

# The functions that `@signed` has wrapped. If Flask holds one of these instead of its wrapper, the decorators
# are in the wrong order and the view is unguarded.
_unguarded_functions: WeakSet[View] = WeakSet()


@holds_secrets
def signed(
    verifier: Verifier,
    *,
    max_body: int = MAX_BODY,
    allow_redelivery: bool = False,
    public_url: str | None = None,
) -> Callable[[View], View]:
    """Return a decorator that lets only verified requests reach a view. Put it *below* the route's decorator.

    The view finds the `Verified` result in `request.environ["hmac_auth"]`.

    Args:
        verifier: Checks each request.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the view raises or answers 5xx.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
    """
    guard = _FlaskGuard(verifier, max_body, allow_redelivery, public_url)

    def decorate(view: View) -> View:
        if isinstance(view, type):
            raise ConfigError("signed takes a view, and not a class; list it in the class's `decorators`")

        @functools.wraps(view)
        def guarded(*args: Any, **options: Any) -> Any:
            return guard.run(lambda: current_app.ensure_sync(view)(*args, **options))

        _note_the_unguarded_functions(view)
        return guarded

    return decorate


def _note_the_unguarded_functions(view: View) -> None:
    """Record the functions that `@signed` wraps, so that a wrong order of decorators can be reported.

    They are recorded only if `@signed` is decorating a `def` statement. A later call such as
    `signed(verifier)(view)` records nothing, because the user may be serving the same function without
    verification on another route on purpose.
    """
    functions = [view]
    # Other decorators may be written below `@signed`, and Flask may have registered any function they wrap.
    while hasattr(functions[-1], "__wrapped__"):
        functions.append(functions[-1].__wrapped__)
    if inspect.isfunction(functions[-1]) and _is_being_defined(functions[-1].__code__):
        _unguarded_functions.update(filter(inspect.isfunction, functions))


def _is_being_defined(code: CodeType) -> bool:
    """Return whether a caller is still running the `def` statement of `code`, including its decorators."""
    last_line = max(line or 0 for _, _, line in code.co_lines())
    return any(
        code in frame.f_code.co_consts and code.co_firstlineno <= line <= last_line
        for frame, line in traceback.walk_stack(inspect.currentframe())
    )


@request_started.connect
def _refuse_a_view_that_has_lost_its_guard(app: Flask, **extra: object) -> None:
    """Raise `ConfigError` if Flask is about to call a function without its `@signed` wrapper.

    That happens when `@signed` is written above `@app.post` or `@app.before_request`, because Flask then
    registers the function before it is wrapped.
    """
    hooks = [hook for name in (None, *request.blueprints) for hook in app.before_request_funcs.get(name, ())]
    for function in (*hooks, app.view_functions.get(request.endpoint or "")):
        if inspect.isfunction(function) and function in _unguarded_functions:
            raise ConfigError(
                f"@signed stands above Flask's decorator on {function.__name__}, where it guards nothing;"
                " swap the two lines"
            )


class _FlaskGuard(Guard):
    """Verifies Flask's current request, and runs the view only if the request passes."""

    @holds_secrets
    def run(self, view: Callable[[], Any]) -> Any:
        head = RequestHead.from_environ(request.environ)
        try:
            verified = run_sync(self._verify(head, self._read_body(), SYNC))
        except REFUSED as error:
            status, headers, body = self._refusal(error, head)
            return current_app.response_class(body, status, headers)
        request.environ.update(self._entries_for(verified, head))
        return self._run_watching(verified, view) if self._allow_redelivery else view()

    def _read_body(self) -> bytes:
        self._check_declared_size(request.environ.get("CONTENT_LENGTH", ""))
        try:
            unread = self._read_at_most(request.stream.read, self._max_body + 1)
        except RequestEntityTooLarge:  # the body is over the app's MAX_CONTENT_LENGTH
            raise BodyTooLarge(request.max_content_length or 0) from None
        request.stream = io.BytesIO(unread)
        # If a `before_request` hook has already called `get_data()`, the stream was empty, and this call
        # returns the body that Flask cached then.
        body = request.get_data()
        request.stream = io.BytesIO(body)
        self._check_size(body)
        if not body and (request.form or request.files):
            raise body_was_read("request.get_data()")
        return body

    def _run_watching(self, verified: Verified, view: Callable[[], Any]) -> Any:
        @after_this_request
        def release_after_a_5xx(response: Response) -> Response:
            if response.status_code >= 500:
                run_sync(self._release(verified, SYNC))
            return response

        try:
            return view()
        # Flask turns an `abort()` into a response, which `release_after_a_5xx` sees. Releasing the request
        # here would let it be delivered again even after a deliberate 4xx.
        except HTTPException:
            raise
        except BaseException:
            run_sync(self._release(verified, SYNC))
            raise
