"""What the ASGI and the WSGI middleware share: the app that they wrap, and which requests they guard."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from .._core.errors import ConfigError
from .._core.settings import HEADER_NAME
from .._core.tracebacks import holds_secrets
from .guard import MAX_BODY, Guard
from .paths import checked_prefixes, is_below
from .verifier import Verifier

App = TypeVar("App")


class Middleware(Guard, Generic[App]):
    """Wraps a whole app, and decides by path and method which of its requests must be verified."""

    @holds_secrets
    def __init__(
        self,
        app: App,
        verifier: Verifier,
        *,
        paths: Iterable[str] = ("/",),
        max_body: int = MAX_BODY,
        allow_redelivery: bool = False,
        exempt_methods: Iterable[str] = (),
        public_url: str | None = None,
    ) -> None:
        """Wrap `app`. The docstrings of `AsgiVerifier` and `WsgiVerifier` describe the options."""
        super().__init__(verifier, max_body, allow_redelivery, public_url)
        methods = [None] if isinstance(exempt_methods, str) else list(exempt_methods)
        if not all(isinstance(method, str) and HEADER_NAME.fullmatch(method) for method in methods):
            raise ConfigError("exempt_methods takes a list of methods, like ['GET']")
        self.app = app
        self._exempt_methods = {str(method).upper() for method in methods}
        self._prefixes = checked_prefixes(paths)

    def _is_guarded(self, method: str | None, *readings: str) -> bool:
        """Return whether a request must be verified.

        `readings` are the forms of the request's path that the router might see. The request is guarded if
        any of them is under a guarded path, unless its method is exempt.
        """
        return method not in self._exempt_methods and any(is_below(path, self._prefixes) for path in readings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        not_in_older_pickles = {"_allow_redelivery": False, "_exempt_methods": (), "_public_url": None}
        vars(self).update(not_in_older_pickles | state)
        self._prefixes = checked_prefixes(self._prefixes)
