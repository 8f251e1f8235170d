"""Signing a request at two stages: as httpx's `Request`, and as the httpcore request made from it."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import httpcore
from httpx import Request

from ..._core.body import Body
from ..._core.request import Fields, to_bytes, to_text
from ..._core.urls import Origin, make_origin, parse_origin, split_url
from ..._signer.call import Call
from ..hop import Hop
from .streams import Library


def origin_of(request: Request) -> Origin:
    url = request.url
    return make_origin(url.scheme, url.raw_host.decode(), url.port)


def copy_of(request: Request) -> Request:
    """Return a copy of `request` that shares its body but has its own headers.

    `copy.copy` can't be used, because it would drop the body's stream.
    """
    copy = object.__new__(type(request))
    # This is faster than `Headers.copy`, which first decodes every header.
    headers = type(request.headers)(request.headers)
    vars(copy).update(vars(request), headers=headers)
    return copy


class RequestHop(Hop):
    """A request to sign, in httpx's form, before the transport has turned it into an httpcore request.

    Attributes:
        outgoing: The request that httpx sends, and that gets the signature.
        before_hooks: The same request, unsigned, as it was before any event hook or transport changed it.
        written: The signature headers that we last set on `outgoing`.
        wire: The request that the transport last made from `outgoing`, if httpcore has shown it to us.
    """

    def __init__(
        self,
        outgoing: Request,
        origin: Origin,
        body: Body,
        before_hooks: Request,
        call: Call,
        library: Library,
    ) -> None:
        self.library = library
        self.method, self.origin, self.body = outgoing.method, origin, body
        self.target = _target_of(outgoing) if call.scheme.signs_target else ""
        self.outgoing, self.stream, self.before_hooks = outgoing, outgoing.stream, before_hooks
        self.written: Mapping[str, str] = {}
        # Whether httpx has begun to send this request. If it has, the vendor may have seen the signature even
        # if no response comes, so the next request must not reuse it.
        self.is_dispatched = False
        self.wire: httpcore.Request | None = None

    def fields(self) -> list[tuple[bytes, bytes]]:
        return self.outgoing.headers.raw

    def set_target(self, target: str) -> None:
        self.outgoing.url = self.outgoing.url.copy_with(raw_path=target.encode())
        self.target = _target_of(self.outgoing)

    async def set_body(self, data: bytes) -> None:
        self.library.set_body(self.outgoing, data)
        self.body, self.stream = Body(data), self.outgoing.stream

    def set_headers(self, headers: Mapping[str, str], stale: Iterable[str]) -> None:
        for name in stale:
            self.outgoing.headers.pop(name, None)
        for name, value in headers.items():
            self.outgoing.headers[name] = value
        self.written = headers

    def idempotency_key(self) -> str | None:
        """Return the `Idempotency-Key` that was sent, which a transport may have added."""
        key = _value_in(self.wire.headers if self.wire else self.fields(), b"idempotency-key")
        return to_text(key) if key else None

    def has_host_of(self, fields: Iterable[tuple[bytes, bytes]]) -> bool:
        """Return whether `fields` has the `Host` that the request had before any hook or transport ran."""
        return _value_in(fields, b"host") == _value_in(self.before_hooks.headers.raw, b"host")

    def pinned_address(self) -> Origin | None:
        """Return the origin now in the URL, if a transport has changed it but kept `Host`. Otherwise None.

        Some transports resolve the host name themselves and write the IP address into the URL. A relative
        redirect inherits that address, so the `Call` must be told of it, or the redirect would look like one
        to another origin and go unsigned.
        """
        address = origin_of(self.outgoing)
        return address if address != self.origin and self.has_host_of(self.fields()) else None


class WireHop(Hop):
    """A request to sign, in httpcore's form, just before it is written to the socket.

    `above` holds the httpx request from which the transport built this one. A change that is made here is
    made to `above` too, so that `response.request` shows what was sent.
    """

    def __init__(self, wire: httpcore.Request, above: RequestHop) -> None:
        self._wire, self._above = wire, above
        self._base, self.target = "", to_text(wire.url.target)
        if self.target.startswith(("http://", "https://", "ws://")):
            # The request is going through a forward proxy. `wire.url` then has the proxy's host, and the
            # target holds the vendor's whole URL, which is the one to sign.
            self._base, self.target = split_url(self.target)
            origin = parse_origin(self._base)
        else:
            origin = make_origin(wire.url.scheme.decode(), wire.url.host.decode(), wire.url.port)
        if origin != above.origin and origin.may_stand_for(above.origin) and above.has_host_of(wire.headers):
            # The transport has only replaced the host name with its address, so this is the same server.
            origin = above.origin
        # If the transport has replaced the stream with plain bytes or a `SpooledStream`, that new body is
        # signed. Any other stream is taken to be a wrapper around the original, which sends the same bytes.
        body = None if wire.stream is above.stream else above.library.body_in(wire.stream)
        self.method, self.origin = wire.method.decode(), origin
        self.body = above.body if body is None else body

    def fields(self) -> Fields:
        return self._wire.headers

    def set_target(self, target: str) -> None:
        if self.target == _target_of(self._above.outgoing):
            self._above.set_target(target)
        self._wire.url.target, self.target = to_bytes(self._base + target), target

    async def set_body(self, data: bytes) -> None:
        if self.body.fingerprint != data:
            await self._above.set_body(data)
            self._wire.stream, self.body = cast(Any, self._above.stream), self._above.body

    def set_headers(self, headers: Mapping[str, str], stale: Iterable[str]) -> None:
        if headers is self._above.written and self._above.wire is None:
            # The signature has not changed since we set it on the httpx request, and the transport has
            # already copied that request's headers to httpcore's. A resend always gets the headers written,
            # because the transport may have built it from an older copy of the request.
            return
        ours = {name.lower().encode() for name in (*stale, *headers)}
        kept = [field for field in self._wire.headers if field[0].lower() not in ours]
        self._wire.headers = kept + [(name.encode(), to_bytes(value)) for name, value in headers.items()]
        self._above.set_headers(headers, stale)


def _target_of(request: Request) -> str:
    return request.url.raw_path.decode()


def _value_in(fields: Iterable[tuple[bytes, bytes]], wanted: bytes) -> bytes | None:
    return next((value for name, value in fields if name.lower() == wanted), None)
