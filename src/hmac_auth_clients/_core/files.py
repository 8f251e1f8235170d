"""Reads files that people edit by hand, whatever encoding and line endings their editor used."""

import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO

from .errors import ConfigError

MIB = 1024**2
LARGEST_SETTINGS = MIB  # the size limit of a .env file, or of a TOML file that defines a `Template`

FilePath = str | os.PathLike[str]


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Open a file to read its bytes, or standard input if `path` is `-`."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(os.path.expanduser(path), "rb") as file:
            yield file
    except OSError as error:
        raise ConfigError(f"can't read {path}: {error.strerror}; check the path") from None


def read_bytes(path: FilePath, limit: int) -> bytes:
    with opened(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise too_large(path, limit)
    return data


def too_large(path: FilePath, limit: int) -> ConfigError:
    return ConfigError(f"{path} is over the limit of {limit // MIB:,} MiB; check that it is the right file")


def is_wide(data: bytes) -> bool:
    """Return whether `data` is UTF-16 or UTF-32, with or without a byte-order mark."""
    return not json.detect_encoding(data).startswith("utf-8")


def decoded(data: bytes, path: FilePath) -> str:
    """Decode a file's bytes as UTF-8, UTF-16 or UTF-32, whichever they appear to be.

    Invalid UTF-8 becomes lone surrogates instead of raising, so that a bad byte spoils only its own line.
    `is_undecoded` finds such lines.
    """
    try:
        return data.decode(json.detect_encoding(data), "surrogateescape").lstrip("\ufeff")
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is broken UTF-16, or mixes encodings; save it as UTF-8") from None


def read_settings(path: FilePath) -> str:
    """Return the text of a .env or TOML file, with every line ending changed to a line feed."""
    text = decoded(read_bytes(path, LARGEST_SETTINGS), path).rstrip("\x1a")
    if "\0" in text:  # as when PowerShell's >> adds UTF-16 to a UTF-8 file
        raise ConfigError(f"{path} has NUL bytes, so it may mix encodings; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_undecoded(text: str) -> bool:
    return re.search("[\udc80-\udcff]", text) is not None


def not_utf8(place: str) -> str:
    return f"{place}: the text is not UTF-8 or UTF-16; save the file as UTF-8"
