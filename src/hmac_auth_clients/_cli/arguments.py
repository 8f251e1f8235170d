"""Parsing the command line. An error names a flag but never a value, which may be a misplaced secret."""

import argparse
import re
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import NoReturn

from .. import __version__

_FLAG = re.compile(r"--[a-z][a-z0-9.-]{0,30}(?==|$)|-[A-Za-z0-9#]")
_FOR_A_CREDENTIAL = re.compile(r"^-u$|user|secret|key|token|pass|tenant")
_CREDENTIALS = " (credentials come from the environment or --env-file)"
_ECHOED_VALUE = re.compile(
    r"(invalid \w+ value|invalid choice|ignored explicit argument|ambiguous option)\b.*", re.DOTALL
)


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line and omit the argument's value, which may be a misplaced secret."""

    def error(self, message: str) -> NoReturn:
        message = _ECHOED_VALUE.sub(r"\1", message)
        self.exit(2, f"hmac-auth: {message}; see {self.prog} --help\n")


def parse(argv: Sequence[str], commands: Mapping[str, ModuleType]) -> tuple[ModuleType, argparse.Namespace]:
    if not argv or argv[0] not in commands:
        _overview(commands).parse_known_args(argv[:1])  # it prints help, the version or an error, and exits
    command = commands[argv[0]]
    parser = _parser_of(argv[0], command)
    # Options and positional arguments are parsed intermixed, because curl allows flags between them.
    arguments, refused = parser.parse_known_intermixed_args(
        [flag for word in argv[1:] for flag in _unclustered(word)]
    )
    for word in refused:
        if flag := _FLAG.match(word):
            parser.error(
                f"{flag[0]} is not an option{_CREDENTIALS if _FOR_A_CREDENTIAL.search(flag[0]) else ''}"
            )
    if refused:
        parser.error(f"there is an extra argument{_CREDENTIALS}")
    return command, arguments


def _unclustered(word: str) -> list[str]:
    """Split combined flags, such as `-sk` into `-s -k`, so that an error can name the unknown flag."""
    cluster = re.fullmatch(r"(-[sSivL]++)([A-Za-z].*)", word, re.DOTALL)
    return [cluster[1], f"-{cluster[2]}"] if cluster else [word]


def _overview(commands: Mapping[str, ModuleType]) -> _Parser:
    parser = _Parser(prog="hmac-auth", description="Send, sign and debug HMAC-signed HTTP calls.")
    parser.add_argument("--version", action="version", version=f"hmac-auth {__version__}")
    listed = parser.add_subparsers(required=True, metavar="|".join(commands))
    for name, command in commands.items():
        listed.add_parser(name, help=command.__doc__)
    return parser


def _parser_of(name: str, command: ModuleType) -> _Parser:
    parser = _Parser(prog=f"hmac-auth {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    return parser
