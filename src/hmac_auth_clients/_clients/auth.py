"""What the auths of all clients share."""

from collections.abc import Callable, Iterable
from functools import cached_property

from .._core.clock import system_time
from .._core.tracebacks import holds_secrets
from .._ledgers.base import Ledger
from .._retry.rejections import RetryMode
from .._schemes.scheme import Scheme
from .._signer.config import AuthConfig, SchemeSource
from .._signer.events import Event
from .._signer.rotating import Rotating


class BaseAuth:
    """The arguments and the repr that every client's auth has."""

    @holds_secrets
    def __init__(
        self,
        scheme: SchemeSource,
        *,
        retry: RetryMode = True,
        clock: Callable[[], float] = system_time,
        origins: Iterable[str] | None = None,
        max_body: int = 2 * 1024**3,
        ledger: Ledger | None = None,
        on_event: Callable[[Event], object] | None = None,
        nonce: Callable[[], str] | None = None,
    ) -> None:
        """Join a scheme to this client. One auth is safe to share among threads and tasks.

        Args:
            scheme: A scheme, a `Rotating`, or a function that returns either and is asked for each call. On
                async clients it may be a coroutine function.
            retry: Whether to send once more after a timestamp or replay rejection, or with a new key.
                With `"safe"`, a call that is not idempotent is sent again only if the answer shows that no
                copy of it can have passed.
            clock: Gives the time in Unix seconds.
            origins: Sign only calls to these, like `["https://api.example.com"]`.
            max_body: The size in bytes past which `BodyTooLarge` is raised; 2 GiB by default.
            ledger: Where processes agree on timestamps, for a scheme that has no nonce.
            on_event: Receives each `Event`. If it raises, the call goes on.
            nonce: For recorded tests: gives each nonce, and makes each timestamp exactly the clock's.
        """
        # The name has a prefix so that it can't collide with an attribute of a user's subclass.
        self._hmac_auth_config = AuthConfig(scheme, retry, clock, origins, max_body, ledger, on_event, nonce)

    @cached_property
    def _hmac_auth_config(self) -> AuthConfig:
        """This runs only for an auth from a pickle of format version 1, 2 or 3, which has the older name."""
        config: AuthConfig = vars(self)["_signer"]
        return config

    def __repr__(self) -> str:
        # A partial or a bound method would show its arguments or its object.
        source = self._hmac_auth_config.source
        shown = repr(source) if isinstance(source, Scheme | Rotating) else "<function>"
        return f"{type(self).__name__}({shown})"
