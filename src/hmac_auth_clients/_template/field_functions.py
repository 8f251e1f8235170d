"""Ready-made functions for a template's `fields`, and helpers that read a request's parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from .._core.body import Body
from .._core.errors import ConfigError, InvalidSignature
from .._core.percent import percent_decoded, strictly_encoded
from .._core.request import RequestView, to_text
from .._core.settings import checked_flag
from .values import Stamp


@dataclass(frozen=True)
class SortedParams:
    """A function for a template's `fields` that gives the query's parameters, sorted by name and then value.

    A `+` in the query is read as a space. With the defaults, `?b=2&a=x+y` gives `a=x%20y&b=2`.

    Args:
        pair: The format of one parameter, using `{name}` and `{value}`.
        separator: The text between two parameters.
        escape: Whether to write names and values in RFC 3986's strict percent-encoding. If false, they are
            written decoded.
        form: Whether to include the parameters of an `application/x-www-form-urlencoded` body.
        exclude: The names of the parameters to leave out.
    """

    pair: str = "{name}={value}"
    separator: str = "&"
    _: KW_ONLY
    escape: bool = True
    form: bool = False
    exclude: Iterable[str] = ()

    def __post_init__(self) -> None:
        _check_layout(self.pair, self.separator)
        checked_flag("escape", self.escape)
        checked_flag("form", self.form)
        if isinstance(self.exclude, str):
            raise ConfigError("exclude takes a list of names, like ['access_token']")
        object.__setattr__(self, "exclude", tuple(self.exclude))

    def __call__(self, request: RequestView, stamp: Stamp) -> str:
        pairs = [
            pair for pair in parameters_in(request, form=self.form) if _decoded(pair[0]) not in self.exclude
        ]
        if not self.escape:
            pairs = [(_decoded(name), _decoded(value)) for name, value in pairs]
        return self.separator.join(self.pair.format(name=name, value=value) for name, value in sorted(pairs))


@dataclass(frozen=True)
class SortedHeaders:
    """A function for a template's `fields` that gives the headers with a given prefix, sorted by name.

    In the message, this includes the headers that the template adds, except those that hold the signature.
    The values of a repeated header are joined with commas.

    Args:
        prefix: The start of the headers' names, such as `"x-ms-"`, or a list of several prefixes.
        pair: The format of one header, using `{name}` and `{value}`. The name is in lower case.
        separator: The text between two headers.
    """

    prefix: str | Sequence[str]
    pair: str = "{name}:{value}"
    separator: str = "\n"

    def __post_init__(self) -> None:
        _check_layout(self.pair, self.separator)
        if isinstance(self.prefix, list):
            object.__setattr__(self, "prefix", tuple(self.prefix))
        prefixes = self.prefix if isinstance(self.prefix, tuple) else (self.prefix,)
        if not prefixes or not all(isinstance(prefix, str) and prefix for prefix in prefixes):
            raise ConfigError("SortedHeaders takes the start of a header's name, like 'x-ms-'")

    def __call__(self, request: RequestView, stamp: Stamp) -> str:
        prefix = self.prefix.lower() if isinstance(self.prefix, str) else tuple(map(str.lower, self.prefix))
        headers = sorted(request.headers_where(lambda name: name.startswith(prefix)).items())
        return self.separator.join(
            self.pair.format(name=name, value=",".join(values)) for name, values in headers
        )


def query_or_body(request: RequestView, stamp: Stamp) -> str | Body:
    """Return the query of a GET, or the body of any other request.

    Bybit and LINE Pay require this value in the signed message, so their templates list it in `fields`.
    """
    return request.query if request.method == "GET" else request.body


def decoded_parameters(request: RequestView, *, form: bool = False) -> list[tuple[str, str]]:
    """Return the query's names and values, decoded. With `form`, a form body's names and values follow."""
    return [(_decoded(name), _decoded(value)) for name, value in _as_written(request, form=form)]


def form_fields(request: RequestView) -> list[tuple[str, str]]:
    """Return the decoded names and values of a form body, or an empty list for any other body."""
    return decoded_parameters(request.changed(request.path), form=True)


def has_a_body_that_is_no_form(request: RequestView) -> bool:
    """Return whether the request has a body that is not a URL-encoded form.

    Such a body has no parameters, so a scheme that signs parameters can cover it only through its hash.
    """
    return request.body.size > 0 and not _is_a_form(request)


def _is_a_form(request: RequestView) -> bool:
    return request.media_type == "application/x-www-form-urlencoded"


def check_body_hash(request: RequestView, parameter: str, algorithm: str) -> None:
    """Raise `InvalidSignature` if the query has `parameter` and its value is not the body's hash in hex.

    Twilio and Pusher sign such a parameter in place of the body, so a valid signature alone does not show
    that the body is unchanged.
    """
    for name, value in decoded_parameters(request):
        if name == parameter and value.lower() != request.body.digest(algorithm).hex():
            raise InvalidSignature(f"the {parameter} parameter does not match the body")


def parameters_in(request: RequestView, *, form: bool) -> list[tuple[str, str]]:
    """Return the query's names and values, strictly percent-encoded. With `form`, a form body's follow."""
    pairs = _as_written(request, form=form)
    return [(strictly_encoded(name), strictly_encoded(value)) for name, value in pairs]


def _as_written(request: RequestView, *, form: bool) -> list[tuple[str, str]]:
    """Return the names and values, still escaped, with each `+` turned into the space that it stands for."""
    text = request.query
    if form and _is_a_form(request):
        text += "&" + request._form_text()
    pairs = (pair.partition("=") for pair in text.replace("+", " ").split("&") if pair)
    return [(name, value) for name, _, value in pairs]


def _decoded(text: str) -> str:
    return to_text(percent_decoded(text))


def _check_layout(pair: str, separator: object) -> None:
    try:
        usable = isinstance(separator, str) and "\0" in pair.format(name="\0", value="\0")
    except (AttributeError, LookupError, ValueError):
        usable = False
    if not usable:
        raise ConfigError("pair and separator must be text, like '{name}={value}' and '&'")
