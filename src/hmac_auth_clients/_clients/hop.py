"""Signing one outgoing request, in the same way on every client."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from .._core.backends import Backend
from .._core.body import Body
from .._core.errors import ConfigError
from .._core.percent import percent_decoded
from .._core.request import Fields, RequestView
from .._core.urls import Origin
from .._schemes.scheme import Scheme
from .._signer.call import Call
from .._signer.signed import CONTENT_HEADERS, Content, Rewrite, Signed


class Hop(ABC):
    """One request that a call sends (the first, a redirect or a retry), as it will reach the socket.

    Each HTTP client has a subclass that wraps the client's own request object.

    Attributes:
        target: The path and query, spelt as on the request line. It may be empty if the scheme signs neither.
    """

    method: str
    origin: Origin
    target: str
    body: Body

    @abstractmethod
    def fields(self) -> Fields:
        """Return every header that will be sent, including any that the client has yet to add.

        `Host` is the exception: it may be left out if the client has not added it yet.
        """

    @abstractmethod
    def set_target(self, target: str) -> None:
        """Change the path and query, and set `self.target` to them as the client will send them."""

    @abstractmethod
    def set_headers(self, headers: Mapping[str, str], stale: Iterable[str]) -> None:
        """Remove the headers named in `stale`, and then set `headers`."""

    @abstractmethod
    async def set_body(self, data: bytes) -> None:
        """Replace the body, and set `self.body` to it. Its length and type follow, by `set_headers`."""

    async def sign(self, call: Call, backend: Backend, *, on_a_connection: bool = False) -> None:
        """Sign this request, or remove our signature if a redirect has taken the call to another origin.

        Set `on_a_connection` if the request already holds a connection (see `Call.sign`).
        """
        earlier = call.signed
        if not call.signs_for(self.origin):
            await self.restore_callers_body(earlier)
            if earlier:
                self._strip(earlier)
            call.left_origin()
            return
        if call.retry and (key := call.retry.idempotency_key):
            self.set_headers({"Idempotency-Key": key}, stale=())
        if call.scheme.signs_target and not self._has_signature_in_query(earlier):
            self._rewrite_target(call.scheme)
        signed = await call.sign(self._view(call), backend, on_a_connection=on_a_connection)
        if signed is earlier and call.is_resent:
            self._restore_signed_headers(call, signed)
        if signed.rewrite:
            await self._set_content(signed.rewrite.ours)
        elif earlier and earlier.rewrite:
            await self.restore_callers_body(earlier)
        self.set_headers(signed.headers, stale=earlier.headers if earlier and earlier is not signed else ())
        if signed.target and self.target != signed.target:
            self.set_target(signed.target)

    async def restore_callers_body(self, signed: Signed | None) -> None:
        """Put the caller's body back, if this request has the one that we wrote for `signed`."""
        if rewrite := self._rewrite_in_use(signed):
            await self._set_content(rewrite.callers)

    def is_signed(self, call: Call) -> bool:
        """Return whether the call has an unsent signature, of any age, that still matches this request."""
        return call.signs_for(self.origin) and call.covers(self._view(call))

    def _view(self, call: Call) -> RequestView:
        """Return the request as the scheme should see it, without anything that we put in its query or body.

        If the old signature stayed there, signing the request again would sign that old signature too.
        """
        target = self.target if call.scheme.signs_target else ""
        origin, signed = call.named_origin(self.origin), call.signed
        if signed is None:
            return RequestView(self.method, origin, target, self.body, self.fields)
        if self._has_signature_in_query(signed):
            target = signed.parts.target
        rewrite = self._rewrite_in_use(signed)
        body = Body(rewrite.callers.data) if rewrite else self.body
        # A redirect or a retry may lack the headers that we added to the previous request. Let the scheme
        # still read them, so that a webhook's id header, for example, keeps its value when signed again.
        view = RequestView(self.method, origin, target, body, self.fields, signed.headers)
        return (
            view.changed(target, without=CONTENT_HEADERS, adding=rewrite.callers.headers) if rewrite else view
        )

    def _restore_signed_headers(self, call: Call, signed: Signed) -> None:
        """Undo changes to the headers of a copy that keeps its signature, such as a count of the attempts."""
        if changed := signed.parts.headers_to_restore(self._view(call), signed.headers):
            self.set_headers({name: ", ".join(each) for name, each in changed.items() if each}, stale=changed)

    def _rewrite_in_use(self, signed: Signed | None) -> Rewrite | None:
        # The method is compared too, because a redirect that turns a POST into a GET has dropped the body.
        if signed and signed.rewrite and self.method == signed.parts.method:
            return signed.rewrite if self.body.fingerprint == signed.rewrite.ours.data else None
        return None

    async def _set_content(self, content: Content) -> None:
        await self.set_body(content.data)
        self.set_headers(content.headers, stale=CONTENT_HEADERS)

    def _has_signature_in_query(self, signed: Signed | None) -> bool:
        return signed is not None and bool(signed.target) and self.target == signed.target

    def _rewrite_target(self, scheme: Scheme) -> None:
        """Escape the path and query as the scheme requires, so that the text that is signed is also sent.

        Raise `ConfigError` if the client would turn the result into the path of a different resource.
        """
        wanted = scheme.rewrite(self.target)
        if wanted == self.target:
            return
        self.set_target(wanted)
        if percent_decoded(self.target) != percent_decoded(wanted):
            raise ConfigError(
                "this scheme needs the path's `.` or `..` segments sent unescaped, and this client would drop"
                " them and so name another resource; avoid such a name, or use aiohttp with an encoded URL"
            )

    def _strip(self, signed: Signed) -> None:
        self.set_headers({}, stale=signed.headers)
        if not signed.target:
            return
        # A redirect to another origin may repeat the query parameters that our signature added, and they must
        # not be sent there. Remove them only if all are present with the values that we wrote, because that
        # origin may have parameters of its own with the same names.
        ours = _parameters_of(signed.target) - _parameters_of(signed.parts.target)
        if ours <= _parameters_of(self.target):
            path, _, query = self.target.partition("?")
            query = "&".join(pair for pair in query.split("&") if _decoded(pair) not in ours)
            self.set_target(f"{path}?{query}" if query else path)


def _decoded(pair: str) -> bytes:
    """Decode a `name=value` pair, so that it compares equal however a server or a client has escaped it."""
    return percent_decoded(pair).replace(b"+", b" ")


def _parameters_of(target: str) -> set[bytes]:
    return set(map(_decoded, target.partition("?")[2].split("&")))
