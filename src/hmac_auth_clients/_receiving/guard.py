"""The code that all guards share: it limits the body, verifies, and builds the error response.

A guard is a middleware, a router or a decorator that lets only verified requests reach a handler.
"""

import json
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from .._core.backends import Backend
from .._core.errors import (
    BodyTooLarge,
    ConfigError,
    ConnectionCheck,
    HmacAuthError,
    InvalidSignature,
    LedgerError,
    MissingSignature,
    ReplayedRequest,
    StaleTimestamp,
    VerificationError,
)
from .._core.log import log
from .._core.settings import checked_flag, checked_size
from .._core.time_formats import write_http_date
from .heads import RESULTS_KEY, RequestHead, checked_public_url
from .verified import Verified
from .verifier import Verifier

MAX_BODY = 10 * 1024**2
RESULT_KEY = "hmac_auth"
# The errors that a middleware or a route's decorator answers with an HTTP response. `ConfigError` is left to
# propagate, because it is a fault in the app and not in the request.
REFUSED = (VerificationError, BodyTooLarge, LedgerError)

# The status and the message for each error. A sender that uses this library recognises the messages for a
# stale timestamp and a replay, and retries with a fresh signature.
_REFUSALS: list[tuple[type[HmacAuthError], int, str]] = [
    (MissingSignature, 401, "missing signature"),
    (StaleTimestamp, 401, "timestamp out of window"),
    (ReplayedRequest, 401, "replay detected"),
    (BodyTooLarge, 413, "body too large"),
    (LedgerError, 503, "try again later"),
]


class ErrorResponse(NamedTuple):
    """The response to a request that is not passed on to the app, in a form that suits any framework."""

    status: int
    headers: list[tuple[str, str]]
    body: bytes


def body_was_read(cure: str) -> ConfigError:
    return ConfigError(
        f"a hook or a middleware has consumed the body, so it can't be verified; have that read {cure} first"
    )


def invites_a_redelivery(status: int, header_names: Iterable[str]) -> bool:
    """Return whether the app's answer shows that it has not dealt with the request, and expects it again.

    That is a 5xx, or a 401 with `WWW-Authenticate`, which asks the sender to repeat the request with a login.
    Twilio, for one, first sends a webhook with no password. After such a 401, it sends the same signed
    request again with the password, and that copy must not be refused as a replay.
    """
    return status >= 500 or (status == 401 and "www-authenticate" in map(str.lower, header_names))


class Guard:
    """The base of each middleware, router and decorator that lets only verified requests reach a handler."""

    def __init__(
        self, verifier: Verifier, max_body: int, allow_redelivery: bool, public_url: str | None
    ) -> None:
        if not isinstance(verifier, Verifier):
            raise ConfigError(
                "a guard or a middleware takes a Verifier; wrap the scheme, like Verifier(scheme)"
            )
        if checked_flag("allow_redelivery", allow_redelivery):
            verifier.check_releasable()
        self._verifier = verifier
        self._max_body = checked_size("max_body", max_body)
        self._allow_redelivery = allow_redelivery
        self._public_url = None if public_url is None else checked_public_url(public_url)

    async def _verify(self, head: RequestHead, body: bytes, backend: Backend) -> Verified:
        # If the request has already passed this verifier, say in a middleware before this route's decorator,
        # it is on record as seen. Reuse that result, because a second check would refuse it as a replay.
        if self._verifier in head.results:
            return head.results[self._verifier]

        async def verify(url: str) -> Verified:
            if backend.is_async:
                return await self._verifier.averify(head.method, url, head.fields, body)
            return self._verifier.verify(head.method, url, head.fields, body)

        *likelier, last = head.urls(self._public_url)
        for url in likelier:
            with suppress(InvalidSignature):
                return await verify(url)
        return await verify(last)

    def _entries_for(self, verified: Verified, head: RequestHead) -> dict[str, object]:
        """Return the entries to add to the request's ASGI scope or WSGI environ.

        The handler reads the first. The second stops an inner middleware or decorator from verifying again.
        """
        return {RESULT_KEY: verified, RESULTS_KEY: {**head.results, self._verifier: verified}}

    def _refusal(self, error: HmacAuthError, head: RequestHead) -> ErrorResponse:
        if isinstance(error, ConnectionCheck):
            log.info("answered a request with 200, and did not pass it on: %s", error)
            return ErrorResponse(200, [("content-type", "text/plain"), ("content-length", "0")], b"")
        status, message = next(
            (row[1:] for row in _REFUSALS if isinstance(error, row[0])), (401, "invalid signature")
        )
        level = logging.WARNING if status == 503 else logging.INFO
        log.log(level, "refused a request with %d: %s", status, error)
        body = json.dumps({"error": message}).encode()
        headers = [("content-type", "application/json"), ("content-length", str(len(body)))]
        if status == 401:
            headers.append(("www-authenticate", "HMAC"))
        # The sender corrects its clock by our response's Date header. A real server adds that header itself,
        # and two would be invalid, so we add it only under a framework's test client.
        if isinstance(error, StaleTimestamp) and not head.is_on_a_server:
            headers.append(("date", write_http_date(self._verifier.now())))
        return ErrorResponse(status, headers, body)

    async def _release(self, verified: Verified, backend: Backend) -> None:
        try:
            if backend.is_async:
                await self._verifier.arelease(verified)
            else:
                self._verifier.release(verified)
        # A request is released (forgotten, so that it may be sent again) only when the app has failed on it.
        # A ledger error is only logged, because raising it would hide that failure.
        except LedgerError as error:
            log.warning("a redelivery will be refused as a replay: %s", error)

    def _check_declared_size(self, content_length: str) -> int | None:
        if not content_length:
            return None
        if not (content_length.isascii() and content_length.isdigit()):
            raise InvalidSignature("the Content-Length header is malformed")
        if len(content_length) > 18 or int(content_length) > self._max_body:
            raise BodyTooLarge(self._max_body)
        return int(content_length)

    def _read_at_most(self, read: Callable[[int], bytes], size: int) -> bytes:
        body = bytearray()
        while len(body) < size and (chunk := read(min(size - len(body), 65536))):
            body += chunk
        self._check_size(body)
        return bytes(body)

    def _check_size(self, body: bytes | bytearray) -> None:
        if len(body) > self._max_body:
            raise BodyTooLarge(self._max_body)
