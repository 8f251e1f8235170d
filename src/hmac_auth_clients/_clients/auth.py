"""The base class of `HttpxAuth`, `RequestsAuth` and the other objects that make a client sign its calls."""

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
    """The constructor and the repr that every client's auth shares."""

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
        """Create an auth that signs calls with `scheme`. One auth is safe to share among threads and tasks.

        Args:
            scheme: A scheme, a `Rotating`, or a function that returns either. The function is called for each
                call, and on async clients it may be a coroutine function.
            retry: Whether to send a call once more if the vendor refuses it for its timestamp or as a replay,
                or refuses it and a `Rotating` then has new credentials. With `"safe"`, a call that is not
                idempotent is sent again only if the response shows that the vendor can't have accepted any
                copy of the call.
            clock: A function that returns the time in Unix seconds.
            origins: Sign only the calls to these origins, such as `["https://api.example.com"]`.
            max_body: The largest request body to sign, in bytes; 2 GiB by default. A larger body raises
                `BodyTooLarge`.
            ledger: A record that processes share, so that they don't sign equal requests with the same
                timestamp. If the scheme has no nonce, such requests get the same signature, and the vendor
                may refuse the second as a replay.
            on_event: A function that is called with each `Event`. If the function raises, the call goes on.
            nonce: A function that returns each nonce, for tests that replay recorded requests. Passing it
                also stops equal calls from taking distinct timestamps, so that signatures are repeatable. A
                clock offset that the auth has learnt is still added.
        """
        # The name has a prefix so that it can't collide with an attribute of a user's subclass.
        self._hmac_auth_config = AuthConfig(scheme, retry, clock, origins, max_body, ledger, on_event, nonce)

    @cached_property
    def _hmac_auth_config(self) -> AuthConfig:
        """Return the settings of an auth that was loaded from a pickle of format version 1, 2 or 3.

        Those pickles store the settings as `_signer`. For any other auth, the attribute that `__init__` sets
        hides this property.
        """
        config: AuthConfig = vars(self)["_signer"]
        return config

    def __repr__(self) -> str:
        # A function is not shown, because the repr of a partial or a bound method includes its arguments or
        # its object, which may hold a secret.
        source = self._hmac_auth_config.source
        shown = repr(source) if isinstance(source, Scheme | Rotating) else "<function>"
        return f"{type(self).__name__}({shown})"
