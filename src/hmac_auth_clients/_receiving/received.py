"""Builds the `RequestView` that a scheme reads from the parts of a received request."""

from collections.abc import Sequence
from typing import Any

from .._core.body import Body, Chunk, whole_body
from .._core.errors import InvalidSignature
from .._core.percent import count_lone_percents
from .._core.request import Headers, RequestView, Text, UrlObject, fields_of, to_text
from .._core.urls import Origin, parse_origin, split_url

MOST_FIELDS = 10_000  # a webhook of Twilio's has under a hundred


class PlainTarget(str):
    """Marks a request's path and query as having arrived over http, and not https.

    Given a path with no `http://` or `https://` in front, the verifier otherwise assumes https. It would then
    compute the wrong signature for a vendor that signs the whole URL.
    """


class WsgiFields(list[tuple[Text, Text]]):
    """Headers from a WSGI environ, in which `access_key` and `access-key` can't be told apart."""


class _ReceivedRequest(RequestView):
    """A request that anybody may have sent. Each field takes time to parse, so their number is limited."""

    __slots__ = ()

    def _form_text(self) -> str:
        data = bytes(self.body)
        # A `%` that starts no escape costs as much as a field, and no real sender writes many.
        _check_count(data.count(b"&") + count_lone_percents(data, at_most=MOST_FIELDS))
        return super()._form_text()

    def _json_object(self) -> dict[str, Any]:
        _check_count(sum(map(bytes(self.body).count, b",[{")))
        return super()._json_object()


def _check_count(separators: int) -> None:
    if separators >= MOST_FIELDS:
        raise InvalidSignature(f"the body has over {MOST_FIELDS:,} fields, which is the limit")


class _WsgiRequestView(_ReceivedRequest):
    """A request that treats `_` and `-` in a header's name as equal, because WSGI loses the difference."""

    __slots__ = ()

    @staticmethod
    def _key_of(name: str) -> str:
        return name.lower().replace("_", "-")


def as_a_handshake(fields: Sequence[tuple[Text, Text]]) -> list[tuple[Text, Text]]:
    """Return a WebSocket handshake's headers, adding `Upgrade` if HTTP/2 or a test client has left it out.

    Twilio signs a handshake's URL as `wss://...`, and its scheme recognises a handshake by that header.
    """
    has_upgrade = any(to_text(name).lower() == "upgrade" for name, _ in fields)
    return [*fields] if has_upgrade else [*fields, ("upgrade", "websocket")]


def target_over(url_scheme: str, target: Text) -> str:
    return to_text(target) if url_scheme in ("https", "wss") else PlainTarget(to_text(target))


def received(method: str, url: Text | UrlObject, headers: Headers, body: Chunk | Body | None) -> RequestView:
    """Return a view of a received request.

    If `url` is a whole URL, its host overrides the Host header, as RFC 9112 §3.2.2 requires.
    """
    text = to_text(url) if isinstance(url, bytes) else str(url)
    base, target = ("", text) if text.startswith("/") else split_url(text)
    fields = fields_of(headers)
    if base:
        fields = [field for field in fields if to_text(field[0]).lower() != "host"]
        fields.append(("host", base.partition("://")[2]))
    if base.startswith(("ws:", "wss:")):
        fields = as_a_handshake(fields)
    origin = (
        parse_origin(base) if base else Origin("http" if isinstance(url, PlainTarget) else "https", "", None)
    )
    kind = _WsgiRequestView if isinstance(headers, WsgiFields) else _ReceivedRequest
    return kind(method.upper(), origin, target, whole_body(body), lambda: fields)
