"""A prepared request that carries its signing state, a `Call`, along a chain of redirects.

Several threads may send one prepared request at once. So each send works on its own copy of the `Call`, from
`Call.fork`, and what it records for its redirect is kept in thread-local storage. A send does change two
things that the other threads see. It replaces the request's signature and call, under a lock and in one step.
And `hooks.py` moves `before_redirect` to the end of the request's hooks, which every thread does alike.
"""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, cast

from requests import PreparedRequest, Response, Timeout

from ..._core.backends import SYNC, run_sync
from ..._core.body import SpooledBody
from ..._core.concurrency import fork_safe_lock
from ..._core.errors import TurnTimeout
from ..._core.urls import Origin
from ..._signer.call import Call
from ..._signer.signed import CONTENT_HEADERS, Rewrite
from .hop import PreparedHop, authority_of, has_body, origin_of, set_body
from .internals import IS_URLLIB3_FUTURE

# Threads may send one prepared request at once through `SigningAdapter`. This lock lets only one of them use
# the signature that the request was prepared with. The others sign afresh, so that they don't look like
# replays.
_signature_lock = fork_safe_lock()
# These attributes describe the sends of one request object, so neither a copy nor a pickle gets them.
_NOT_COPIED = ("_per_thread", "_replaced")


class Rejected(NamedTuple):
    """The response that caused a retry, and its place in `history`: the number of redirects before it."""

    response: Response
    redirects_before: int


class _Replaced(NamedTuple):
    """The call that a request had before one of the threads that send it gave it a new signature."""

    call: Call
    thread: int
    at: float  # by `time.monotonic`


class _NextHop:
    """What a request passes on to the redirect that follows it.

    `call` signs the redirect. `rejected` is any earlier response that made us retry, which is passed on so
    that the final response can list it in `history`.
    """

    def __init__(self, call: Call | None, rejected: Rejected | None) -> None:
        self.call, self.rejected = call, rejected
        # True while requests is about to build the redirect: from our last response hook until requests calls
        # `prepare_cookies` on its copy of the request. A copy made in that time loses our signature headers.
        self.is_due = False
        # The request without our signature, whose headers and body requests is to copy to the redirect.
        # `hand_to_redirect` sets this attribute, and `copy` clears it once the copy has been made.
        self.unsigned: SignedRequest | None = None


def _unsigned_for_a_redirect(name: str) -> Any:
    """Return a property whose value lacks our signature for a thread that is about to build a redirect."""

    def read(request: "SignedRequest") -> Any:
        if request._per_thread and (next_hop := request._next_hop) and next_hop.unsigned:
            request = next_hop.unsigned
        return vars(request)[name]

    def write(request: "SignedRequest", value: Any) -> None:
        vars(request)[name] = value

    return property(read, write)


class SignedRequest(PreparedRequest):
    """A prepared request that has been signed, and that signs the redirects which are built from it.

    requests builds each redirect from a `copy()` of the previous request, so the redirect has this class too.
    """

    call: Call | None = None
    hop = 0
    is_withdrawn = False
    rejected: Rejected | None = None
    _written: Mapping[str, str] = {}
    _rewrite: Rewrite | None = None
    _signed_for: Origin
    _per_thread: threading.local | None = None
    _replaced: _Replaced | None = None

    headers = _unsigned_for_a_redirect("headers")
    body = _unsigned_for_a_redirect("body")

    @property
    def _next_hop(self) -> _NextHop | None:
        """Return what this thread's latest send of the request recorded for a redirect, if anything."""
        return getattr(self._per_thread, "next_hop", None)

    @_next_hop.setter
    def _next_hop(self, next_hop: _NextHop | None) -> None:
        if next_hop or self._per_thread:
            vars(self).setdefault("_per_thread", threading.local()).next_hop = next_hop

    async def sign(self, call: Call, origin: Origin, *, on_a_connection: bool = False) -> None:
        """Sign the request as it stands, or remove its signature if `call` does not sign for `origin`."""
        if self._per_thread:
            self._next_hop = None
        if call is not self.call and (self._written or self._rewrite):
            self.withdraw()
        elif self._written and self._has_our_host():
            del self.headers["Host"]
        try:
            await PreparedHop(self, origin, call).sign(call, SYNC, on_a_connection=on_a_connection)
        except TurnTimeout as error:
            raise error._also(Timeout, self) from None
        self.call, self._signed_for = call, origin
        self._written, self._rewrite, self.is_withdrawn = call.headers, call.rewrite, False
        if IS_URLLIB3_FUTURE and origin.scheme == "http" and origin.is_address and call.signs_for(origin):
            self._add_host(origin)

    def _add_host(self, origin: Origin) -> None:
        """Set `Host` to the value that was signed, as a header of ours, which no redirect inherits.

        If a forward proxy has the same host as the vendor, as on localhost, urllib3-future would put the
        proxy's port in that header. A host name is left alone, since an adapter may pin it (`is_pinned`).
        """
        if "Host" not in self.headers:
            self.headers["Host"] = host = authority_of(origin)
            self._written = {**self._written, "Host": host}

    def _has_our_host(self) -> bool:
        # Identity is compared, because an adapter may set an equal `Host` of its own (see `is_pinned`).
        return "Host" in self._written and self.headers.get("Host") is self._written["Host"]

    def sign_again(self, call: Call, *, on_a_connection: bool = False) -> None:
        """Sign the request afresh before it is resent, whether by our own retry or by urllib3's `Retry`."""
        origin = self._signed_for if self.is_pinned() else origin_of(self)
        run_sync(self.sign(call, origin, on_a_connection=on_a_connection))

    @contextmanager
    def copy_for_one_send(self, resuming: Call | None) -> Iterator[tuple[Self, Call]]:
        """Yield a copy of this request and its call, to sign again while other threads send the original.

        Afterwards the original takes over the copy's attributes. The original then shows what was last sent,
        and its next send knows whether this one got no response. If so, the vendor may already have accepted
        the request, and we need stronger evidence before we retry it.

        Args:
            resuming: The call to go on with, if an adapter is trying the request again within one send.
        """
        self._next_hop = None
        with _signature_lock:
            own = self.copy()
            call = own.call = resuming or own.call
            assert call is not None
            self.call = call.for_another_send()
        is_answered = False
        try:
            yield own, call
            is_answered = True
        finally:
            latest = own.copy()
            latest.call = call.for_another_send(is_answered=is_answered)
            with _signature_lock:
                vars(self).update(vars(latest))

    def take_signature_of(self, retry: "SignedRequest") -> None:
        """Replace this request's signature with that of its retry, which was signed with a new secret.

        A plain `HTTPAdapter` gives us no chance to sign when the request is sent again. Without this step,
        each later send would start with the revoked secret.
        """
        assert self.call is not None
        assert retry.call is not None
        headers = retry.headers.copy()
        # The retry's cookies include those that the refusal set, which the caller's request should not gain.
        headers.pop("Cookie", None)
        if cookies := self.headers.get("Cookie"):
            headers["Cookie"] = cookies
        signed = {name: getattr(retry, name) for name in ("url", "body", "_written", "_rewrite")}
        with _signature_lock:
            self._replaced = _Replaced(self.call, threading.get_ident(), time.monotonic())
            vars(self).update(signed, headers=headers, call=retry.call.for_another_send())

    def call_when_sent(self, seconds_ago: float) -> Call | None:
        """Return the call that signed a send which began `seconds_ago`.

        Another thread may have given the request a new signature since then. A refusal of the old secret must
        not be taken for a refusal of the new one, or it would not be retried.
        """
        # The client's timing leaves out any pause between the answer and our hook, so a second is added.
        began_at = time.monotonic() - seconds_ago - 1
        with _signature_lock:
            replaced = self._replaced
            if replaced and replaced.thread != threading.get_ident() and began_at < replaced.at:
                return replaced.call
            return self.call

    def note_answered(self, call: Call) -> None:
        """Record that `call` has had a response, so that any later send of this request is a new call."""
        with _signature_lock:
            if self.call and self.call.signed is call.signed:
                self.call = call.for_another_send()

    def is_signed_for(self, origin: Origin) -> bool:
        return self.call is not None and origin == self._signed_for

    def unsign(self) -> None:
        self.withdraw()
        self.call, self._written = None, {}

    def withdraw(self) -> None:
        """Take our signature off the request. A body that the user has changed since is left as it is."""
        for name in self._written:
            self.headers.pop(name, None)
        if self._rewrite and has_body(self, self._rewrite.ours.data):
            set_body(self, self._rewrite.callers.data)
            for name in CONTENT_HEADERS:
                self.headers.pop(name, None)
            self.headers.update(self._rewrite.callers.headers)
        self._rewrite, self.is_withdrawn = None, True

    def is_pinned(self) -> bool:
        """Return whether an adapter has replaced the URL's host name with an IP address, and kept `Host`.

        Such a request still goes to the server that it was signed for.
        """
        named, address = self._signed_for, origin_of(self)
        has_its_host = self.headers.get("Host") == named.authority and not self._has_our_host()
        return address.may_stand_for(named) and has_its_host

    def set_outcome(self, call: Call | None, rejected: Rejected | None, *, is_redirect: bool) -> None:
        """If the response is a redirect, record what `prepare_cookies` needs to continue the call there."""
        self._next_hop = _NextHop(call, rejected) if is_redirect else None

    def hand_to_redirect(self) -> None:
        """Hide our signature from this thread, before requests copies the request for a redirect.

        Only `SignedRequest.copy` makes it visible again. So if requests ever builds a redirect in some
        other way, the signature stays hidden and can't leak.
        """
        if next_hop := self._next_hop:
            next_hop.is_due, next_hop.unsigned = True, self._bare_copy()
            next_hop.unsigned.withdraw()

    def as_record(self) -> Self:
        """Return the request to store as `response.request`.

        If the body is in a temporary file, this is a copy that does not hold the file. The file is then
        removed when the caller's request is dropped, even if the user keeps the response.
        """
        body: object = self.body
        if not isinstance(body, SpooledBody):
            return self
        record = self.copy()
        record.body = cast(Any, body.without_file())
        return record

    def copy(self) -> Self:
        duplicate = self._bare_copy()
        duplicate._next_hop = next_hop = self._next_hop
        if next_hop and next_hop.is_due:
            # This copy will become the redirect, so it starts without our signature. The original was hiding
            # its own only until this copy was made, so let its `headers` and `body` show it again.
            next_hop.unsigned = None
            duplicate.withdraw()
        return duplicate

    def _bare_copy(self) -> Self:
        """Return a copy that has nothing of any send that is under way."""
        duplicate = type(self)()
        # Take all the attributes in one step, because another thread's send may replace them at any moment.
        vars(duplicate).update(vars(self))
        for name in _NOT_COPIED:
            vars(duplicate).pop(name, None)
        vars(duplicate).update(vars(PreparedRequest.copy(duplicate)))
        duplicate.call = None if duplicate.call is None else duplicate.call.fork()
        return duplicate

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"call": None, "rejected": None}
        return {name: value for name, value in state.items() if name not in _NOT_COPIED}

    def prepare_cookies(self, cookies: Any) -> None:
        """Set the cookies, and then sign the redirect.

        requests calls this method on a redirect once its method, URL and body are final, which makes it the
        right moment to sign.
        """
        super().prepare_cookies(cookies)
        if next_hop := self._next_hop:
            call, self.rejected, next_hop.is_due = next_hop.call, next_hop.rejected, False
        elif call := self.call:
            # Our response hook has not seen the response that caused this redirect. Mark the previous request
            # as over, so that the redirect does not reuse its signature.
            call = call.fork()
            call.received_unseen()
        self.hop, self._next_hop = self.hop + 1, None
        if call:
            run_sync(self.sign(call.fork(), origin_of(self)))
        else:
            self.unsign()

    def prepare_auth(self, auth: Any, url: Any = "") -> None:
        # On a redirect, requests calls this method with any login from ~/.netrc. Ignore that login if it
        # would overwrite the Authorization header that holds our signature.
        if not (self.hop and isinstance(auth, tuple) and "authorization" in map(str.lower, self._written)):
            super().prepare_auth(auth, url)
