"""Signing a `PreparedRequest`, allowing for what urllib3 and http.client change after we have signed."""

import functools
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, cast

from requests import PreparedRequest
from requests.adapters import HTTPAdapter
from urllib3.util import SKIP_HEADER, parse_url

from ..._core.body import CHUNK, Body, SpooledBody, whole_body
from ..._core.request import Fields
from ..._core.urls import Origin, make_origin, parse_origin, split_url
from ..._signer.call import Call
from ..hop import Hop
from .internals import default_user_agent, forget_body_position

_SAFE = r"(?:[A-Za-z0-9._~!$&'()*+,=:@-]++|%[0-9A-F]{2})"
# Matches the URLs that neither requests nor urllib3 will change, whether they are sent directly or through a
# proxy. Such a URL can be signed as it is, with no rewriting. The group captures the path and query.
_SETTLED_URL = re.compile(
    r"https?://[a-z0-9.-]++(?<!\.)(?::(?!80/|443/)[0-9]++)?"
    rf"((?=/)(?:/(?!\.){_SAFE}++)*+/?(?:\?(?:{_SAFE}|[/?;])++)?)"
)
_DOT_SEGMENT = re.compile(r"(?<=/)\.\.?(?=/|$)")

_adapter = HTTPAdapter()


def origin_of(request: PreparedRequest) -> Origin:
    url = request.url or ""
    end = url.find("/", len("https://"))
    return _origin_of_base(url[:end] if end > 0 else url)


def authority_of(origin: Origin) -> str:
    """Return the `Host` header that urllib3 sends to `origin`. It leaves out a host name's final dot."""
    return origin._replace(host=origin.host[:-1]).authority if origin.host.endswith(".") else origin.authority


@functools.lru_cache(maxsize=256)
def _origin_of_base(base: str) -> Origin:
    """Return the origin of `scheme://host:port`.

    The standard library and urllib3 find different hosts in a URL such as `http://a\\@b`. Such a URL gets a
    made-up origin, which is equal only to the origin of the same text, so that a redirect can't use the
    disagreement to pass for the vendor's origin and be signed.
    """
    origin = parse_origin(split_url(base)[0])
    with suppress(ValueError):
        parsed = parse_url(base)
        if origin == make_origin(parsed.scheme or "", (parsed.host or "").strip("[]"), parsed.port):
            return origin
    # The text is hashed because it may hold a password, and origins are logged.
    return Origin("", str(hash(base)), None)


class PreparedHop(Hop):
    """A request to sign, in the form of a `PreparedRequest`.

    The constructor changes the request, so that what is signed is what will be sent. It replaces a streamed
    body with one that can be read repeatedly. If the scheme signs the path or query, it also rewrites the URL
    in the form that will reach the socket.
    """

    def __init__(self, request: PreparedRequest, origin: Origin, call: Call) -> None:
        self.method, self.origin, self.body = request.method or "", origin, _freeze(request, call)
        self._request, self._headers = request, request.headers
        self.target = ""
        if call.scheme.signs_target:
            self._settle_url()

    def _settle_url(self) -> None:
        """Rewrite the request's URL in a form that requests and urllib3 will send unchanged."""
        if settled := _SETTLED_URL.fullmatch(self._request.url or ""):
            self.target = settled[1]
            return
        # requests has turned any `%2E` into a dot. Escape `.` and `..` segments again, because urllib3 would
        # resolve them if the request went through a proxy.
        path, mark, query = _adapter.request_url(self._request, {}).partition("?")
        self.set_target(_DOT_SEGMENT.sub(lambda dots: "%2E" * len(dots[0]), path) + mark + query)

    def set_target(self, target: str) -> None:
        base = split_url(self._request.url or "")[0]
        if _SETTLED_URL.fullmatch(base + target):
            self._request.url, self.target = base + target, target
            return
        # Encode the path and query as urllib3 will. Then escape a `;` at the end of the path, and take a
        # default port out of the URL. Through a proxy, the `;` would be dropped and the port would appear in
        # `Host`, so the vendor would not receive what we signed.
        path, mark, query = parse_url(f"http://host{target}").request_uri.partition("?")
        if path.endswith(";"):
            path = path[:-1] + "%3B"
        if self.origin.port is None:
            base = base.removesuffix(":80").removesuffix(":443")
        self._request.url = base + path + mark + query
        self.target = _adapter.request_url(self._request, {})

    async def set_body(self, data: bytes) -> None:
        self.body = Body(data)
        set_body(self._request, data)

    def fields(self) -> Fields:
        fields = [
            # http.client sends text as Latin-1, so those are the bytes to sign.
            (name, value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value)
            for name, value in self._headers.lower_items()
        ]
        present = dict(fields)
        # urllib3 adds these headers to a request that lacks them. `RequestView` supplies any other `Host`.
        if "accept-encoding" not in present:
            fields.append(("accept-encoding", "identity"))
        if "user-agent" not in present:
            fields.append(("user-agent", default_user_agent()))
        if self.origin.host.endswith(".") and "host" not in present:
            fields.append(("host", authority_of(self.origin)))
        if SKIP_HEADER in present.values():
            return [field for field in fields if field[1] != SKIP_HEADER]
        return fields

    def set_headers(self, headers: Mapping[str, str], stale: Iterable[str]) -> None:
        for name in stale:
            self._headers.pop(name, None)
        for name, value in headers.items():
            self._headers[name] = value


def set_body(request: PreparedRequest, data: bytes) -> None:
    # As in `_freeze`, text stays text, because mocking libraries can match a form only if it is a string.
    is_text = isinstance(request.body, str) and data.isascii()
    request.body = (data.decode() if is_text else data) or None


def has_body(request: PreparedRequest, data: bytes) -> bool:
    body = request.body or b""
    return (body.encode() if isinstance(body, str) else body) == data


def _freeze(request: PreparedRequest, call: Call) -> Body:
    source: Any = request.body
    if isinstance(source, bytes) or source is None:
        body = Body(source or b"")
    elif isinstance(source, SpooledBody):
        source.require_file()
        body = source
    else:
        body = _read(source, call)
        # An ASCII string is left as a string. It is sent as the same bytes whichever encoding is used, and
        # mocking libraries can match a form body only if it is a string.
        if not (isinstance(source, str) and source.isascii()):
            request.body = cast(Any, body) if isinstance(body, SpooledBody) else bytes(body)
        forget_body_position(request)
        request.headers["Content-Length"] = str(body.size)
    if "Transfer-Encoding" in request.headers:
        del request.headers["Transfer-Encoding"]
        request.headers["Content-Length"] = str(body.size)
    elif source is None:
        # requests removes `Content-Length: 0` on a redirect, and urllib3 adds it back later. Add it here, so
        # that the scheme sees the header that will be sent.
        request.prepare_content_length(None)
    return body


def _read(source: Any, call: Call) -> Body:
    if isinstance(source, str | bytearray | memoryview):
        return whole_body(source)
    with call.spool() as spool:
        return spool.collect(
            iter(lambda: source.read(CHUNK) or None, None) if hasattr(source, "read") else source
        )
