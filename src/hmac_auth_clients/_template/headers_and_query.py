"""The headers and query parameters that a template adds to a request.

They are written in two rounds. Those that don't need the signature come first, so that the message can cover
them; those that need it come last.
"""

import hmac
from collections.abc import Iterable, Mapping, Sequence

from .._core.errors import ConfigError, InvalidSignature
from .._core.request import RequestView, to_bytes
from .._core.urls import with_parameters, without_parameters
from .builtin_fields import A_CREDENTIAL
from .compiler import Compiler
from .output import HeaderOutput, Output, QueryOutput
from .values import Placeholder, Values

Found = dict[Output, list[tuple[Placeholder, str]]]


class HeadersAndQuery:
    """Writes all of a template's headers and parameters, and reads them back from a received request.

    Of the fixed secret headers it knows only the names, so that tenants can share it.
    """

    def __init__(
        self,
        compiler: Compiler,
        headers: Mapping[str, str],
        query: Mapping[str, str],
        secret_headers: Sequence[str],
        timestamp_pattern: str,
        separator: str | None,
    ) -> None:
        if separator is not None and not (isinstance(separator, str) and separator):
            raise ConfigError("list_separator must be the text between two items, like ','")
        self.headers = [
            HeaderOutput(compiler, name, text, timestamp_pattern, separator) for name, text in headers.items()
        ]
        self.query = [QueryOutput(compiler, name, text, timestamp_pattern) for name, text in query.items()]
        self.all = [*self.headers, *self.query]
        self.needs = frozenset[str]().union(*(output.needs for output in self.all))
        if "signature" not in self.needs:
            raise ConfigError(
                "no header holds {signature}, nor a parameter; add one, like headers={'X-Sig': '{signature}'}"
            )
        self._secret_headers = secret_headers
        self._header_names = [*(output.name for output in self.headers), *self._secret_headers]
        if len(set(map(str.lower, self._header_names))) < len(self._header_names):
            raise ConfigError("a header is named twice, and letter case does not tell names apart; drop one")
        # A header that reads itself is built from the caller's, which must then be left for it to read.
        kept = {each.name for each in self.headers if f"header:{each.name.lower()}" in each.needs}
        self._replaced = [name for name in self._header_names if name not in kept]
        self._first_headers, self._last_headers = _by_round(self.headers)
        self._first_query, self._last_query = _by_round(self.query)

    def fields_that_cover(self, field: str) -> set[str]:
        """The built-in fields through which a message covers `field`, because the first round sends it."""
        names = [output.name for output in self._first_headers if field in output.needs]
        if field == A_CREDENTIAL:
            names += self._secret_headers
        fields = {f"header:{name.lower()}" for name in names}
        if any(field in output.needs for output in self._first_query):
            fields |= {"query", "target"}
        return fields

    def names_with_encoded_credentials(self) -> set[str]:
        """The names of the headers and parameters that hold a secret field in some encoding."""
        return {
            output.name
            for output in self.all
            for placeholder in output.placeholders
            if A_CREDENTIAL in placeholder.needs and (placeholder.filters or output in self.query)
        }

    def separators_of(self, field: str) -> str:
        return "".join(output.separators_of(field) for output in self.headers)

    # The request at each stage.

    def bare_target(self, target: str) -> str:
        return _without(target, self.query)

    def bare(self, request: RequestView) -> RequestView:
        """The request with nothing of ours in it."""
        return request.changed(self.bare_target(request.target), without=self._replaced)

    def before_last_round(self, received: RequestView) -> RequestView:
        without = [output.name for output in self._last_headers]
        return received.changed(_without(received.target, self._last_query), without=without)

    # Writing.

    def first_headers(self, values: Values) -> dict[str, str]:
        return _written(self._first_headers, values)

    def first_target(self, values: Values) -> str:
        return with_parameters(values.request.target, _written(self._first_query, values))

    def all_headers(self, first: Values, last: Values) -> dict[str, str]:
        """In the order in which the template lists them."""
        headers = {}
        for output in self.headers:
            if (text := output.write(last if output.is_last else first)) is not None:
                headers[output.name] = text
        return headers

    def last_target(self, values: Values) -> str:
        return with_parameters(values.request.target, _written(self._last_query, values))

    # Reading.

    def read(self, request: RequestView) -> Found:
        """What a received request holds in each output that must be there."""
        return {each: each.read(request) for each in self.all if each.placeholders and not each.is_optional}

    def check(self, request: RequestView, found: Found, first: Values, last: Values) -> None:
        """Refuse a request in which anything but the signature differs from what we would have written."""
        for output in self.all:
            values = last if output.is_last else first
            is_due = output.is_optional and output.write(values) is not None
            filled = output.read(request) if is_due else found.get(output, [])
            for placeholder, text in filled:
                if "signature" in placeholder.needs:
                    continue
                if hmac.compare_digest(to_bytes(values[placeholder.text]), text.encode()):
                    continue
                raise InvalidSignature(
                    f"the {placeholder.field} in {output.place} disagrees with the rest of the request"
                )


def _by_round(outputs: Sequence[Output]) -> tuple[list[Output], list[Output]]:
    return [each for each in outputs if not each.is_last], [each for each in outputs if each.is_last]


def _written(outputs: Iterable[Output], values: Values) -> dict[str, str]:
    return {output.name: text for output in outputs if (text := output.write(values)) is not None}


def _without(target: str, outputs: Sequence[Output]) -> str:
    return without_parameters(target, {output.name for output in outputs}) if outputs else target
