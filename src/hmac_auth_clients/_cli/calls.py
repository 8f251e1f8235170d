"""Reads an HTTP request from the command line, where it is written with curl's flags."""

import argparse
import json
import os
import string
from dataclasses import dataclass, field, replace

from .._core.body import CHUNK, Body, Spool
from .._core.errors import BodyTooLarge, ConfigError
from .._core.files import MIB, opened, too_large
from .._core.settings import HEADER_NAME
from .._core.urls import parse_origin, split_url
from .profiles import Profile

LARGEST_BODY = 2048 * MIB


@dataclass(frozen=True)
class CallArguments:
    """An HTTP request that the user has written on the command line, or saved in a file."""

    method: str
    url: str
    headers: list[tuple[str, str]] = field(repr=False)
    body: Body

    def header(self, name: str) -> str | None:
        return next((value for key, value in self.headers if key.lower() == name), None)


@dataclass(frozen=True, repr=False)
class Data:
    """The value of a flag such as `--data`: the body's text, or the path of a file that holds the body."""

    text: str
    path: str | None = None
    is_json: bool = False


def _data(text: str) -> Data:
    return Data(text, text[1:] if text.startswith("@") else None)


def add_call_arguments(parser: argparse.ArgumentParser, metavar: str = "[METHOD] URL") -> None:
    add = parser.add_argument
    add(
        "words",
        nargs="*",
        metavar=metavar,
        help="with no method, it is POST if there is a body and GET if not",
    )
    add("-X", "--request", metavar="METHOD", help="the method")
    add("--url", help=argparse.SUPPRESS)
    add("-H", "--header", action="append", default=[], metavar="'NAME: VALUE'", help="add a header")
    for flags, read, explanation in [
        (("-d", "--data", "--data-binary"), _data, "the body; @FILE or @- reads it byte for byte"),
        (("--data-raw",), Data, "the body, even if it starts with @"),
        (("--json",), lambda text: replace(_data(text), is_json=True), "like --data, with JSON's headers"),
    ]:
        add(*flags, dest="data", action="append", type=read, metavar="DATA", help=explanation)
    # These flags are common in pasted curl commands. They are accepted and ignored, because they ask for what
    # we do anyway.
    add("-s", "--silent", "-S", "--show-error", "--compressed", action="store_true", help=argparse.SUPPRESS)


def words_of(arguments: argparse.Namespace) -> list[str]:
    """Return the positional arguments, normally `[METHOD] URL`, without the `curl` of a pasted command."""
    words: list[str] = [*arguments.words, *([arguments.url] if arguments.url else [])]
    return words[1:] if words and words[0].lower() in ("curl", "curl.exe") else words


def data_of(arguments: argparse.Namespace) -> Data | None:
    if len(arguments.data or ()) > 1:
        raise ConfigError("a body is given more than once; join the parts into one --data")
    data: Data | None = arguments.data[0] if arguments.data else None
    return data


def outgoing_call(arguments: argparse.Namespace, profile: Profile) -> CallArguments:
    """Return the call to send, completed with a whole URL and, if it has a body, a Content-Type."""
    call = written_call(arguments, LARGEST_BODY)
    url = call.url
    if url.startswith("/") and profile.scheme.base_url_variable:
        if not profile.base_url:
            raise ConfigError(
                f"a bare path needs {profile.scheme.base_url_variable}; set that, or give the whole URL"
            )
        url = profile.base_url.rstrip("/") + url
    origin = parse_origin(split_url(url)[0])
    if origin.scheme not in ("http", "https") or not origin.host:
        culprit = "the URL" if url == call.url else profile.scheme.base_url_variable
        raise ConfigError(f"{culprit} must start with http:// or https://, and have a valid host and port")
    typed = (
        [("Content-Type", _content_type(call.body))]
        if call.body.size and not call.header("content-type")
        else []
    )
    # Any Content-Length is corrected, because a pasted curl command may carry the length of a body that has
    # since been edited.
    headers = [
        (name, str(call.body.size) if name.lower() == "content-length" else value)
        for name, value in call.headers
    ]
    return replace(call, url=url, headers=headers + typed)


def written_call(arguments: argparse.Namespace, largest_body: int) -> CallArguments:
    words, data = words_of(arguments), data_of(arguments)
    if not 1 <= len(words) <= 2:
        raise ConfigError(
            "give one URL, with or without a method before it; put quotes around any with spaces"
        )
    *methods, url = [arguments.request, *words] if arguments.request else words
    if not all(map(HEADER_NAME.fullmatch, methods)):
        raise ConfigError("the method must be one word, like POST; it comes before the URL")
    if len({method.upper() for method in methods}) > 1:
        raise ConfigError("-X and the word before the URL give two methods; drop one")
    method = methods[0].upper() if methods else "POST" if data else "GET"
    call = CallArguments(method, url, [*map(parse_header, arguments.header)], body_of(data, largest_body))
    defaults = ("Content-Type", "Accept") if data and data.is_json else ()
    added = [(name, "application/json") for name in defaults if call.header(name.lower()) is None]
    return replace(call, headers=call.headers + added)


def body_of(data: Data | None, limit: int) -> Body:
    """Return the body that `data` gives. A large body is kept in a temporary file."""
    if data is None or data.path is None:
        return Body(os.fsencode(data.text) if data else b"")
    if os.path.isfile(data.path) and os.path.getsize(data.path) > limit:
        raise too_large(data.path, limit)
    try:
        with opened(data.path) as file, Spool(limit, ()) as spool:
            return spool.collect(iter(lambda: file.read(CHUNK), b""))
    except BodyTooLarge:
        raise too_large(data.path, limit) from None


def parse_header(line: str) -> tuple[str, str]:
    name, colon, value = line.partition(":")
    # Only ASCII whitespace is stripped. A Unicode space is part of the value, which the signature may cover.
    value = value.strip(string.whitespace)
    if not colon or not HEADER_NAME.fullmatch(name) or any(mark in value for mark in "\r\n\0"):
        raise ConfigError("a header is written on one line as 'Name: value'")
    return name, value


def _content_type(body: Body) -> str:
    try:
        if body.size <= MIB:
            json.loads(bytes(body))
        elif not next(iter(body)).lstrip().startswith((b"{", b"[")):  # too large to parse, so go by its start
            raise ValueError
    except ValueError:
        return "application/x-www-form-urlencoded"  # as curl does
    except RecursionError:
        raise ConfigError(
            "the body is nested too deeply to tell if it is JSON; give -H 'Content-Type: ...'"
        ) from None
    return "application/json"
