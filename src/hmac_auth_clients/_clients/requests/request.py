"""A prepared request that carries its call down a chain of redirects.

Several threads may send one prepared request at once. So a send changes nothing in place that another thread
can see: it works on a fork of the call, and what it notes for its redirect is kept for its own thread.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, cast

from requests import PreparedRequest, Response

from ..._core.backends import SYNC, run_sync
from ..._core.body import SpooledBody
from ..._core.concurrency import fork_safe_lock
from ..._core.urls import Origin
from ..._signer.call import Call
from .hop import PreparedHop, origin_of

_signature_lock = fork_safe_lock()  # so that only one send takes a request's unsent signature


class Rejected(NamedTuple):
    """The answer that earned a chain its retry, and how many redirects came before it."""

    response: Response
    hop: int


class _NextHop:
    """The call that a redirect goes on with, and the rejection that its history must hold."""

    def __init__(self, call: Call | None, rejected: Rejected | None) -> None:
        self.call, self.rejected = call, rejected
        self.is_due = False  # from the last response hook until requests calls `prepare_cookies` on a copy
        self.bare_headers: Any = None  # from the last response hook until requests has made that copy


class SignedRequest(PreparedRequest):
    """requests builds each redirect from a `copy()` of the hop before, so this travels down the chain."""

    call: Call | None = None
    hop = 0
    is_withdrawn = False
    rejected: Rejected | None = None
    _written: Mapping[str, str] = {}
    _signed_for: Origin

    @property
    def headers(self) -> Any:
        """A thread that is about to build a redirect sees the headers without ours."""
        if (next_hop := self._next_hop) and next_hop.bare_headers is not None:
            return next_hop.bare_headers
        return vars(self)["headers"]

    @headers.setter
    def headers(self, headers: Any) -> None:
        vars(self)["headers"] = headers

    @property
    def _next_hop(self) -> _NextHop | None:
        """What this thread's latest send of the request has left for a redirect."""
        return getattr(vars(self).get("_per_thread"), "next_hop", None)

    @_next_hop.setter
    def _next_hop(self, next_hop: _NextHop | None) -> None:
        if next_hop or self._next_hop:
            vars(self).setdefault("_per_thread", threading.local()).next_hop = next_hop

    async def sign(self, call: Call, origin: Origin) -> None:
        """Sign it as it stands, or strip it if `origin` is not the call's."""
        self._next_hop = None
        if self._written and call is not self.call:
            self.withdraw()
        await PreparedHop(self, origin, call).sign(call, SYNC)
        self.call, self._signed_for = call, origin
        self._written, self.is_withdrawn = call.headers, False

    def sign_again(self, call: Call) -> None:
        """For another attempt at the same hop."""
        run_sync(self.sign(call, self._signed_for if self.is_pinned() else origin_of(self)))

    @contextmanager
    def copy_for_one_send(self) -> Iterator[Self]:
        """A copy that may be signed again while other threads send this request.

        Afterwards this request takes over the copy's attributes. It then shows what was last sent, and its
        next send knows whether this one got no answer.
        """
        self._next_hop = None
        with _signature_lock:
            own = self.copy()
            self.call = _spent(self.call)
        is_answered = False
        try:
            yield own
            is_answered = True
        finally:
            latest = own.copy()
            if is_answered:
                latest.call = _spent(latest.call)
            with _signature_lock:
                vars(self).update(vars(latest))

    def note_answered(self, call: Call) -> None:
        """The next send goes on from `call`, which has been told of an answer."""
        self.call = call.fork()

    def is_signed_for(self, origin: Origin) -> bool:
        return self.call is not None and origin == self._signed_for

    def unsign(self) -> None:
        self.withdraw()
        self.call, self._written = None, {}

    def withdraw(self) -> None:
        for name in self._written:
            self.headers.pop(name, None)
        self.is_withdrawn = True

    def is_pinned(self) -> bool:
        """Whether an adapter has put an address in the URL, and kept the name in `Host`."""
        named, address = self._signed_for, origin_of(self)
        return (
            address != named and address.may_stand_for(named) and self.headers.get("Host") == named.authority
        )

    def set_outcome(self, call: Call | None, rejected: Rejected | None, *, is_redirect: bool) -> None:
        """Note what a redirect from this request is to go on with."""
        self._next_hop = _NextHop(call, rejected) if is_redirect else None

    def hand_to_redirect(self) -> None:
        """Take our headers off before requests can copy them. Only our own `copy` puts them back."""
        if next_hop := self._next_hop:
            bare_headers = self.headers.copy()
            for name in self._written:
                bare_headers.pop(name, None)
            next_hop.is_due, next_hop.bare_headers = True, bare_headers

    def as_record(self) -> Self:
        """What a response keeps. A spooled body stays with the caller's request, and goes when that does."""
        body: object = self.body
        if not isinstance(body, SpooledBody):
            return self
        record = self.copy()
        record.body = cast(Any, body.without_file())
        return record

    def copy(self) -> Self:
        duplicate = type(self)()
        vars(duplicate).update(vars(self))  # in one step, since another thread's send may replace them
        vars(duplicate).pop("_per_thread", None)
        vars(duplicate).update(vars(PreparedRequest.copy(duplicate)))
        duplicate.call = None if duplicate.call is None else duplicate.call.fork()
        duplicate._next_hop = next_hop = self._next_hop
        if next_hop and next_hop.is_due:  # the copy is to be the redirect, so it starts bare
            next_hop.bare_headers = None
            duplicate.withdraw()
        return duplicate

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"call": None, "rejected": None}
        state.pop("_per_thread", None)
        return state

    def prepare_cookies(self, cookies: Any) -> None:
        """requests calls this on a redirect once its method, URL and body are final: the time to sign."""
        super().prepare_cookies(cookies)
        if next_hop := self._next_hop:
            call, self.rejected, next_hop.is_due = next_hop.call, next_hop.rejected, False
        elif call := self.call:
            call.received_unseen()  # our hook has not told it of the answer
        self.hop, self._next_hop = self.hop + 1, None
        if call:
            run_sync(self.sign(call.fork(), origin_of(self)))
        else:
            self.unsign()

    def prepare_auth(self, auth: Any, url: Any = "") -> None:
        # On a redirect, requests would put a ~/.netrc login over our Authorization header.
        if not (self.hop and isinstance(auth, tuple) and "authorization" in map(str.lower, self._written)):
            super().prepare_auth(auth, url)


def _spent(call: Call | None) -> Call | None:
    """A fork of `call` whose signature counts as used, and which does not wait for an answer."""
    if call:
        call = call.fork()
        call.received_unseen()  # the only step that ends a hop without showing the call an answer
    return call
