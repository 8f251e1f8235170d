"""Parses and encodes a URL's origin (scheme, host and port) and its request target (path and query)."""

import functools
import re
from collections.abc import Container, Mapping
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

import idna

from .errors import ConfigError
from .percent import percent_decoded, strictly_encoded

_DEFAULT_PORTS = {"http": 80, "https": 443}
_HANDSHAKES = {"ws": "http", "wss": "https"}  # a WebSocket opens with an HTTP request (RFC 6455 §4.1)
_URL = re.compile(r"(?:([A-Za-z][A-Za-z0-9+.-]*://)(?:[^/?#]*@)?([^/?#]*))?([^#]*)")
_LONE_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


class Origin(NamedTuple):
    """The scheme, host and port of a URL."""

    scheme: str
    host: str
    port: int | None  # None stands for the scheme's default

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port is None else f"{host}:{self.port}"

    @property
    def is_address(self) -> bool:
        return _is_ip(self.host) or self.host == "localhost"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}"

    def may_stand_for(self, named: "Origin") -> bool:
        """Return whether this origin could be the address that the origin `named` resolves to.

        A user's transport may replace a URL's host name with its address, and the request must still be
        signed. Only an IP address or `localhost` counts. Any other host name is taken to be a different
        server.
        """
        may_have_its_port = self.port == named.port or not _is_ip(named.host)
        return self.scheme == named.scheme and self.is_address and may_have_its_port

    def upgrades(self, earlier: "Origin") -> bool:
        """Return whether this origin is the https version of `earlier`, with both on their default ports.

        Such a redirect is still signed, although a redirect to another origin normally is not.
        """
        return earlier == ("http", self.host, None) and self == ("https", self.host, None)


def _is_ip(host: str) -> bool:
    return ":" in host or host.replace(".", "").isdigit()


@functools.lru_cache(maxsize=256)
def make_origin(scheme: str, host: str, port: int | None) -> Origin:
    scheme = _HANDSHAKES.get(scheme, scheme)
    return Origin(scheme, host.lower(), None if port == _DEFAULT_PORTS.get(scheme) else port)


@functools.lru_cache(maxsize=256)
def parse_origin(base: str) -> Origin:
    """Return the origin of `scheme://host:port`. If `base` can't be parsed, the origin's scheme is empty."""
    try:
        parts = urlsplit(base)
        host = parts.hostname or ""
        if not host.isascii():
            # The `idna` package is used because the standard library has only the outdated IDNA 2003.
            host = idna.encode(host, uts46=True).decode()
        return make_origin(parts.scheme, host, parts.port)
    except ValueError:
        return Origin("", base, None)


def split_url(url: str) -> tuple[str, str]:
    """Split `url` into `scheme://host:port` and the target. The first is empty if `url` is only a target."""
    match = _URL.match(url)
    assert match is not None  # every part is optional
    scheme, authority, target = match.groups("")
    return scheme + authority, target if target.startswith("/") else "/" + target


def checked_origin(text: object) -> Origin:
    base, target = split_url(str(text))
    origin = parse_origin(base)
    if origin.scheme not in _DEFAULT_PORTS or not origin.host or "*" in origin.host or target != "/":
        raise ConfigError(
            "an origin is a scheme, a host and at most a port, with no path or wildcard,"
            " like 'https://api.example.com'"
        )
    return origin


def sendable(target: str) -> str:
    """Return `target` with only the characters escaped that a request line can't hold."""
    return quote(_LONE_PERCENT.sub("%25", target), safe="%/?:@!$&'()*+,;=[]", errors="surrogateescape")


def without_empty_query(target: str) -> str:
    """Remove a `?` that has no query after it, because servers differ on whether that `?` is signed."""
    path, _, query = target.partition("?")
    return target if query else path


def query_pairs(query: str) -> list[tuple[str, str, str]]:
    """Split a query into (key, equals sign, value) tuples, with `strictly_encoded` keys and values.

    The middle item is empty if the parameter has no `=`. A `+` is read as a space.
    """
    pairs = []
    for pair in query.replace("+", "%20").split("&"):
        if pair:
            key, equals, value = pair.partition("=")
            pairs.append((strictly_encoded(key), equals, strictly_encoded(value)))
    return pairs


def with_sorted_query(target: str) -> str:
    """Return `target` with its query strictly encoded and sorted by key. Repeated keys keep their order."""
    path, _, query = target.partition("?")
    pairs = sorted(query_pairs(query), key=lambda pair: percent_decoded(pair[0]))
    return f"{path}?{'&'.join(f'{key}={value}' for key, _, value in pairs)}" if pairs else path


def parameter_name(pair: str) -> str:
    return unquote(pair.partition("=")[0])


def without_parameters(target: str, names: Container[str]) -> str:
    path, _, query = target.partition("?")
    kept = "&".join(pair for pair in query.split("&") if parameter_name(pair) not in names)
    return f"{path}?{kept}" if kept else path


def with_parameters(target: str, parameters: Mapping[str, str], *, safe: str = "=") -> str:
    pairs = "&".join(f"{name}={quote(value, safe=safe)}" for name, value in parameters.items())
    return f"{target}{'&' if '?' in target else '?'}{pairs}" if pairs else target
