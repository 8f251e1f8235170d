"""The state of one call, such as a `client.post(...)`. `__init__.py` says how a client's adapter uses it."""

import itertools
import time
from collections.abc import Mapping
from http import HTTPStatus
from typing import Self

from .._core.backends import Backend
from .._core.body import Spool
from .._core.errors import BodyTooLarge
from .._core.request import IDEMPOTENT_METHODS, RequestView
from .._core.urls import Origin
from .._retry.answers import Answer
from .._retry.causes import cause_of
from .._retry.clock_offset import ClockOffset
from .._retry.evidence import Attempt, Evidence
from .._retry.rejections import REFUSALS, Reason
from .._retry.resend import EarnedRetry, should_retry, should_retry_with_a_new_key
from .._schemes.credentials import have_same_credentials
from .config import AuthConfig
from .copies import Copy, could_run_twice
from .diagnosis import Diagnosis
from .refusals import diagnose, diagnose_unsigned
from .scheme_cache import Need, SchemeCache
from .signed import Rewrite, Signed
from .signing import Signer
from .states import (
    EARN_RETRY,
    FAIL_TO_CONNECT,
    FIRST_STATE,
    LEAVE_ORIGIN,
    LEFT_ORIGIN,
    OUTDATE,
    RECEIVE,
    RETRY_DUE,
    SEND,
    SENT,
    SIGN,
    SIGNED,
    Step,
    next_state,
)
from .turns import Turn

# Calls that take turns are served in the order of these numbers. A clock is too coarse for that on Windows.
_numbers = itertools.count()


class Call:
    """One call, from its first signature through its redirects and its one retry.

    Attributes:
        scheme: The scheme that signs the call's requests. It changes only if a `Rotating` has loaded a
            newer scheme by the time that a request is sent again.
        origin: The origin that the call is signed for.
        signed: The call's latest signature, or None before the first.
        retry: The call's one retry, once it has earned it.
        refusal: Why the latest request was refused, from its answer until the call goes on or ends.
        turn: The latest request's turn, which may have ended. It is None unless the nonce must rise.
    """

    def __init__(
        self, config: AuthConfig, signer: Signer, origin: Origin, cache: SchemeCache | None = None
    ) -> None:
        self._config, self._signer, self._cache = config, signer, cache
        self.scheme, self.origin = signer.scheme, origin
        self.signed: Signed | None = None
        self.retry: EarnedRetry | None = None
        self.refusal: Diagnosis | None = None
        self.turn: Turn | None = None
        self._number = next(_numbers)
        self._state = FIRST_STATE
        self._pinned_address: Origin | None = None
        self._copies: tuple[Copy, ...] = ()
        self._chosen_nonce = ""
        # When the first copy with the latest signature was ready to go, by `time.monotonic`. The round trip
        # is timed from then.
        self._ready_at = 0.0
        self._is_resent = False  # whether an earlier copy of the latest request was sent and got no answer
        self._awaiting_verdict: Attempt | None = None
        # The clock offset that this call learnt from an answer that refused it. If the call is retried, it is
        # signed with this offset, even if other calls have changed the origin's offset in the meantime.
        self._learnt_offset: ClockOffset | None = None

    @classmethod
    async def start(cls, config: AuthConfig, origin: Origin, backend: Backend) -> Self | None:
        """Return a new call to `origin`, or None if the auth does not sign for that origin."""
        if not config.signs_for(origin):
            return None
        if config.fixed_signer:
            return cls(config, config.fixed_signer, origin)
        number = next(_numbers)
        signer, cache = await config.ask_for_signer(origin, backend)
        call = cls(config, signer, origin, cache)
        call._number = number
        return call

    def fork(self) -> Self:
        """Return an independent copy of this call, for a client that can send one request twice at once.

        A call follows one request at a time, so two sends that shared it would overwrite each other's state.
        """
        fork = object.__new__(type(self))
        vars(fork).update(vars(self))
        return fork

    def for_another_send(self, *, is_answered: bool = True) -> Self:
        """Return a new call, for a request that bears this call's signature and may be sent again.

        The new call has a retry of its own, and none of this call's earlier signatures or its turn.

        Args:
            is_answered: False if this call has failed, so that the vendor may have accepted its request.
        """
        call = type(self)(self._config, self._signer, self.origin, self._cache)
        call.signed, call._chosen_nonce = self.signed, self._chosen_nonce
        call._pinned_address = self._pinned_address
        call._is_resent = not is_answered and (self._is_resent or self._state.progress is SENT)
        call._take(LEAVE_ORIGIN if self._state.progress is LEFT_ORIGIN else OUTDATE)
        return call

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        # A call is pickled as None. A user may pickle a request that holds a call, and the scheme's secret
        # must not end up in that pickle.
        return type(None), ()

    # What an HTTP client's adapter can ask about the call.

    @property
    def headers(self) -> Mapping[str, str]:
        """The headers that we added to the latest request, or none after a redirect to another origin."""
        if self.signed is None or self._state.progress is LEFT_ORIGIN:
            return {}
        if self._chosen_nonce:
            users_own = self.scheme.nonce_header.lower()
            return {name: value for name, value in self.signed.headers.items() if name.lower() != users_own}
        return self.signed.headers

    @property
    def signs_in_query(self) -> bool:
        return (
            self.signed is not None and bool(self.signed.target) and self._state.progress is not LEFT_ORIGIN
        )

    @property
    def rewrite(self) -> Rewrite | None:
        """The body that we put in the latest request, if any, and the caller's own."""
        return None if self.signed is None or self._state.progress is LEFT_ORIGIN else self.signed.rewrite

    @property
    def needs_verdict(self) -> bool:
        """Whether the latest answer may be a refusal of the signature, and so must be passed to `judge`."""
        return self._awaiting_verdict is not None

    @property
    def has_been_sent(self) -> bool:
        """Whether `sent` has been reported for the latest request, and no answer yet."""
        return self._state.progress is SENT

    @property
    def is_resent(self) -> bool:
        """Whether the latest request is a copy of an earlier one that the vendor may have accepted."""
        return self._is_resent

    def signs_for(self, origin: Origin) -> bool:
        """Return whether a request of this call to `origin`, such as a redirect, would be signed."""
        if self._state.progress is LEFT_ORIGIN:
            return False
        return origin in (self.origin, self._pinned_address) or origin.upgrades(self.origin)

    def named_origin(self, origin: Origin) -> Origin:
        """Return the origin to sign a request for, given the origin in the request's URL.

        The two differ only if a transport has replaced the host's name with an address (see `pinned_to`).
        """
        return self.origin if origin == self._pinned_address else origin

    def covers(self, request: RequestView) -> bool:
        """Return whether the latest signature is unsent, matches `request` and has its turn, at any age."""
        return self._keeps_its_turn() and self._fits(request)

    def spool(self) -> Spool:
        """Return an empty `Spool` to copy a streamed body into, so that a redirect or retry can resend it."""
        return Spool(self._config.max_body, self.scheme.body_hashes)

    # What an HTTP client's adapter reports as the call goes on.

    async def sign(self, request: RequestView, backend: Backend, *, on_a_connection: bool = False) -> Signed:
        """Return the signature for a request that is about to go out. This may wait for the key's turn.

        An adapter may call this several times before one send. The previous signature is returned again if it
        has not been sent, still matches the request and is fresh enough. Under `retry="safe"`, it is also
        returned for a resend that could otherwise run twice (see `copies.py`).

        Args:
            on_a_connection: Whether the request already holds a connection, and so is about to be written.
        """
        if request.body.size > self._config.max_body:
            raise BodyTooLarge(self._config.max_body)
        self.origin = request.origin  # a redirect may have moved the call from http to https
        signed, offset = self.signed, self._learnt_offset or self._config.offsets.of(self.origin)
        has_its_turn = self._keeps_its_turn()
        if signed and self._copies and self._must_keep(signed, request):
            self._take(SIGN)
            self._is_resent = True
            return signed
        if not (
            signed
            and has_its_turn
            and self._fits(request)
            and self._signer.may_keep(signed, request, offset, backend)
        ):
            try:
                has_an_unsent_nonce = self.turn and has_its_turn and self._state.progress is SIGNED
                if (self.turn or self._signer.rising_nonce) and not has_an_unsent_nonce:
                    await self._take_a_turn(request, backend, on_a_connection)
                signed = self.signed = await self._new_signature(request, offset, backend)
            except BaseException:
                self.end_turn()
                raise
        self._take(SIGN)
        self._ready_at = time.monotonic()
        return signed

    async def begin_a_send(self, backend: Backend) -> None:
        """Bring the call up to date, since the program may have prepared its request long ago.

        It switches to the scheme that a `Rotating` has now. And if its turn has been ended, it waits behind
        the calls that have been made in the meantime.
        """
        if not self._copies and (self.turn is None or self.turn.is_over):
            self._number = next(_numbers)
        if self._cache and self._state.progress is not LEFT_ORIGIN:
            # A request with a fresh turn has only just been signed, and a slow load could cost it that turn.
            if not (self.turn and self.turn.keep()):
                await self._cache.refresh(backend)
            signer = self._config.latest_signer(self._cache, self.origin)
            if self._state.progress is SIGNED and signer.scheme is not self.scheme:
                self._take(OUTDATE)
            self._signer, self.scheme = signer, signer.scheme

    def left_origin(self) -> None:
        self.end_turn()
        self._take(LEAVE_ORIGIN)

    def pinned_to(self, address: Origin) -> None:
        """Record that a transport has put `address` in the URL, but kept the host name in the `Host` header.

        A relative redirect inherits the address, and must still count as a request to the call's origin.
        """
        if address.may_stand_for(self.origin):
            self._pinned_address = address

    def sent(self) -> None:
        """Record that a copy of the request has been written. The client may write several."""
        self._take(SEND)
        if self.signed:
            self._copies += (Copy(self.signed),)

    def failed_to_connect(self) -> None:
        """Take back the latest `sent`, for a client that reports a send before it has connected."""
        self._take(FAIL_TO_CONNECT)
        self._copies = self._copies[:-1]

    def received_below(self, status: int | None) -> None:
        """Record how a copy has ended for a layer below the auth, which may not pass that answer on to us."""
        if self._state.progress in (SIGNED, SENT):
            self._note_outcome(status)

    def lost_the_body(self) -> None:
        """Record that the latest answer was cut short. A success then counts as no answer at all."""
        if self._copies and (latest := self._copies[-1]).status in range(200, 300):
            self._copies = (*self._copies[:-1], Copy(latest.signed))

    def end_turn(self) -> None:
        """Give back any turn, because no further request of this call is sure to follow."""
        if self.turn:
            self.turn.end()

    def received_unseen(self) -> None:
        """Record that the client is building a redirect, although it has not run our response hook.

        The next request would otherwise be taken for a second copy of this one, and might be denied its
        retry.
        """
        self._note_outcome(HTTPStatus.FOUND)
        self._take(RECEIVE)
        self._is_resent = False

    def received(self, status: int, headers: Mapping[str, str], *, round_trip: float | None = None) -> None:
        """Record an answer, and set `needs_verdict` if its status may mean that the signature was refused.

        Pass `round_trip`, in seconds, if the client has timed it. Otherwise it is counted from the last
        `sign`.
        """
        self._note_outcome(status)
        self._take(RECEIVE)
        if self.turn:
            self.turn.lend_to_hooks()
        signed = self.signed
        is_resent, self._is_resent, self._awaiting_verdict = self._is_resent, False, None
        if signed is None or self._state.progress is LEFT_ORIGIN:
            if status in REFUSALS:
                self.refusal = diagnose_unsigned(status, self._copies, self.scheme, self.origin)
            return
        if self.scheme.answer_rules.may_be_a_rejection(status) and not _is_a_stream_of_events(
            status, headers
        ):
            if round_trip is None:
                round_trip = time.monotonic() - self._ready_at
            offset = self._config.offsets.updated(self.origin, signed.offset)
            self._awaiting_verdict = signed.attempt(
                offset, self._config.clock(), round_trip, is_resent=is_resent
            )
        else:
            self._not_refused(signed, status, headers)

    async def judge(self, answer: Answer, idempotency_key: str | None, backend: Backend) -> bool:
        """Judge an answer for which `needs_verdict` is true, and return whether to send the request again.

        This also reports any refusal and updates our estimate of the vendor's clock. If the credentials come
        from a `Rotating` and the answer may be about them, it reloads them.

        Args:
            idempotency_key: The `Idempotency-Key` header that the request was sent with, if any.
        """
        attempt, self._awaiting_verdict = self._awaiting_verdict, None
        assert attempt is not None
        assert self.signed is not None
        if idempotency_key:
            attempt = attempt._replace(is_idempotent=True)
        evidence = Evidence(self.scheme.answer_rules, attempt, answer)
        self._copies = (*self._copies[:-1], Copy(self.signed, answer.status, evidence))
        if cause := cause_of(evidence):
            self.refusal = diagnose(cause, evidence, self._copies, self.scheme, self.origin)
            self._signer.report.rejected(self.refusal, evidence.reason)
        else:
            self._not_refused(self.signed, answer.status, answer.headers)
        will_retry = self._state.allows(EARN_RETRY) and should_retry(evidence, self._config.retry)
        offset = self._config.offsets.learn(self.origin, evidence, self._signer.report, will_retry=will_retry)
        if offset.seconds != attempt.offset.seconds:
            self._learnt_offset = offset if offset.seconds else None
        reason = evidence.reason if will_retry else None
        if self._cache:
            reason = await self._renew_key(self._cache, evidence, reason, backend)
        if reason:
            self._take(EARN_RETRY)
            rule = should_retry_with_a_new_key if reason == "key" else should_retry
            self.retry = EarnedRetry(reason, idempotency_key, is_safe=rule(evidence, "safe"))
        if evidence.reason == "replay" and self.signed.has_random_nonce:
            self._signer.report.sent_twice(self.origin, self.retry if reason else None)
        return reason is not None

    def ended(self) -> None:
        """Record that the call is over, as far as the adapter can tell, and log a refusal that has stood."""
        refusal, self.refusal = self.refusal, None
        if refusal:
            self._signer.report.ended_refused(refusal)

    def _fits(self, request: RequestView) -> bool:
        return self._state.progress is SIGNED and self.signed is not None and self.signed.covers(request)

    def _keeps_its_turn(self) -> bool:
        return self.turn is None or self.turn.keep()

    def _must_keep(self, signed: Signed, request: RequestView) -> bool:
        # A nonce that the caller has chosen is the vendor's idempotency key, and every copy keeps it anyway.
        if self._config.retry != "safe" or self._state.progress is RETRY_DUE or self._chosen_nonce:
            return False
        return could_run_twice(request, signed, self._copies)

    def _note_outcome(self, status: int | None) -> None:
        # If the client has not told us of the send, this is the first that we hear of the copy.
        earlier = self._copies[:-1] if self._state.progress is SENT else self._copies
        if self.signed:
            self._copies = (*earlier, Copy(self.signed, status))
        if self.turn and status:
            self.turn.answered()
        elif self.turn:
            self.turn.not_answered()

    async def _take_a_turn(self, request: RequestView, backend: Backend, on_a_connection: bool) -> None:
        """Get a turn and a new nonce for the request, if the scheme's nonce must rise for it."""
        while self._signer.rising_nonce and self._signer.signs(request):
            self.turn = Turn(self._signer, self._config.shared_turns, self._cache, backend, self.turn)
            if await self.turn.take(self.origin, self._number, on_a_connection=on_a_connection):
                return
            # During the wait, another call has loaded a new key, perhaps because this one was revoked.
            assert self._cache is not None
            self._signer = self._config.latest_signer(self._cache, self.origin)
            self.scheme = self._signer.scheme
        self.end_turn()
        self.turn = None

    async def _new_signature(self, request: RequestView, offset: ClockOffset, backend: Backend) -> Signed:
        earlier = [copy.signed for copy in self._copies]
        # The user may choose the nonce by setting its header, even in a hook that runs after our first
        # signature. But the header may also hold a nonce that we wrote, which is not the user's choice.
        # A retry keeps the chosen nonce, since the vendor may use it as an idempotency key.
        if not (self.retry and self._chosen_nonce) and (nonce := self.scheme.nonce_in(request)):
            ours = (signed.headers.values() for signed in (*earlier, self.signed) if signed)
            if not any(nonce in values for values in ours):
                self._chosen_nonce = nonce
        if self.retry and self._state.progress is RETRY_DUE:
            self._report_the_retry(self.retry)
        may_have_collided = self.retry is not None and self.retry.reason in ("replay", "unspecified")
        nonce = self._chosen_nonce or (str(self.turn.nonce) if self.turn else "")
        return await self._signer.sign(request, offset, backend, earlier, may_have_collided, nonce)

    def _report_the_retry(self, retry: EarnedRetry) -> None:
        refused, report = self._copies[-1].signed, self._signer.report
        report.retried(self.origin, retry.reason)
        has_been_warned_of = retry.reason == "replay" and refused.has_random_nonce
        # `is_safe` goes by the refusal alone. Only `"safe"` has also ruled out the copies before that one.
        is_idempotent = retry.idempotency_key or refused.parts.method in IDEMPOTENT_METHODS
        follows_a_doubt = self._config.retry != "safe" and any(copy.is_in_doubt for copy in self._copies[:-1])
        is_safe = retry.is_safe and (is_idempotent or not follows_a_doubt)
        if self.refusal and not (is_safe or has_been_warned_of):
            report.retried_in_doubt(refused.parts.method, self.refusal)

    async def _renew_key(
        self, cache: SchemeCache, evidence: Evidence, reason: Reason | None, backend: Backend
    ) -> Reason | None:
        """Reload the credentials if the answer may be about them. Return why to retry the call, or None.

        `reason` is why the call would be retried if the credentials had not changed.
        """
        a_new_key_would_do = self._state.allows(EARN_RETRY) and should_retry_with_a_new_key(
            evidence, self._config.retry
        )
        if evidence.may_be_about_the_key:
            if reason or (a_new_key_would_do and evidence.blames_the_key):
                await cache.find_a_new_key(self.scheme, Need.LIKELY, backend)
            elif a_new_key_would_do:
                await cache.find_a_new_key(self.scheme, Need.POSSIBLE, backend)
            else:
                await cache.reload_for_later_calls(self.scheme, backend)
        signer = self._config.latest_signer(cache, self.origin)
        if not reason and a_new_key_would_do and not have_same_credentials(signer.scheme, self.scheme):
            reason = "key"
        if reason:
            self._signer, self.scheme = signer, signer.scheme
        return reason

    def _take(self, step: Step) -> None:
        before, self._state = self._state, next_state(self._state, step)
        if step is SIGN or step is LEAVE_ORIGIN:
            self.refusal = None
        if before.progress is SENT and step in (SIGN, SEND):
            self._is_resent = True

    def _not_refused(self, signed: Signed, status: int, headers: Mapping[str, str]) -> None:
        # A 2xx shows that the vendor accepted our timestamp, and so confirms the clock offset. A 3xx does
        # not, because a server may redirect before it checks signatures.
        if status < 300:
            self._config.offsets.confirm(self.origin, signed.offset)
            # Record the success as evidence that our clock is right, to weigh against a later refusal whose
            # cause is unclear. The record is never used for a scheme that knows its vendor's exact error for
            # a stale timestamp.
            if not self.scheme.answer_rules.has_exact_wording:
                self._config.offsets.record_success(self.origin, signed.success(headers.get("date", "")))


def _is_a_stream_of_events(status: int, headers: Mapping[str, str]) -> bool:
    """Return whether the answer is a success whose body is server-sent events.

    Only JSON can turn a 2xx into a refusal. Reading this body to look for that would only delay its events.
    """
    return status < 300 and headers.get("content-type", "").startswith("text/event-stream")
