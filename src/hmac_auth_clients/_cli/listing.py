"""List the schemes by name, with their variables."""

import argparse

from .profiles import SCHEMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing, because this command takes no arguments."""


def run(arguments: argparse.Namespace) -> int:
    width = max(map(len, SCHEMES))
    for name, kind in sorted(SCHEMES.items()):
        optional = (f"[{variable}]" for variable in kind.optional_variables.values())
        print(name.ljust(width), *kind.variables.values(), *optional)
    return 0
