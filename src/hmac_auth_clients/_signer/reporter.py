"""Telling the log and the user's `on_event` what happens to a call."""

from collections.abc import Callable

from .._core.deadlines import Caught
from .._core.log import log
from .._core.request import RequestView
from .._core.urls import Origin
from .._retry.rejections import Reason
from .events import (
    ClockAdjusted,
    Event,
    KeyChanged,
    LedgerUnavailable,
    RequestRejected,
    RequestRetried,
    RequestSigned,
)

_SENT_TWICE = (
    "%s called a random nonce a replay, so something on the way sent this call twice and the first copy may"
    " have been accepted; use retry='safe' for calls that must not run twice"
)
_NONCE_TOO_LOW = (
    "%s refused a rising nonce on the retry too. Either another program is using this key, and needs a key of"
    " its own or the same ledger, or the key has been used with a finer unit than %r, and needs that unit or"
    " a new key"
)


class Reporter:
    """Builds the events of calls signed with one `key_id`, and sends each to the log and to `on_event`."""

    def __init__(self, on_event: Callable[[Event], object] | None, key_id: str | None) -> None:
        self._on_event, self._key_id = on_event, key_id

    def signed(self, request: RequestView, timestamp: float) -> None:
        if self._on_event is not None or log.isEnabledFor(RequestSigned.level):
            self._emit(
                RequestSigned(str(request.origin), self._key_id, request.method, timestamp, request.body.size)
            )

    def rejected(self, origin: Origin, status: int, reason: Reason, *, had_random_nonce: bool) -> None:
        self._emit(RequestRejected(str(origin), self._key_id, status, reason))
        if reason == "replay" and had_random_nonce:
            log.warning(_SENT_TWICE, origin)

    def nonce_stays_too_low(self, origin: Origin, unit: str) -> None:
        log.warning(_NONCE_TOO_LOW, origin, unit)

    def refused(self, origin: Origin, status: int) -> None:
        """Report a refusal that signing again with the same secret would not cure, such as a plain 403.

        `rejected` reports the other kind, such as a stale timestamp or a replay.
        """
        self._emit(RequestRejected(str(origin), self._key_id, status, "other"))

    def retried(self, origin: Origin, reason: Reason) -> None:
        self._emit(RequestRetried(str(origin), self._key_id, reason))

    def clock_adjusted(self, origin: Origin, offset: float) -> None:
        self._emit(ClockAdjusted(str(origin), self._key_id, offset))

    def key_changed(self, origin: Origin, old_key_id: str | None) -> None:
        self._emit(KeyChanged(str(origin), self._key_id, old_key_id))

    def ledger_unavailable(self, origin: Origin, cause: str) -> None:
        self._emit(LedgerUnavailable(str(origin), self._key_id, cause))

    def _emit(self, event: Event) -> None:
        log.log(event.level, "%s", event)
        if self._on_event is None:
            return
        with Caught() as caught:
            self._on_event(event)
        if caught.error is not None:
            # Only the error's type is logged, because its message comes from the user's code and may hold a
            # secret.
            failure = type(caught.error).__name__
            log.error("on_event raised %s on a %s event; the call goes on", failure, event.kind)
