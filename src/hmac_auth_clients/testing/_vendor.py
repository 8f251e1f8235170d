"""The logic that all the fake vendors share: checking a request and choosing the response, with no I/O."""

import json as jsonlib
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from .._core.clock import Clock, system_time
from .._core.errors import ConfigError, ReplayedRequest, StaleTimestamp, VerificationError
from .._core.request import RequestView
from .._core.settings import choose
from .._core.time_formats import write_http_date
from .._core.tracebacks import holds_secrets
from .._ledgers.memory import MemoryLedger
from .._receiving.keys import Tenants
from .._schemes.replies import Reply, json_reply
from .._schemes.scheme import Scheme
from ._keys import Keys
from ._refusals import refusal_of


@dataclass(frozen=True)
class ReceivedRequest:
    """A request as it arrived, the `status` that it got, and the `error` if it was rejected."""

    method: str
    target: str = field(repr=False)  # kept out of the repr, because its query may hold a signature
    headers: Mapping[str, str] = field(repr=False)  # names in lower case
    body: bytes = field(repr=False)
    status: int
    error: VerificationError | None

    @property
    def accepted(self) -> bool:
        """Whether the signature passed, or the request needed none."""
        return self.error is None

    def json(self) -> Any:
        """Return the body, parsed as JSON."""
        return jsonlib.loads(self.body)


class Vendor:
    """Checks signatures, answers as the scheme's vendor would, and keeps a record of the `requests`."""

    @holds_secrets
    def __init__(
        self,
        scheme: Scheme | Tenants,
        *more: Scheme | Tenants,
        skew: float = 0.0,
        clock: Callable[[], float] = system_time,
    ) -> None:
        """Stand in for the vendor behind `scheme`.

        Args:
            scheme, more: The vendor's rules, and the credentials that it accepts, as for `Verifier`.
            skew: How many seconds the vendor's clock is ahead. You can set the `skew` attribute at any time.
            clock: Gives the time in Unix seconds, before the skew.
        """
        self.skew = skew
        self.requests: list[ReceivedRequest] = []
        self._clock = Clock(clock)
        self._seen = MemoryLedger()
        self._last_nonces: dict[bytes, int] = {}  # by `key_tag`, for the keys whose nonce must rise
        self._lock = threading.Lock()
        self.set_keys(scheme, *more)
        self._replies: deque[Reply] = deque()
        self._standing_reply: Reply | None = None
        self._rejections: deque[VerificationError] = deque()

    @holds_secrets
    def set_keys(self, scheme: Scheme | Tenants, *more: Scheme | Tenants) -> None:
        """Accept these keys from now on, and no others, as the vendor would after a rotation."""
        with self._lock:
            self._accept([scheme, *more])

    def respond(
        self,
        status: int = 200,
        *,
        json: object = None,
        body: bytes | str = b"",
        headers: Mapping[str, str] | None = None,
        times: int | None = None,
    ) -> None:
        """Set the response to accepted requests: for the next `times` requests, or for all if it is None."""
        if json is not None and body:
            raise ConfigError("an answer has one body; give json= or body=, not both")
        if json is None:
            reply = Reply(status, dict(headers or {}), body.encode() if isinstance(body, str) else body)
        else:
            reply = json_reply(status, json, dict(headers or {}))
        if times is None:
            self._standing_reply = reply
        else:
            self._replies.extend([reply] * times)

    def reject_next(self, reason: Literal["timestamp", "replay"]) -> None:
        """Reject the next correctly signed request as stale or replayed.

        By default the client then signs again and retries once. Call this twice to reject that retry too.
        """
        window = self._keys.example.window
        errors = {"timestamp": StaleTimestamp(window + 1, window), "replay": ReplayedRequest("as asked")}
        self._rejections.append(choose("reason", reason, errors))

    def _accept(self, sources: Sequence[Scheme | Tenants]) -> None:
        self._keys = Keys(sources, self._seen, self._last_nonces, self._now)

    def _now(self) -> float:
        return self._clock() + self.skew

    def _answer(self, request: RequestView) -> Reply:
        error: VerificationError | None = None
        keys = self._keys
        ignoring_the_signature = keys.ignoring_the_signature_of(request)
        try:
            scheme = ignoring_the_signature or keys.verify(request)
        except VerificationError as raised:
            scheme, error = keys.named_in(request), raised.with_traceback(None)
        headers = {name: ", ".join(values) for name, values in request.headers.items()}
        with self._lock:
            if error is None and self._rejections and not ignoring_the_signature:
                error = self._rejections.popleft()
            if error is not None:
                reply = scheme.stand_in_refusal(refusal_of(scheme, request, error, self._now()))
            elif self._replies:
                reply = self._replies.popleft()
            else:
                reply = self._standing_reply or scheme.stand_in_success(request)
            if issued := scheme._key_issued_by(request, reply):
                self._accept([*self._keys.sources, issued])
            self._record(
                ReceivedRequest(
                    request.method, request.target, headers, bytes(request.body), reply.status, error
                )
            )
        if any(name.lower() == "date" for name in reply.headers):
            return reply
        return reply._replace(headers={"Date": write_http_date(self._now()), **reply.headers})

    def _record(self, request: ReceivedRequest) -> None:
        self.requests.append(request)
