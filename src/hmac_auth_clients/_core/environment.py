"""Where `from_env` finds its variables: the environment, a mapping, or a .env file."""

import io
import os
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any, cast

from dotenv.parser import parse_stream

from .errors import ConfigError
from .files import FilePath, is_undecoded, not_utf8, read_settings
from .settings import revealed
from .tracebacks import holds_secrets

Source = Mapping[str, str | None] | FilePath | None

_CURLY_QUOTES = "\u2018\u2019\u201c\u201d"
_MOST_SPACES = 1000
_LINE_START = r"(?m)^[^\w#\n]*(?:(?:export|set)\s+|\$env:)?([A-Za-z_]\w*)"


class Environment(Mapping[str, str]):
    """The variables that `from_env` reads, with white space stripped from each value.

    A value in a .env file overrides the value in the process's environment. A line of the file that can't be
    read is an error only when its variable is asked for.
    """

    def __init__(self, source: Source, *, how_to_give_a_file: str = "from_env('.env')") -> None:
        self._problems: dict[str, str] = {}
        self._places: dict[str, str] = {}
        self._cure = f"set it to the value from the vendor, or read a .env file with {how_to_give_a_file}"
        self._values: ChainMap[str, str | None]  # the .env file's values go in the first map
        if isinstance(source, str | os.PathLike):
            _check_is_a_path(source)
            self._values = ChainMap({}, cast(Any, os.environ))
            self._cure = f"add it to {source}, as NAME=value"
            self._read_file(source)
        elif source is None or isinstance(source, Mapping):
            self._values = ChainMap(cast(Any, os.environ if source is None else source))
        else:
            raise ConfigError("from_env takes the path of a .env file, or a mapping of variables")

    def __getitem__(self, name: str) -> str:
        if name in self._problems:
            raise ConfigError(self._problems[name])
        # The user's mapping may come from python-dotenv's `dotenv_values`, which gives None for a line with
        # no `=`. Such a variable counts as not set.
        if (value := self._values[name]) is None:
            raise KeyError(name)
        # The cast only satisfies the type checker. If the user's mapping holds a secret as bytes, it is
        # returned as bytes.
        return cast(str, revealed(value)).strip()

    def __iter__(self) -> Iterator[str]:
        return (
            name for name, value in self._values.items() if value is not None and name not in self._problems
        )

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def is_in_the_file(self, name: str) -> bool:
        return name in self._places

    def require(self, name: str) -> str:
        if value := self.get(name):
            return value
        if name in self._places:
            raise ConfigError(f"{self._places[name]}: {name} is empty; set it to the value from the vendor")
        raise ConfigError(f"the variable {name} is {'not set' if value is None else 'empty'}; {self._cure}")

    def check_pasting(self, name: str) -> None:
        """Raise if the variable has curly quotes or an invisible character.

        A word processor or a chat program can add these to pasted text. They would become part of the key,
        and every signature would then fail with no visible cause.
        """
        if (value := self.get(name)) and _was_pasted(value):
            raise ConfigError(_pasted(name))

    def _read_file(self, path: FilePath) -> None:
        # We call python-dotenv's parser directly, because `dotenv_values` skips a bad line in silence, and
        # expands a `${...}` in a secret.
        for binding in parse_stream(io.StringIO(_text_of(path))):
            text, first_line = binding.original
            for joined in re.finditer(r"\ufeff(?:export )?(\w+) *=", text):
                self._problems[joined[1]] = (
                    f"{path}: {joined[1]} is in the middle of a line, where two files were joined; add a line"
                    " break before it"
                )
            if binding.key and binding.value is not None:
                self._take(
                    binding.key, binding.value, _place(path, first_line, text[: text.find(binding.key)])
                )
                continue
            # This text gave no value, so record a problem for each variable that it names. It can name
            # several, because after an unclosed quote the parser takes the following lines as part of the
            # same entry.
            for start in re.finditer(_LINE_START, text):
                name, place = start[1], _place(path, first_line, text[: start.start(1)])
                if name not in self._places:
                    self._problems[name] = (
                        f"{place}: can't read {name}; write NAME=value, and close any quote there or above"
                    )

    def _take(self, name: str, value: str, place: str) -> None:
        self._values[name], self._places[name] = value, place
        self._problems.pop(name, None)
        if is_undecoded(value):
            self._problems[name] = not_utf8(place)
        elif value.strip() and _was_pasted(value.strip()):
            self._problems[name] = f"{place}: {_pasted(name)}"


def _text_of(path: FilePath) -> str:
    # Where two files were joined, the second one's byte-order mark is at the start of a line.
    text = re.sub("(?m)^\ufeff+", "", read_settings(path))
    # python-dotenv takes quadratic time over a run of spaces.
    if gap := re.search(rf"(?<![^\S\n])[^\S\n]{{{_MOST_SPACES + 1}}}", text):
        place = _place(path, 1, text[: gap.start()])
        raise ConfigError(f"{place}: over {_MOST_SPACES:,} spaces in a row, which is the limit; remove them")
    return text


def _place(path: FilePath, first_line: int, text_before: str) -> str:
    line = first_line + text_before.count("\n")
    return f"{path}, line {line}"


def _check_is_a_path(source: FilePath) -> None:
    """Raise unless `source` looks like a path or exists.

    Later errors quote the path. That would leak a secret if the user had passed the secret itself, or the
    text of a .env file, by mistake.
    """
    path = os.fspath(source)
    if not (
        re.fullmatch(r"-|[^=\n]*(env[^=\n]*|\.\w{1,5})", path) or os.path.exists(os.path.expanduser(path))
    ):
        raise ConfigError("there is no such file; give the path of a .env file, and not its text or a secret")


def _was_pasted(value: str) -> bool:
    return value[0] in _CURLY_QUOTES or not value.isprintable()


def _pasted(name: str) -> str:
    return f"{name} has curly quotes, a line break or an invisible character; type it again without"


def environment_of(source: Source) -> Environment:
    return source if isinstance(source, Environment) else Environment(source)


@holds_secrets
def read_env(path: FilePath | None = None) -> Mapping[str, str]:
    """Return the variables that `from_env(path)` would see: the environment, overridden by the .env file.

    Give the result to `from_env`, and read your other settings from it too, so that they all come from one
    place.
    """
    return Environment(path, how_to_give_a_file="read_env('.env')")
