"""`Rotating`, which reloads a secret from the user's store, so that the secret can change with no restart."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Self

from .._core.errors import ConfigError
from .._core.settings import checked_seconds
from .._core.tracebacks import holds_secrets
from .._schemes.scheme import Scheme
from .scheme_cache import SchemeCache


class _RemembersArguments:
    """An object that is pickled and copied by calling its class again, with the arguments that it was given.

    This works whatever a subclass's `__init__` takes or makes, such as a lambda or a client of the store. It
    also leaves the loaded scheme, which holds the secret, out of the pickle. `__new__` is in a base class so
    that `help(Rotating)` shows the arguments of `__init__`.
    """

    _hmac_auth_rebuild: Callable[[], Any]  # the prefix keeps the name clear of a subclass's own

    def __new__(cls, *args: Any, **options: Any) -> Self:
        instance = super().__new__(cls)
        instance._hmac_auth_rebuild = partial(cls, *args, **options)
        return instance

    def __reduce__(self) -> tuple[Any, ...]:
        return self._hmac_auth_rebuild, ()


class Rotating(_RemembersArguments):
    """Takes a scheme's place in an auth or a `Verifier`, so that the secret can change with no restart.

    When the vendor says that the signature or the key is wrong, `load` is called at once. If the credentials
    have changed, the call is signed with the new credentials and sent again. A verifier calls `load` when a
    signature does not match, and then checks the request once more. One `Rotating` is safe to share among
    auths, verifiers, threads and tasks.

    Args:
        load: A function that reads your secret store and returns a scheme. Give its I/O a timeout, since only
            one load runs at a time. On async clients it may be a coroutine function, and a plain function is
            run in a thread.
        every: How many seconds a loaded scheme is used for. The first call after that loads it again.
    """

    @holds_secrets
    def __init__(
        self, load: Callable[[], Scheme] | Callable[[], Awaitable[Scheme]], *, every: float = 300
    ) -> None:
        if not callable(load) or isinstance(load, Scheme):
            raise ConfigError("Rotating takes a function that reads your secret store and returns a scheme")
        self._cache = SchemeCache(load, checked_seconds("every", every))

    def __repr__(self) -> str:
        return f"Rotating(<function>, every={self._cache.every})"
