"""A guard on a Flask view."""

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

_unguarded_functions: WeakSet[View] = WeakSet()  # Flask must never call one of these directly


@holds_secrets
def signed(
    verifier: Verifier,
    *,
    max_body: int = MAX_BODY,
    allow_redelivery: bool = False,
    public_url: str | None = None,
) -> Callable[[View], View]:
    """A decorator that lets only verified requests reach a view. Put it *below* the route's decorator.

    The view finds the `Verified` result in `request.environ["hmac_auth"]`.

    Args:
        verifier: Checks each request.
        max_body: The size in bytes past which the answer is 413; 10 MiB by default.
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
    """Remember the functions below `@signed`, if it is one of the decorators on a `def` statement.

    A function that is wrapped at any other time may have an open route on purpose.
    """
    functions = [view]
    while hasattr(functions[-1], "__wrapped__"):  # other decorators may stand below ours
        functions.append(functions[-1].__wrapped__)
    if inspect.isfunction(functions[-1]) and _is_being_defined(functions[-1].__code__):
        _unguarded_functions.update(filter(inspect.isfunction, functions))


def _is_being_defined(code: CodeType) -> bool:
    """Whether one of our callers is in the middle of the `def` statement, with its decorators, of `code`."""
    last_line = max(line or 0 for _, _, line in code.co_lines())
    return any(
        code in frame.f_code.co_consts and code.co_firstlineno <= line <= last_line
        for frame, line in traceback.walk_stack(inspect.currentframe())
    )


@request_started.connect
def _refuse_a_view_that_has_lost_its_guard(app: Flask, **extra: object) -> None:
    """If `@signed` stands above `@app.post` or `@app.before_request`, Flask holds the unguarded function."""
    hooks = [hook for name in (None, *request.blueprints) for hook in app.before_request_funcs.get(name, ())]
    for function in (*hooks, app.view_functions.get(request.endpoint or "")):
        if inspect.isfunction(function) and function in _unguarded_functions:
            raise ConfigError(
                f"@signed stands above Flask's decorator on {function.__name__}, where it guards nothing;"
                " swap the two lines"
            )


class _FlaskGuard(Guard):
    """Checks the current request."""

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
        except RequestEntityTooLarge:  # by the app's MAX_CONTENT_LENGTH
            raise BodyTooLarge(request.max_content_length or 0) from None
        request.stream = io.BytesIO(unread)
        body = request.get_data()  # which has kept any body that a `before_request` hook asked it for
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
        except HTTPException:  # `abort` is an answer, which the function above will see
            raise
        except BaseException:
            run_sync(self._release(verified, SYNC))
            raise
