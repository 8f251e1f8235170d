"""A request as it is on the wire, whichever client sends it or server received it."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from .body import Body
from .body_fields import form_with, json_object, json_with
from .errors import ConfigError
from .urls import Origin


class UrlObject(Protocol):
    """A framework's URL object, such as Starlette's, httpx's or yarl's. `str()` gives the URL as text."""

    @property
    def scheme(self) -> str: ...


Text = str | bytes
Fields = Iterable[tuple[Text, Text]]
Headers = Mapping[str, Any] | Mapping[bytes, Any] | Fields

_PORT = re.compile(r":[0-9]*$")
IDEMPOTENT_METHODS = {"GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"}


def to_text(value: Text) -> str:
    """Decode bytes from the wire so that `to_bytes` restores them exactly, even if they are not UTF-8."""
    return value if isinstance(value, str) else value.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def fields_of(headers: Headers | None) -> list[tuple[Text, Text]]:
    """Return (name, value) pairs, with any repeats, from a list of pairs or any framework's header object."""
    for method in ("multi_items", "items"):
        if hasattr(headers, method):
            headers = getattr(headers, method)()
            break
    pairs: Iterable[Any] = headers or ()
    return [
        (name, value if isinstance(value, str | bytes) else str(value))
        for name, value in pairs
        if value is not None
    ]


class RequestView:
    """A request in the form that a `Scheme` signs or verifies, the same for every client and framework.

    `method` is in upper case, `target` is the path and query as on the request line, and `body` is a `Body`.
    """

    __slots__ = (
        "_defaults",
        "_header_tests",
        "_headers",
        "_read_fields",
        "body",
        "method",
        "origin",
        "target",
    )

    # Normalises a header's name for look-up. The subclass for WSGI overrides this to treat `_` as `-` too.
    _key_of = staticmethod(str.lower)

    def __init__(
        self,
        method: str,
        origin: Origin,
        target: str,
        body: Body,
        read_fields: Callable[[], Fields],
        defaults: Mapping[str, str] | None = None,
    ) -> None:
        self.method = method
        self.origin = origin
        self.target = target
        self.body = body
        # The headers are read only on first use, because most vendors' signatures cover none of them.
        self._read_fields = read_fields
        self._defaults = defaults
        self._headers: dict[str, list[str]] | None = None
        # Each read of the headers adds a predicate here, which is true for the names that were read.
        # `SignedParts` uses the predicates to tell whether a changed header calls for a new signature.
        self._header_tests: list[Callable[[str], bool]] = []

    def __repr__(self) -> str:
        return f"<RequestView {self.method} {self.origin}>"

    @property
    def path(self) -> str:
        """The target up to its `?`."""
        return self.target.partition("?")[0]

    @property
    def query(self) -> str:
        """The target after its `?`."""
        return self.target.partition("?")[2]

    @property
    def host(self) -> str:
        """The `Host` header's value, which includes any port that is not the default."""
        if host := self.header("host"):
            return host
        raise ConfigError("this scheme signs the host; give a whole URL or a Host header")

    @property
    def hostname(self) -> str:
        """`host` in lower case, without its port."""
        return _PORT.sub("", self.host.lower())

    @property
    def authority(self) -> str:
        """`host` in lower case, without a port that is the default."""
        return self.host.lower().removesuffix(":80" if self.origin.scheme == "http" else ":443")

    @property
    def media_type(self) -> str:
        """`Content-Type` in lower case, without its parameters."""
        return (self.header("content-type") or "").partition(";")[0].strip(" \t").lower()

    @property
    def headers(self) -> Mapping[str, list[str]]:
        """A mapping from each header's lower-case name to its values, trimmed and in order."""
        self._header_tests.append(bool)
        return self._all_headers()

    def headers_where(self, is_wanted: Callable[[str], bool]) -> dict[str, list[str]]:
        """Return the `headers` whose lower-case names satisfy `is_wanted`.

        A request is signed again if a header that was read to sign it changes before it is sent. Unlike
        `headers`, this method marks only the wanted headers as read, so the others are free to change.
        """
        self._header_tests.append(is_wanted)
        return {name: values for name, values in self._all_headers().items() if is_wanted(name)}

    def header(self, name: str) -> str | None:
        """Return one header's values joined with commas, or None if the request lacks that header."""
        values = self.header_values(name)
        return ", ".join(values) if values else None

    def header_values(self, name: str) -> list[str]:
        """Return one header's values, trimmed and in order, or an empty list if the request lacks it."""
        name = self._key_of(name)
        self._header_tests.append(name.__eq__)
        return self._all_headers().get(name, [])

    @property
    def is_idempotent(self) -> bool:
        """Whether receiving this request twice has the same effect as receiving it once.

        That is so if the method is idempotent (RFC 9110 §9.2.2), or if there is an `Idempotency-Key` header.
        """
        return self.method in IDEMPOTENT_METHODS or bool(self.header("idempotency-key"))

    def form_with(self, fields: Mapping[str, str]) -> bytes:
        """Return the body, a form, with `fields` put first in place of any that have the same names.

        The rest keeps its spelling. An empty body counts as an empty form. Any other kind of body, or one
        over 4 MiB, raises `ConfigError`.
        """
        return form_with(self.body, self.media_type, fields)

    def json_with(self, members: Mapping[str, object], *, at_end: bool = False) -> bytes:
        """Do what `form_with` does, for a body that is a JSON object. With `at_end`, the members go last."""
        return json_with(self.body, self.media_type, members, at_end=at_end)

    def changed(
        self, target: str, *, without: Iterable[str] = (), adding: Mapping[str, str] | None = None
    ) -> "RequestView":
        """Return a copy of this request with a new target, and with some headers removed or added.

        The copy shares this request's record of which headers were read for signing. If a header is read from
        the copy and then changes before the request is sent, the request is therefore still signed again.
        """

        def read_fields() -> Fields:
            gone = {self._key_of(name) for name in (*without, *(adding or ()))}
            kept = [(name, each) for name, values in self._all_headers().items() for each in values]
            return [*(field for field in kept if field[0] not in gone), *(adding or {}).items()]

        view = type(self)(self.method, self.origin, target, self.body, read_fields)
        view._header_tests = self._header_tests
        return view

    def _form_text(self) -> str:
        """Return the body, a form, to be parsed. A received request limits how many fields it has."""
        return to_text(bytes(self.body))

    def _json_object(self) -> dict[str, Any]:
        """Return the body, a JSON object, parsed. A received request limits how many fields it has."""
        return json_object(self.body)

    def _all_headers(self) -> dict[str, list[str]]:
        if self._headers is None:
            headers = self._headers = {}
            key_of = self._key_of
            for name, value in self._read_fields():
                # This loop runs for every header of every signed call, so it does not call `to_text`.
                key = key_of(name if isinstance(name, str) else name.decode("utf-8", "surrogateescape"))
                text = value if isinstance(value, str) else value.decode("utf-8", "surrogateescape")
                headers.setdefault(key, []).append(text.strip(" \t"))
            for name, value in (self._defaults or {}).items():
                headers.setdefault(name.lower(), [value])
            # An HTTP client may add the Host header only as it sends, which is after signing. Some vendors'
            # signatures cover that header, so we supply the value that the client will send.
            if "host" not in headers and self.origin.host:
                headers["host"] = [self.origin.authority]
        return self._headers


class SignedParts:
    """The parts of a request that a scheme read to sign it. If any changes, the request is signed again."""

    def __init__(self, request: RequestView) -> None:
        self.method, self.target = request.method, request.target
        self.body = request.body.fingerprint
        self._headers = request._headers or {}
        self._header_tests = request._header_tests

    def include_header(self, name: str) -> bool:
        return any(was_read(name) for was_read in self._header_tests)

    def are_unchanged_in(self, later: RequestView, written: Mapping[str, str]) -> bool:
        """Return whether every part that the scheme read is unchanged in `later`.

        `written` holds the headers that the signature added, which are expected and do not count as changes.
        """
        if (self.method, self.target, self.body) != (later.method, later.target, later.body.fingerprint):
            return False
        return not (self._header_tests and self.headers_to_restore(later, written))

    def headers_to_restore(self, later: RequestView, written: Mapping[str, str]) -> dict[str, list[str]]:
        """Return the signed values of each header that the scheme read, and that has changed in `later`."""
        then = self._headers | {name.lower(): [value] for name, value in written.items()}
        now = later._all_headers()
        changed = (name for name in then.keys() | now.keys() if then.get(name) != now.get(name))
        return {name: then.get(name, []) for name in changed if self.include_header(name)}
