"""A template's format strings, parsed once so that signing a request only has to fill in the values.

A compiled template holds no credentials, so it is cached, and schemes that differ only in their credentials
(such as one vendor's tenants) share it.
"""

import functools
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .._core.errors import ConfigError
from .._core.request import RequestView, to_bytes
from .._core.time_formats import timestamp_format
from .builtin_fields import A_CREDENTIAL, FUNCTION, STAMP, Reader, reader_of
from .compiler import Compiler
from .headers_and_query import HeadersAndQuery
from .message import MessageTemplate
from .values import FieldFunction, Values

_ANY_TIME = 1_700_000_000
_TIME_HEADER = re.compile(r"header:(.*timestamp.*|(?:.*[-_])?(?:date|time|ts))")
_MOST_OUTPUTS = 200


class TemplateSource(NamedTuple):
    """The options of a `Template` that affect compiling. They are held in tuples, to serve as a cache key."""

    message: str
    headers: tuple[tuple[str, str], ...]
    query: tuple[tuple[str, str], ...]
    fields: tuple[tuple[str, str | FieldFunction], ...]
    # `secret_fields` and `secret_headers` hold only the names, so that no credential enters the cache.
    secret_fields: tuple[str, ...]
    secret_headers: tuple[str, ...]
    derive_key: tuple[str, ...]
    timestamp: str
    timestamp_offset: float
    list_separator: str | None


class CompiledTemplate:
    """A template's parsed format strings, and what they show about which fields are signed and sent.

    The format strings are the message, the steps of `derive_key`, and the outputs. An output is a header or a
    query parameter that the template adds to a request.

    Attributes:
        signed_fields: The fields that go into the signed message or into the derived key, such as `"method"`
            or `"header:date"`. The names are those of `Placeholder.needs`.
        used_fields: The fields in `signed_fields`, together with the fields that the outputs use.
        sees_itself: Whether a field might read a header or a parameter that the template itself adds. If so,
            those must be added to the request before the message is built.
        twin_readers: The functions that read the signed parts of a request. `Template.twin_key` joins their
            results to recognise twins, which are requests that would get the same signature at the same time.
            The ledger, a store that processes can share, lists used timestamps under the joined bytes, so
            changing the results or their order needs a new ledger format. None means that the parts alone
            can't identify twins, so `twin_key` has to sign the request.
        key_id_output: The first output that carries the key id with no filter, or None if there is none. A
            verifier reads the id from it to choose among several schemes.
    """

    def __init__(self, source: TemplateSource) -> None:
        if len(source.headers) + len(source.query) > _MOST_OUTPUTS:
            raise ConfigError(
                f"a template can add at most {_MOST_OUTPUTS} headers and parameters; set those that are not"
                " part of the signature on the request"
            )
        self.time_format, self._time_offset = timestamp_format(source.timestamp), source.timestamp_offset
        compiler = Compiler(dict(source.fields), source.secret_fields)
        self.outputs = outputs = HeadersAndQuery(
            compiler,
            dict(source.headers),
            dict(source.query),
            source.secret_headers,
            self.time_format.pattern,
            source.list_separator,
        )
        confidential = {"secret", A_CREDENTIAL, *outputs.fields_that_cover(A_CREDENTIAL)}

        def signed_text(text: str, option: str) -> MessageTemplate:
            return MessageTemplate(compiler.parse(text, option, without=("signature",)), confidential)

        self.message = signed_text(source.message, "message")
        self.key_steps = [signed_text(step, "derive_key") for step in source.derive_key]
        self._placeholders = compiler.placeholders

        self.signed_fields = self.message.needs.union(*(step.needs for step in self.key_steps))
        self.used_fields = used = self.signed_fields | outputs.needs
        self.signs_nonce, self.signs_timestamp = self._may_sign("nonce"), self._may_sign("timestamp")
        self.reads_target = bool(outputs.query or used & {"host", "path", "query", "target", FUNCTION})
        self.body_hashes = frozenset(need.split("_")[1] for need in used if need.startswith("body_"))
        reads_headers = FUNCTION in used or any(need.startswith("header:") for need in used)
        self.sees_itself = reads_headers or bool(outputs.query)
        self.twin_readers = self._twin_readers()
        self.key_id_output = next((output for output in outputs.all if output.holds("key_id")), None)
        self.separators = {name: outputs.separators_of(name) for name in ("key_id", *source.secret_fields)}

    def values(self, given: Mapping[str, str], request: RequestView) -> Values:
        return Values(given, request, self._placeholders, self._read_time)

    def write_time(self, seconds: float) -> str:
        return self.time_format.write(seconds + self._time_offset)

    def check_readable(self, key_id: str) -> None:
        """Raise `ConfigError` unless a verifier can read a request's key id, timestamp and nonce.

        A verifier needs those values to rebuild the signed message. Signing does not need to read them back,
        so this check is separate from compiling.
        """
        known = {"key_id": key_id, "timestamp": self.write_time(_ANY_TIME)}
        for output in self.outputs.all:
            output.check_readable(known)
        carried = {
            each.field for output in self.outputs.all for each in output.placeholders if each.carries_stamp
        }
        if missing := self.used_fields.intersection(STAMP) - carried:
            raise ConfigError(
                f"the template uses {{{max(missing)}}} but no header carries it, nor a parameter, in a form"
                " that can be read back; add it to headers"
            )

    @property
    def unchecked_time_header(self) -> str | None:
        """A signed header that seems to hold the time, if the template has no `{timestamp}` to check."""
        if "timestamp" in self.used_fields:
            return None
        headers = (_TIME_HEADER.fullmatch(field) for field in sorted(self.signed_fields))
        return next((header[1] for header in headers if header), None)

    def _read_time(self, text: str) -> float:
        return self.time_format.read(text) - self._time_offset

    def _may_sign(self, field: str) -> bool:
        """Return whether the signature may cover `field`, which is `"timestamp"` or `"nonce"`.

        The message can name the field directly, or name a header or the query that carries it. We can't see
        what a function in the template's `fields` reads, so if its result is signed, we assume that it covers
        any timestamp or nonce that the template sends. The answer decides the default of `single_use`.
        """
        through_a_function = FUNCTION in self.signed_fields and field in self.outputs.needs
        return through_a_function or bool(
            self.signed_fields & {field, *self.outputs.fields_that_cover(field)}
        )

    def _twin_readers(self) -> list[Callable[[RequestView], bytes]] | None:
        placeholders = self._placeholders.values()
        if self.outputs.query or any(each.filters or FUNCTION in each.needs for each in placeholders):
            return None
        of_body = {need for need in self.signed_fields if need.startswith("body")}
        readers = [
            _in_bytes(read) for need in sorted(self.signed_fields - of_body) if (read := reader_of(need))
        ]
        return [*readers, lambda request: request.body.digest("sha256")] if of_body else readers


def _in_bytes(read: Reader) -> Callable[[RequestView], bytes]:
    return lambda request: to_bytes(read(request))


_cached = functools.lru_cache(maxsize=256)(CompiledTemplate)


def compiled(source: TemplateSource) -> CompiledTemplate:
    try:
        hash(source)
    except TypeError:
        # The source can't be a cache key, so it is compiled without the cache. Either a field's function is
        # an unhashable object, which is allowed, or an option has the wrong type, which compiling reports.
        return CompiledTemplate(source)
    return _cached(source)
