"""Builds a scheme from a vendor's name or a TOML file, with credentials from the environment."""

import argparse
import inspect
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .. import AwsSigV4, EdgeGrid, Hawk, MessageSignatures, OAuth1, StandardWebhooks, vendors
from .._core.environment import Environment
from .._core.errors import ConfigError
from .._schemes.scheme import Scheme
from .templates import check_names, options_of, read_template

_VENDORS: list[type[Scheme]] = [
    kind for _, kind in inspect.getmembers(vendors, inspect.isclass) if issubclass(kind, Scheme)
]
_STANDARDS: tuple[type[Scheme], ...] = (AwsSigV4, EdgeGrid, Hawk, MessageSignatures, OAuth1, StandardWebhooks)
SCHEMES: Mapping[str, type[Scheme]] = {kind.cli_name: kind for kind in (*_VENDORS, *_STANDARDS)}
SECRET_ARGUMENTS = {name for kind in SCHEMES.values() for name in kind.secret_arguments}
_LIST_OPTIONS = ("components", "signed_headers", "unsigned_headers")


@dataclass(frozen=True)
class Profile:
    """A scheme, with the environment variables that its credentials came from.

    The commands use these to hide secrets in their output, and to say which variable to check.
    """

    scheme: Scheme
    secret_variable: str
    secrets: Mapping[str, str] = field(repr=False)  # each secret, keyed by its variable's name
    base_url: str = ""
    public_credentials: Sequence[str] = ()  # the variables of credentials that are not secret, like a key id

    @property
    def credential_names(self) -> list[str]:
        """The credentials to tell the user to check if the vendor refuses a request, signing secret first."""
        key_id = [] if self.public_credentials or self.scheme.key_id is None else ["the key id"]
        return [*self.secrets, *self.public_credentials, *key_id]

    def split_at_secrets(self, text: str) -> list[str]:
        """Split `text` at each secret that is sent with requests, such as a passphrase, so it can be hidden.

        The list alternates between plain text and the name of a secret's variable, like
        `["Bearer ", "API_TOKEN", ""]`. The signing secret is never sent, so it is not looked for.
        """
        names = {secret: name for name, secret in self.secrets.items() if name != self.secret_variable}
        if not names:
            return [text]
        # Match whole words only, or a short test credential might be found by chance inside a signature.
        pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pieces = re.split(rf"(?<![A-Za-z0-9])({pattern})(?![A-Za-z0-9])", text)
        return [names[piece] if at % 2 else piece for at, piece in enumerate(pieces)]

    def shown(self, text: str) -> str:
        return "".join(
            f"${piece}" if at % 2 else piece for at, piece in enumerate(self.split_at_secrets(text))
        )

    def shown_header(self, name: str, value: str) -> str:
        is_encoded = name.lower() in map(str.lower, self.scheme.encoded_credentials)
        return "<secret>" if is_encoded else self.shown(value)

    def shown_url(self, url: str) -> str:
        for name in self.scheme.encoded_credentials:
            url = re.sub(rf"(?<=[?&]{re.escape(name)}=)[^&\s]*", "<secret>", url)
        return self.shown(url)


def add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scheme", metavar="SCHEME", help="a name that `hmac-auth vendors` lists, or a template's .toml file")
    add("--env-file", metavar="FILE", help="read credentials from a .env file")
    add(
        "-O",
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of the scheme, like service=s3",
    )


def load_profile(arguments: argparse.Namespace) -> Profile:
    environ = Environment(arguments.env_file or None, how_to_give_a_file="--env-file .env")
    options = dict(map(_option, arguments.option))
    if secret := next((name for name in options if name in SECRET_ARGUMENTS), None):
        raise ConfigError(f"{secret} can't be an argument, where others can see it; use the environment")
    kinds = {name.replace("-", ""): kind for name, kind in SCHEMES.items()}
    if kind := kinds.get(arguments.scheme.lower().replace("-", "").replace("_", "")):
        check_names(options, options_of(kind), arguments.scheme)
        return _named(kind, options, environ)
    if arguments.scheme.lower().endswith(".toml") or os.path.isfile(arguments.scheme):
        scheme, variables = read_template(arguments.scheme, options, environ)
        return Profile(scheme, variables[0], _values_of(environ, variables))
    raise ConfigError(
        "unknown scheme; after the command comes a name from `hmac-auth vendors`, or a template's .toml file"
    )


def _named(kind: type[Scheme], options: dict[str, Any], environ: Environment) -> Profile:
    variables = {**kind.variables, **kind.optional_variables, **kind._variables_to_read(environ, options)}
    for name in variables.values():
        environ.check_pasting(name)
    try:
        scheme = kind.from_env(environ, **options)
    except ConfigError as error:
        raise ConfigError(_in_our_terms(str(error), variables, options_of(kind), options)) from None
    secret_variables = [variables[name] for name in kind.secret_arguments if name in variables]
    public_credentials = [
        variable
        for name, variable in variables.items()
        if name.endswith(("id", "key", "token")) and name not in (*kind.secret_arguments, *options)
    ]
    return Profile(
        scheme,
        secret_variables[0],
        _values_of(environ, secret_variables),
        environ.get(kind.base_url_variable, ""),
        list(_values_of(environ, public_credentials)),
    )


def _in_our_terms(error: str, variables: Mapping[str, str], known: list[str], given: Iterable[str]) -> str:
    """Reword an error so that it names the variable or the `-O` option instead of the Python argument."""
    terms = {name: f"-O {name}" for name in known} | {
        key: name for key, name in variables.items() if key not in given
    }
    error = re.sub(r"\b(\w+)='(\w+)'", r"-O \1=\2", error)
    # Only names with an underscore are replaced, because a name such as "secret" is also a plain word.
    return re.sub(r"\b[a-z]+(_[a-z]+)+\b", lambda word: terms.get(word[0], word[0]), error)


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ConfigError("an option is written NAME=VALUE, like -O service=s3")
    name = name.replace("-", "_")
    if name in _LIST_OPTIONS:
        return name, value.replace(",", " ").split()
    if name in ("window", "window_ahead", "timestamp_offset", "turn_timeout") and re.fullmatch(
        r"-?[0-9]{1,9}(\.[0-9]+)?", value
    ):
        return name, float(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def _values_of(environ: Environment, names: Iterable[str]) -> dict[str, str]:
    return {name: value for name in names if (value := environ.get(name))}
