"""Reads a user's own signing rules (a `Template`) from a TOML file, with secrets from the environment."""

import inspect
import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any

from .._core.environment import Environment
from .._core.errors import ConfigError
from .._core.files import is_undecoded, not_utf8, read_settings
from .._retry.rejections import Rejection
from .._template.builtin_fields import BUILT_IN
from .._template.template import Template
from .terminal import say

_VARIABLE_SETTINGS = ("secret_env", "key_id_env", "secret_headers_env", "secret_fields_env")
# A line with more characters than this is refused if its TOML key has very many dots (`a.b.c...`), because
# tomllib's time and memory grow with the square of such a key's length.
_LONGEST_LINE = 4096

_FIELD_TABLES = ("fields", "secret_fields_env")
_HEADING = re.compile(r"""\s*(\[\[?)\s*["']?([\w-]+)["']?\s*(\]\]?)""")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*=""")
_COMMENT_OR_STRING = re.compile(
    "|".join(
        [
            r"#[^\n]*",
            r'"""(?:\\.|[^\\])*?"{3,5}',
            r"'''.*?'{3,5}",
            r'"(?:\\.|[^\\"])*+"',
            r"'[^']*'",
        ]
    ),
    re.DOTALL,
)


def read_template(path: str, options: dict[str, Any], environ: Environment) -> tuple[Template, list[str]]:
    """Build a `Template` from the TOML file at `path`, with `options` overriding the file's settings.

    Also return the names of the environment variables that hold its secrets. The first holds the signing
    secret.
    """
    lines = read_settings(path).split("\n")
    settings = _parsed(path, lines)
    _warn_of_misplaced_options(path, lines, settings)
    try:
        return _template(settings | options, environ)
    except ConfigError as error:
        raise ConfigError(f"{path}{_line_of(str(error), lines)}: {error}") from None


def _parsed(path: str, lines: list[str]) -> dict[str, Any]:
    for number, line in enumerate(lines, 1):
        if is_undecoded(line) and not line.lstrip().startswith("#"):
            raise ConfigError(not_utf8(f"{path}, line {number}"))
        if len(line) > _LONGEST_LINE and line.partition("=")[0].count(".") > 100:
            raise ConfigError(f"{path}, line {number}: the key is nested too deeply for a template")
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise ConfigError(f"{path} is nested too deeply for a template") from None
    except ValueError as error:
        raise ConfigError(
            f"{path} is not valid TOML: {error}; retype it there, with straight quotes"
        ) from None


def _warn_of_misplaced_options(path: str, lines: list[str], settings: dict[str, Any]) -> None:
    """Warn about each option that is written below a table's heading.

    TOML makes such a line a key of that table, so the option would silently stay unset.
    """
    options = {*options_of(Template), *Template.secret_arguments, *_VARIABLE_SETTINGS}
    own_fields_in_use = _fields_in(settings).difference(BUILT_IN)
    first_table_at, heading = 0, None
    for number, line in enumerate(_without_multiline_strings(lines), 1):
        if found := _HEADING.match(line):
            first_table_at, heading = first_table_at or number, found
        elif heading and (found := _KEY.match(line)) and (key := found[1]) in options:
            table = settings.get(heading[2])
            value = table.get(key) if isinstance(table, dict) else None
            holds_a_field = isinstance(value, str) and _fields_in(value)
            defines_a_field = heading[2] in _FIELD_TABLES and key in own_fields_in_use
            if not (holds_a_field or defines_a_field):
                # The warning does not quote the option's value, since it may be a secret.
                say(
                    f"warning: {path}, line {number}: `{key}` is below {''.join(heading.groups())}, so it is"
                    " a key of that table and does not set the option; to set the option, move the line"
                    f" above the first table, at line {first_table_at}"
                )


def _without_multiline_strings(lines: list[str]) -> list[str]:
    """Return the lines of valid TOML with multi-line strings blanked, so their text is not taken for keys."""
    text = _COMMENT_OR_STRING.sub(lambda found: "\n" * found[0].count("\n") or found[0], "\n".join(lines))
    return text.split("\n")


def _fields_in(setting: object) -> set[str]:
    """Return the name of each `{field}` in the setting's strings. A doubled brace is a literal brace."""
    return {
        name.strip()
        for text in _texts_in(setting)
        for name in re.findall(r"\{([^{}|]+)", text.replace("{{", ""))
    }


def _texts_in(setting: object) -> Iterator[str]:
    waiting = [setting]  # no recursion, since a dotted key can nest deeper than Python's stack
    while waiting:
        value = waiting.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, list):
            waiting += value


def _template(settings: dict[str, Any], environ: Environment) -> tuple[Template, list[str]]:
    if held := settings.keys() & Template.secret_arguments:
        name = min(held)
        raise ConfigError(f"{name} is refused: the file must hold no secret; name its variable in {name}_env")
    check_names(settings, [*options_of(Template), *_VARIABLE_SETTINGS], "a template")
    for name in ("message", "query" if "query" in settings else "headers"):
        if name not in settings:
            raise ConfigError(f"it has no `{name}`; a template needs that")
    secret = _variable("secret_env", settings.pop("secret_env", "HMAC_SECRET"))
    if key_id := settings.pop("key_id_env", None):
        settings["key_id"] = _value(environ, _variable("key_id_env", key_id))
    secrets = [secret]
    for option in ("secret_headers", "secret_fields"):
        table = settings.pop(f"{option}_env", {})
        names = {key: _variable(f"{option}_env", name) for key, name in _items(f"{option}_env", table)}
        settings[option] = {key: _value(environ, name) for key, name in names.items()}
        secrets += names.values()
    if "retry_on" in settings:
        settings["retry_on"] = _rules(settings["retry_on"])
    return Template.from_env(environ, secret=_value(environ, secret), **settings), secrets


def _items(setting: str, table: object) -> Iterable[tuple[str, object]]:
    if not isinstance(table, dict):
        raise ConfigError(f"{setting} must be a table, in which each value is the name of a variable")
    return table.items()


def _variable(setting: str, name: object) -> str:
    # Only an upper-case name is accepted. Otherwise a secret that was pasted here by mistake would be printed
    # in the error "the variable ... is not set".
    if isinstance(name, str) and re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        return name
    raise ConfigError(f"{setting} takes the name of a variable in capitals, like VENDOR_SECRET")


def _value(environ: Environment, name: str) -> str:
    environ.check_pasting(name)
    return environ.require(name)


def _rules(tables: object) -> list[Rejection]:
    if not isinstance(tables, list) or not all(
        isinstance(table, dict) and "reason" in table for table in tables
    ):
        raise ConfigError("write each rule as a [[retry_on]] table that has a reason")
    for table in tables:
        check_names(table, options_of(Rejection), "a rule")
    return [Rejection(**table) for table in tables]


def _line_of(error: str, lines: list[str]) -> str:
    """Guess which line of the TOML file `error` is about, and return text like `, line 3`, or else `""`.

    The guess is the line with the TOML key or the environment variable that `error` mentions first.
    """
    cause, found = error.partition(";")[0], []
    for number, line in enumerate(lines, 1):
        if match := re.match(r"""\s*\[*["']?([\w-]+)["']?\]*\s*(?:=\s*(?:["']([A-Z0-9_]+)["'])?|$)""", line):
            mentions = (
                re.search(rf"(?<![\w{{-]){re.escape(word)}(?![\w-])", cause)
                for word in match.groups()
                if word
            )
            found += [(mention.start(), number) for mention in mentions if mention]
    return f", line {min(found)[1]}" if found else ""


def options_of(kind: type[Any]) -> list[str]:
    """Return the names of a class's constructor arguments, except those that hold secrets."""
    secrets = getattr(kind, "secret_arguments", ())
    return [name for name in inspect.signature(kind).parameters if name not in secrets]


def check_names(given: Iterable[str], known: list[str], owner: str) -> None:
    for name in given:
        if name not in known:
            raise ConfigError(
                f"{owner} has no option {name!r}; its options are: {', '.join(known) or 'none'}"
            )
