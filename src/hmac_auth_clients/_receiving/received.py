"""A received request, as a scheme is shown it."""

from .._core.body import Body, Chunk, whole_body
from .._core.request import Headers, RequestView, Text, UrlObject, fields_of, to_text
from .._core.urls import Origin, parse_origin, split_url


class PlainTarget(str):
    """A request target that came over http, and not https."""


def target_over(url_scheme: str, target: Text) -> str:
    return to_text(target) if url_scheme in ("https", "wss") else PlainTarget(to_text(target))


def received(method: str, url: Text | UrlObject, headers: Headers, body: Chunk | Body | None) -> RequestView:
    """A received request. A whole URL's host counts over the Host header, as in RFC 9112 §3.2.2."""
    text = to_text(url) if isinstance(url, bytes) else str(url)
    base, target = ("", text) if text.startswith("/") else split_url(text)
    fields = fields_of(headers)
    if base:
        fields = [field for field in fields if to_text(field[0]).lower() != "host"]
        fields.append(("host", base.partition("://")[2]))
    origin = (
        parse_origin(base) if base else Origin("http" if isinstance(url, PlainTarget) else "https", "", None)
    )
    return RequestView(method.upper(), origin, target, whole_body(body), lambda: fields)
