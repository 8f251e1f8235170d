"""Telling the log and the user's `on_event` what happens to a call."""

from collections.abc import Callable

from .._core.deadlines import Caught
from .._core.log import log, naming_the_key
from .._core.request import RequestView
from .._core.urls import Origin
from .._core.warning_limit import may_warn_of
from .._retry.rejections import Reason
from .._retry.resend import EarnedRetry
from .._schemes.scheme import Scheme
from .diagnosis import Diagnosis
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
    "%s called a random nonce a replay%s, so something on the way sent this call twice and the first copy may"
    " have been accepted; %s"
)
_RETRIED_IN_DOUBT = (
    "retrying a %s to %s%s although it may have run, since its refusal (cause: %s) does not show that every"
    ' copy was refused; use retry="safe" for calls that must not run twice'
)


class Reporter:
    """Builds the events of calls signed with one scheme, and sends each to the log and to `on_event`."""

    def __init__(self, on_event: Callable[[Event], object] | None, scheme: Scheme) -> None:
        self._on_event, self._scheme, self._key_id = on_event, scheme, scheme.key_id

    def signed(self, request: RequestView, timestamp: float) -> None:
        if self._on_event is not None or log.isEnabledFor(RequestSigned.level):
            self._emit(
                RequestSigned(str(request.origin), self._key_id, request.method, timestamp, request.body.size)
            )

    def rejected(self, diagnosis: Diagnosis, reason: Reason | None) -> None:
        """Report a refusal as it arrives. `reason` is None if a fresh signature would not cure it."""
        event = RequestRejected(diagnosis.origin, self._key_id, diagnosis.status, reason or "other")
        self._emit(event._caused_by(diagnosis.cause))

    def sent_twice(self, origin: Origin, retry: EarnedRetry | None) -> None:
        """Warn of a random nonce that was called a replay, every time: each may be a double payment."""
        if retry is None:
            cure = "ask the vendor before you send it again"
        elif retry.is_safe:
            cure = "the call is idempotent, so it is sent again"
        else:
            cure = "use retry='safe' for calls that must not run twice"
        log.warning(_SENT_TWICE, origin, naming_the_key(self._key_id), cure)

    def retried(self, origin: Origin, reason: Reason) -> None:
        self._emit(RequestRetried(str(origin), self._key_id, reason))

    def retried_in_doubt(self, method: str, diagnosis: Diagnosis) -> None:
        if self._may_warn_of("a retry", diagnosis):
            key = naming_the_key(self._key_id)
            log.warning(_RETRIED_IN_DOUBT, method, diagnosis.origin, key, diagnosis.cause)

    def ended_refused(self, diagnosis: Diagnosis) -> None:
        is_the_applications_own = (diagnosis.cause, diagnosis.status) == ("other", 403)
        if not is_the_applications_own and self._may_warn_of("a refusal", diagnosis):
            key = naming_the_key(self._key_id)
            log.warning(
                "a call to %s%s was refused with %d: %s", diagnosis.origin, key, diagnosis.status, diagnosis
            )

    def clock_adjusted(self, origin: Origin, offset: float) -> None:
        self._emit(ClockAdjusted(str(origin), self._key_id, offset))

    def key_changed(self, origin: Origin, old_key_id: str | None) -> None:
        self._emit(KeyChanged(str(origin), self._key_id, old_key_id))

    def ledger_unavailable(self, origin: Origin, cause: str) -> None:
        self._emit(LedgerUnavailable(str(origin), self._key_id, cause))

    def _may_warn_of(self, what: str, diagnosis: Diagnosis) -> bool:
        # Two tenants may share a secret, and a scheme may have no key id, so it takes both to name a key.
        return may_warn_of(what, diagnosis.origin, self._key_id, self._scheme.key_tag, diagnosis.cause)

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
