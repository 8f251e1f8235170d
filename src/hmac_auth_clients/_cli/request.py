"""Send a signed call, and say why if it is rejected."""

import argparse
import itertools
import logging
import os
import re
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO

import httpx

from .._clients.httpx.auth import HttpxAuth
from .._core.body import SpooledBody
from .._core.errors import ConfigError
from .._core.log import log
from .._core.request import to_bytes, to_text
from .._core.settings import checked_seconds
from .._retry.answers import INSPECTED_BYTES
from .._signer.events import Event
from .advice import advise
from .calls import add_call_arguments, outgoing_call
from .profiles import Profile, add_profile_arguments, load_profile
from .terminal import for_a_terminal, one_line, say

_SIGNATURE_LIKE = re.compile(r"(?=[A-Za-z+/_%-]*\d)[A-Za-z0-9+/_%-]{27,}=*")
_CREDENTIAL_LIKE = re.compile(r"authorization|cookie|key|passphrase|secret|token", re.IGNORECASE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    add_call_arguments(parser)
    add = parser.add_argument
    add("-i", "--include", action="store_true", help="print the status line and headers too")
    add("-o", "--output", metavar="FILE", help="write the answer to a file")
    add("-v", "--verbose", action="store_true", help="show each request's and answer's headers, less secrets")
    add("-L", "--location", action="store_true", help="follow redirects")
    add("--cacert", metavar="FILE", help="trust the certificates in this PEM file")
    parser.set_defaults(retry=True)
    add("--no-retry", dest="retry", action="store_false", help="don't send again after a rejection")
    add(
        "--safe",
        dest="retry",
        action="store_const",
        const="safe",
        help="send again only if no copy can have passed",
    )
    add(
        "--timeout",
        type=float,
        default=30,
        metavar="SECONDS",
        help="for each wait on the network; default: 30",
    )


def run(arguments: argparse.Namespace) -> int:
    profile = load_profile(arguments)
    call = outgoing_call(arguments, profile)
    events: list[Event] = []
    # `advise` tells the user of refusals and clock corrections. The library's logged warnings would mostly
    # repeat that, so they are kept off standard error.
    log.addHandler(logging.NullHandler())
    client = httpx.Client(
        auth=HttpxAuth(profile.scheme, retry=arguments.retry, on_event=events.append),
        follow_redirects=arguments.location,
        timeout=checked_seconds("--timeout", arguments.timeout),
        verify=_trusting(arguments.cacert) if arguments.cacert else True,
        event_hooks={"response": [lambda response: _show(response, profile)] if arguments.verbose else []},
    )
    content = iter(call.body) if isinstance(call.body, SpooledBody) else bytes(call.body)
    headers = [(name.encode(), to_bytes(value)) for name, value in call.headers]
    try:
        # The `--output` file is opened before the request is sent. A request that moves money must not go out
        # if its response can't be saved.
        with (
            client,
            _output(arguments.output) as output,
            client.stream(call.method, call.url, headers=headers, content=content) as response,
        ):
            if output is not sys.stdout.buffer and os.path.isfile(arguments.output):
                # The file is emptied only once a response has come, so a failed call leaves it as it was.
                output.truncate(0)
            start = _copy(response, output, include=arguments.include)
    except (httpx.InvalidURL, UnicodeError):
        raise ConfigError("the URL is malformed; check its host, and escape what is not ASCII") from None
    except httpx.HTTPError as error:
        # Only a network error's or a timeout's text is shown, because a protocol error may quote our headers.
        detail = f" ({error})" if isinstance(error, httpx.NetworkError | httpx.TimeoutException) else ""
        cure = (
            "give its authority with --cacert" if "CERTIFICATE" in detail else "check the URL and the network"
        )
        say(f"the call failed with {type(error).__name__}{detail}; {cure}")
        return 1
    return advise(profile, response, start, events)


def _trusting(path: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=path)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ConfigError(f"can't use {path} for --cacert: {cause}") from None


@contextmanager
def _output(path: str | None) -> Iterator[BinaryIO]:
    try:
        with nullcontext(sys.stdout.buffer) if path in (None, "-") else open(str(path), "ab") as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ConfigError(f"can't write to {path or 'standard output'}: {error.strerror}") from None


def _copy(response: httpx.Response, output: BinaryIO, *, include: bool) -> bytes:
    """Write the response to `output` as it arrives. Return the start of its body, for `advise` to read."""
    start = bytearray()

    def body() -> Iterator[bytes]:
        for chunk in response.iter_bytes():
            start.extend(chunk[: INSPECTED_BYTES - len(start)])
            yield chunk

    head = [b"\r\n".join([*_head_of(response), b"", b""])] if include else []
    chunks = itertools.chain(head, body())
    for chunk in for_a_terminal(chunks) if output.isatty() else chunks:
        output.write(chunk)
        output.flush()
    return bytes(start)


def _head_of(response: httpx.Response) -> list[bytes]:
    status_line = f"{response.http_version} {response.status_code} {response.reason_phrase}"
    return [status_line.encode(), *(b"%s: %s" % field for field in response.headers.raw)]


def _show(response: httpx.Response, profile: Profile) -> None:
    request = response.request
    sent = [b"%s %s" % (request.method.encode(), request.url.raw_path), *map(b": ".join, request.headers.raw)]
    for mark, (first, *headers) in ((">", sent), ("<", _head_of(response))):
        path, question, query = to_text(first).partition("?")
        lines = [path + _SIGNATURE_LIKE.sub("<hidden>", profile.shown_url(question + query))]
        for name, _, value in (to_text(header).partition(": ") for header in headers):
            shown = profile.shown_url(profile.shown_header(name, value))
            hidden = shown == value and _CREDENTIAL_LIKE.search(name) and value != profile.scheme.key_id
            lines.append(f"{name}: {'<hidden>' if hidden else _SIGNATURE_LIKE.sub('<hidden>', shown)}")
        print(*(f"{mark} {one_line(line)}" for line in lines), mark, sep="\n", file=sys.stderr)
