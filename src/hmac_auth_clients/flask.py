"""`SignedBlueprint` and the `signed` decorator, which verify each request before a Flask view runs."""

import functools
import io
from collections.abc import Callable, Iterator
from typing import Any

from flask import (
    Blueprint,
    Flask,
    Response,
    after_this_request,
    current_app,
    has_request_context,
    request,
    request_finished,
    request_started,
)
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from ._core.backends import SYNC, run_sync
from ._core.errors import BodyTooLarge, ConfigError
from ._core.tracebacks import holds_secrets
from ._receiving.guard import MAX_BODY, REFUSED, Guard, body_was_read, invites_a_redelivery
from ._receiving.heads import RESULTS_KEY, RequestHead
from ._receiving.misplaced import has_lost_its_guard, note_guard
from ._receiving.verifier import Verifier

__all__ = ["SignedBlueprint", "signed"]

View = Callable[..., Any]

# The key in the environ for a list of the guards that have passed the request, and that allow redelivery.
_REDELIVERABLE = "hmac_auth_clients.redeliverable"


class SignedBlueprint(Blueprint):
    """A `Blueprint` that lets only verified requests reach its views, and those of the blueprints in it.

    The view finds the `Verified` result in `request.environ["hmac_auth"]`.

    Args:
        name, import_name: As for `Blueprint`.
        verifier: Checks each request.
        max_body: The largest body to accept, in bytes; 10 MiB by default. A larger body gets a 413.
        allow_redelivery: Let the same request come again if the view raises or answers 5xx.
        public_url: The scheme, host and prefix that senders use, like `"https://shop.example/api"`, if a
            proxy rewrites them.
        options: Any other arguments of `Blueprint`, such as `url_prefix`.
    """

    @holds_secrets
    def __init__(
        self,
        name: str,
        import_name: str,
        verifier: Verifier,
        *,
        max_body: int = MAX_BODY,
        allow_redelivery: bool = False,
        public_url: str | None = None,
        **options: Any,
    ) -> None:
        guard = _FlaskGuard(verifier, max_body, allow_redelivery, public_url)
        super().__init__(name, import_name, **options)
        self.before_request(guard.refusal_if_unverified)
        self.teardown_request(guard.release_after)

    def register(self, app: Any, options: dict[str, Any]) -> None:
        """Add the blueprint to `app`, or raise `ConfigError` if one of its views would be left unguarded.

        Flask runs a blueprint's hooks only for the endpoints whose names start with the blueprint's.
        """
        earlier = set(app.view_functions)
        super().register(app, options)
        prefix = f"{options.get('name_prefix', '')}.{options.get('name', self.name)}.".removeprefix(".")
        for endpoint in app.view_functions.keys() - earlier:
            # An extension may add its own static files to the app meanwhile, as flask-restx does.
            if not endpoint.startswith(prefix) and not endpoint.endswith(".static"):
                raise ConfigError(
                    f"SignedBlueprint can't guard the endpoint {endpoint}, whose name does not start with the"
                    " blueprint's; add the view with the blueprint's own route(), or put @signed on it"
                )


@holds_secrets
def signed(
    verifier: Verifier,
    *,
    max_body: int = MAX_BODY,
    allow_redelivery: bool = False,
    public_url: str | None = None,
) -> Callable[[View], View]:
    """Return a decorator that lets only verified requests reach a view. Put it *below* the route's decorator.

    Prefer `SignedBlueprint`, which can't be misplaced. The view finds the `Verified` result in
    `request.environ["hmac_auth"]`.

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
            if (refusal := guard.refusal_if_unverified()) is not None:
                _insist_on(refusal)
                return refusal
            try:
                return current_app.ensure_sync(view)(*args, **options)
            except BaseException as error:
                guard.release_after(error)
                raise

        # A guard that a view makes while it runs is not meant for a route.
        if not (has_request_context() and request.endpoint):
            note_guard(guarded, view)
        return guarded

    return decorate


def _insist_on(refusal: Response) -> None:
    """Make sure that the sender of an unverified request gets `refusal`, and not a success.

    A decorator above ours gets our return value, and may replace it. flask-restx's `marshal_with`, for one,
    turns it into a 200. The sender would then think that it had delivered its request, and never send it
    again. Raising the refusal would not be enough, because an error handler can also turn that into a 200.
    """
    verified_so_far = request.environ.get(RESULTS_KEY)

    @after_this_request
    def restore(response: Response) -> Response:
        has_passed_another_guard = request.environ.get(RESULTS_KEY) is not verified_so_far
        return refusal if response.status_code < 400 and not has_passed_another_guard else response


@request_finished.connect
def _release_unless_handled(app: Flask, response: Response, **extra: object) -> None:
    """Look at the final response, since an `after_request` hook may have replaced the view's."""
    if invites_a_redelivery(response.status_code, response.headers.keys()):
        for guard in request.environ.get(_REDELIVERABLE, ()):
            guard.release()


@request_started.connect
def _refuse_a_view_that_has_lost_its_guard(app: Flask, **extra: object) -> None:
    """Raise `ConfigError` if Flask is about to call a function without its `@signed` wrapper."""

    def all_views() -> Iterator[object]:
        yield from app.view_functions.values()
        for hooks in app.before_request_funcs.values():
            yield from hooks

    hooks = [hook for name in (None, *request.blueprints) for hook in app.before_request_funcs.get(name, ())]
    for view in (*hooks, app.view_functions.get(request.endpoint or "")):
        if view and has_lost_its_guard(view, all_views()):
            raise ConfigError(
                f"@signed stands above Flask's decorator on {view.__name__}, where it guards nothing;"
                " swap the two lines, or use SignedBlueprint"
            )


class _FlaskGuard(Guard):
    """Verifies Flask's current request."""

    @holds_secrets
    def refusal_if_unverified(self) -> Response | None:
        head = RequestHead.from_environ(request.environ)
        try:
            verified = run_sync(self._verify(head, self._read_body(), SYNC))
        except REFUSED as error:
            status, headers, body = self._refusal(error, head)
            return current_app.response_class(body, status, headers)
        request.environ.update(self._entries_for(verified, head))
        if self._allow_redelivery:
            request.environ.setdefault(_REDELIVERABLE, []).append(self)
        return None

    def release_after(self, error: BaseException | None) -> None:
        """Let the request come again if `error` has ended it.

        Flask turns an `abort()` into a response, which `_release_unless_handled` sees. Releasing the request
        here would let it be delivered again even after a deliberate 4xx.
        """
        if self._allow_redelivery and error is not None and not isinstance(error, HTTPException):
            self.release()

    def release(self) -> None:
        if verified := request.environ.get(RESULTS_KEY, {}).get(self._verifier):
            run_sync(self._release(verified, SYNC))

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
