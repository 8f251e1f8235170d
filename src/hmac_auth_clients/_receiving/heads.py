"""A request's line and headers as they arrived, read from an ASGI scope or a WSGI environ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, unquote_to_bytes

from .._core.errors import ConfigError
from .._core.request import Text, to_bytes, to_text
from .._core.urls import parse_origin, sendable, split_url
from .received import WsgiFields, as_a_handshake, target_over
from .verified import Verified

# The key in the scope or environ for a mapping from each verifier to its `Verified` result. An inner
# middleware or decorator looks there, because verifying the request again would refuse it as a replay.
RESULTS_KEY = "hmac_auth_clients.results"


@dataclass(repr=False)  # a header may hold a credential
class RequestHead:
    """All of a request but its body.

    Attributes:
        targets: The request targets that the sender may have signed, the likeliest first.
        root: The path prefix that the app is mounted under: ASGI's `root_path` or WSGI's `SCRIPT_NAME`.
        is_on_a_server: Whether a real server received the request. It is False under a test client.
        results: The result from each `Verifier` that has already passed the request, as in a middleware.
    """

    method: str
    url_scheme: str
    targets: Sequence[bytes]
    fields: Sequence[tuple[Text, Text]]
    root: bytes
    is_on_a_server: bool
    results: Mapping[object, Verified]

    @classmethod
    def from_scope(cls, scope: Mapping[str, Any]) -> Self:
        path = (scope.get("raw_path") or _escaped(to_bytes(scope["path"]))).partition(b"?")[0]
        query = to_bytes(to_text(scope.get("query_string", b"")))  # Django's test client gives text
        return cls(
            scope.get("method", "GET"),
            scope.get("scheme", "http"),
            [path + b"?" + query if query else path],
            as_a_handshake(scope["headers"]) if scope.get("type") == "websocket" else scope["headers"],
            # We need the path prefix of the whole app. Inside a Starlette `Mount`, `root_path` also includes
            # the mount's own path, and the original prefix is in `app_root_path`.
            to_bytes(scope.get("app_root_path", scope.get("root_path", ""))),
            "spec_version" in scope.get("asgi", ()),
            scope.get(RESULTS_KEY, {}),
        )

    @classmethod
    def from_environ(cls, environ: Mapping[str, Any]) -> Self:
        target = _target(environ)
        prefix = _stripped_prefix(environ, target)
        return cls(
            environ["REQUEST_METHOD"],
            environ["wsgi.url_scheme"],
            # `prefix` is what a proxy has cut off the path. A sender that went through the proxy signed the
            # prefix too, and one that bypassed it did not, so both targets are tried.
            [prefix + target, target] if prefix else [target],
            _fields(environ),
            raw_value(environ, "SCRIPT_NAME"),
            "SERVER_SOFTWARE" in environ,
            environ.get(RESULTS_KEY, {}),
        )

    def urls(self, public_url: str | None) -> list[str]:
        """Return the URLs that the sender may have signed, for `Verifier.verify` to try in turn.

        `public_url` is the address that senders use, if a proxy rewrites it. It is put in front of each path.
        """
        if public_url is None:
            return [target_over(self.url_scheme, target) for target in self.targets]
        return list(dict.fromkeys(self._made_public(target, public_url) for target in self.targets))

    def _made_public(self, arrived: bytes, public_url: str) -> str:
        (origin, prefix), target = split_url(public_url), to_text(arrived)
        if not target.startswith("/"):  # a request line may hold a whole URL
            target = split_url(target)[1]
        # If the app's mount point (`self.root`) includes `public_url`'s path prefix, the target may start
        # with that prefix already. Don't add it twice.
        has_prefix = _is_under(to_text(_escaped(self.root)), prefix) and _is_under(target, prefix)
        return (origin if has_prefix else public_url) + target


def checked_public_url(url: object) -> str:
    """Check the `public_url` option, and return it as a sender would spell it, with no trailing slash."""
    base, prefix = split_url(str(url))
    origin = parse_origin(base)
    if origin.scheme not in ("http", "https") or not origin.host or any(mark in str(url) for mark in "?#*"):
        raise ConfigError(
            "public_url is a scheme, a host and at most a prefix, like 'https://shop.example/api'"
        )
    return str(origin) + sendable(prefix).rstrip("/")


def _is_under(target: str, prefix: str) -> bool:
    return (target.partition("?")[0] + "/").startswith(prefix + "/")


def raw_value(environ: Mapping[str, Any], name: str) -> bytes:
    """Return the original bytes of an environ value, which WSGI (PEP 3333) hands over as Latin-1 text."""
    return str(environ.get(name, "")).encode("latin-1", "replace")


def _target(environ: Mapping[str, Any]) -> bytes:
    raw = raw_value(environ, "RAW_URI") or raw_value(environ, "REQUEST_URI")
    # `raw` is the path and query exactly as they were sent. Flask's test client, though, leaves out a query
    # that was given as `query_string=`. So if `raw` has no query and this is not a real server (one that sets
    # `SERVER_SOFTWARE`), the query is taken from `QUERY_STRING` below.
    if raw and (b"?" in raw or "SERVER_SOFTWARE" in environ):
        return raw
    path = raw or _escaped(raw_value(environ, "SCRIPT_NAME") + raw_value(environ, "PATH_INFO"))
    query = raw_value(environ, "QUERY_STRING")
    return path + (b"?" + query if query else b"")


def _stripped_prefix(environ: Mapping[str, Any], target: bytes) -> bytes:
    """Return the path prefix that a proxy has cut off `target`, or empty bytes if there is none.

    The prefix can be found only if the app has been told of it through `SCRIPT_NAME`.
    """
    root = raw_value(environ, "SCRIPT_NAME").rstrip(b"/")
    public, arrived = root + raw_value(environ, "PATH_INFO"), unquote_to_bytes(target.partition(b"?")[0])
    prefix = public.removesuffix(arrived)
    return _escaped(prefix) if public.endswith(arrived) and root.startswith(prefix) else b""


def _escaped(path: bytes) -> bytes:
    return quote(path, safe="/:@!$&'()*+,;=").encode()


def _fields(environ: Mapping[str, Any]) -> WsgiFields:
    names = {name.removeprefix("HTTP_"): name for name in environ if name.startswith("HTTP_")}
    names |= {name: name for name in ("CONTENT_TYPE", "CONTENT_LENGTH") if environ.get(name)}
    return WsgiFields((header.replace("_", "-"), raw_value(environ, name)) for header, name in names.items())
