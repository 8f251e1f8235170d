"""The library's errors, grouped by what the caller should do about them.

No error's message quotes a secret, a signature or a payload.
"""

import functools


class HmacAuthError(Exception):
    """The base of every error that this library raises."""


class ConfigError(HmacAuthError, ValueError):
    """A setting or an argument is wrong: the fix is in your code or your environment."""


class BodyTooLarge(HmacAuthError):
    """The body is larger than `max_body`, whose value is in `limit`.

    For an outgoing request, this is raised before the request is sent.
    """

    def __init__(self, limit: int) -> None:
        super().__init__(limit)
        self.limit = limit

    def __str__(self) -> str:
        return f"the body is larger than max_body={self.limit:,} bytes; send less or raise max_body"


class TurnTimeout(HmacAuthError):
    """A request waited `seconds` for its turn with a key whose nonce must rise, and was not sent.

    When a call raises it, it is also the client's own timeout error, such as `requests.Timeout`.
    """

    _was_silent = False

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds

    def __str__(self) -> str:
        if self._was_silent:
            return (
                f"the request was not sent, because the vendor stopped answering in the {self.seconds:g} s"
                " that it waited for its turn with the key. Make the call again if it is still wanted"
            )
        return (
            f"the request was not sent, because its turn with the key did not come in {self.seconds:g} s."
            " A key whose nonce must rise makes one call at a time, so make fewer calls at once, use more"
            " keys, or allow a longer wait with turn_timeout"
        )

    @staticmethod
    def _after_a_silence(seconds: float) -> "TurnTimeout":
        error = TurnTimeout(round(seconds, 1))
        error._was_silent = True
        return error

    def _also(self, clients_error: type, request: object = None) -> "TurnTimeout":
        """Return this error as one that is also a `clients_error`. Pickles name this method."""
        if isinstance(self, clients_error):
            return self
        error = _turn_timeout_for(clients_error)(self.seconds)
        error._was_silent = self._was_silent
        if request is not None:
            error.request = request  # type: ignore[attr-defined]
        return error


@functools.cache
def _turn_timeout_for(clients_error: type) -> type[TurnTimeout]:
    def reduce(error: TurnTimeout) -> tuple[object, ...]:
        # The request is left out, because it may hold a payload.
        state = {name: value for name, value in vars(error).items() if name not in ("request", "_request")}
        return TurnTimeout._also, (TurnTimeout(error.seconds), clients_error), state

    members = {"__module__": TurnTimeout.__module__, "__doc__": TurnTimeout.__doc__, "__reduce__": reduce}
    return type("TurnTimeout", (TurnTimeout, clients_error), members)


class LedgerError(HmacAuthError):
    """The ledger, which records used timestamps and signatures, could not be read or written.

    Its store, such as Redis or an SQLite file, is down, too slow, or in a format that this release can't
    read.
    """


class VerificationError(HmacAuthError):
    """A received request failed verification. The sender is at fault, so refuse the request."""


class MissingSignature(VerificationError):
    """The request lacks its signature, or a header or query parameter that is needed to check it."""


class ConnectionCheck(MissingSignature):
    """The sender is only checking that it can reach this URL, as Slack does with an unsigned `ssl_check`.

    Our middleware and route decorators answer 200 so that the check passes, but do not run the handler.
    """


class InvalidSignature(VerificationError):
    """The signature is malformed, names an unknown key, or does not match the request."""


class StaleTimestamp(VerificationError):
    """The signature is right, but the request's timestamp is too old or too far in the future.

    `age` is the timestamp's age in seconds, and is negative if it is in the future. `window` is how many
    seconds are allowed either way.
    """

    def __init__(self, age: float, window: float) -> None:
        super().__init__(age, window)
        self.age = age
        self.window = window

    def __str__(self) -> str:
        side = "old" if self.age >= 0 else "in the future"
        return (
            f"the timestamp is {abs(self.age):,.1f} s {side} and the window is {self.window:g} s;"
            " check both clocks, and sign just before sending"
        )


class ReplayedRequest(VerificationError):
    """The signature is right and fresh, but the signature or the nonce has been used before."""
