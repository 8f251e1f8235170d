"""The headers and query parameters that a template adds to a request, which are called its outputs.

Outputs are written in two rounds. The first round writes the outputs that don't contain the signature, so
that the message can cover them. The last round, after the message is signed, writes the outputs that do
contain it.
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

    It is given only the names of the `secret_headers`, and not their values, so that schemes with different
    credentials can share one instance.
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
        # A header such as `"Accept": "{header:Accept}"` is built from the caller's header of the same name.
        # Such a header is left out of `_replaced`, the headers that are removed before the template's values
        # are computed, or there would be nothing to read.
        kept = {each.name for each in self.headers if f"header:{each.name.lower()}" in each.needs}
        self._replaced = [name for name in self._header_names if name not in kept]
        self._first_headers, self._last_headers = _by_round(self.headers)
        self._first_query, self._last_query = _by_round(self.query)

    def fields_that_cover(self, field: str) -> set[str]:
        """Return the built-in fields through which a message can sign `field` without naming it.

        For example, with the header `"X-Time": "{timestamp}"`, a message that has `{header:X-Time}` covers
        the timestamp. An output that holds the signature does not count, because it is written after the
        message is signed.
        """
        names = [output.name for output in self._first_headers if field in output.needs]
        if field == A_CREDENTIAL:
            names += self._secret_headers
        fields = {f"header:{name.lower()}" for name in names}
        if any(field in output.needs for output in self._first_query):
            fields |= {"query", "target"}
        return fields

    def names_with_encoded_credentials(self) -> set[str]:
        """Return the names of the headers and parameters that send a secret field in an encoded form.

        A search for the secret's own text would miss these, so the `hmac-auth` command hides them whole.
        """
        return {
            output.name
            for output in self.all
            for placeholder in output.placeholders
            if A_CREDENTIAL in placeholder.needs and (placeholder.filters or output in self.query)
        }

    def separators_of(self, field: str) -> str:
        return "".join(output.separators_of(field) for output in self.headers)

    # The next three methods remove headers and parameters that the template adds: all of them, or only those
    # that hold the signature. A request that is being verified or signed again already carries them, and the
    # signed message must be built from the request as it was before they were added.

    def bare_target(self, target: str) -> str:
        return _without(target, self.query)

    def bare(self, request: RequestView) -> RequestView:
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
        """Return all the headers that the template adds, in the order in which it lists them.

        `last` fills in the headers that hold the signature. `first` fills in the others, and is computed from
        the request before any of the template's headers were added to it.
        """
        headers = {}
        for output in self.headers:
            if (text := output.write(last if output.is_last else first)) is not None:
                headers[output.name] = text
        return headers

    def last_target(self, values: Values) -> str:
        return with_parameters(values.request.target, _written(self._last_query, values))

    # Reading.

    def read(self, request: RequestView) -> Found:
        """Parse the template's headers and parameters in a received request into each placeholder's text.

        Those that are fixed text are skipped. So are the optional ones, which hold only field functions that
        may return None. `check` reads an optional one if the template would have sent it.
        """
        return {each: each.read(request) for each in self.all if each.placeholders and not each.is_optional}

    def check(self, request: RequestView, found: Found, first: Values, last: Values) -> None:
        """Raise `InvalidSignature` if a received placeholder differs from what the template would write.

        For example, a header written from `{body_sha256}` must match the body that arrived. If the message
        signs only that header, nothing else would detect a changed body. Placeholders that contain the
        signature are skipped, because the verifier compares those.
        """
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
