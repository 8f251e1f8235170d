"""Print the headers of a signed call, and its body if signing changes that, or a curl command."""

import argparse
import base64
import os
import shlex
import sys

from .._core.body import Body
from .._core.errors import ConfigError
from .._core.files import MIB
from .._core.request import to_bytes, to_text
from .._schemes.signature import Message, Signature
from .._template.message import SecretPart
from .calls import CallArguments, Data, add_call_arguments, data_of, outgoing_call
from .profiles import Profile, add_profile_arguments, load_profile
from .terminal import say

# The most bytes that are printed for `--explain`, or embedded as a body in the `--curl` command.
_MOST_SHOWN = 4 * MIB


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    add_call_arguments(parser)
    parser.add_argument("--curl", action="store_true", help="print a whole curl command")
    parser.add_argument("--explain", action="store_true", help="show the exact signed string first")
    parser.add_argument("--timestamp", type=float, metavar="SECONDS", help="Unix seconds; default: now")
    parser.add_argument("--nonce", help="default: a random one, or the time if it must rise")


def run(arguments: argparse.Namespace) -> int:
    profile = load_profile(arguments)
    call = outgoing_call(arguments, profile)
    signature = profile.scheme.sign(
        call.method,
        call.url,
        call.body,
        headers=call.headers,
        timestamp=arguments.timestamp,
        nonce=arguments.nonce,
    )
    if not signature.parts:
        say("this path takes no signature, so none was made")
    lines = []
    if arguments.explain:
        if signature.canonical_request:
            lines += explained("Canonical request", [signature.canonical_request], profile)
        lines += explained("Signed string", signature.parts, profile)
    new_body = _new_body(call, signature)
    if arguments.curl:
        data = data_of(arguments) if new_body is None else Data(new_body)
        lines.append(_curl(call, signature, profile, data))
    else:
        lines += [f"{name}: {profile.shown_header(name, value)}" for name, value in signature.headers.items()]
        if signature.target:
            lines.append(f"# Send it to: {profile.shown_url(signature.url)}")
        elif signature.url.rstrip("/") != call.url.rstrip("/"):
            say(f"send it to exactly this URL: {signature.url}")
        if new_body is not None:
            lines += [f"# Send this body ({len(to_bytes(new_body))} bytes):", profile.shown(new_body)]
    sys.stdout.buffer.write(to_bytes("\n".join(lines) + "\n"))
    return 0


def _new_body(call: CallArguments, signature: Signature) -> str | None:
    """Return the body to send if the scheme has written into it, and otherwise None."""
    body = signature._written_body
    return None if body in (None, call.body.fingerprint) else to_text(body or b"")


def explained(title: str, parts: Message, profile: Profile) -> list[str]:
    """Return shell comment lines that show a signed message byte for byte, with secrets hidden.

    Unprintable bytes are escaped. A line feed is shown as its escape, and also starts a new line.
    """
    size = sum(part.size if isinstance(part, Body) else len(part) for part in parts)
    if size > _MOST_SHOWN:
        return [f"# {title} ({size} bytes): too long to show"]
    text = profile.shown(
        to_text(b"".join(b"<secret>" if isinstance(part, SecretPart) else bytes(part) for part in parts))
    )
    visible = ["".join(map(_visible, line)) for line in text.split("\n")]
    return [
        f"# {title} ({size} bytes):",
        *(f"#   {line}\\n" for line in visible[:-1]),
        f"#   {visible[-1]}",
    ]


def _visible(character: str) -> str:
    if character.isprintable() and character != "\\":
        return character
    return repr(to_bytes(character))[2:-1]


def _quoted(text: str, profile: Profile) -> str:
    pieces = enumerate(profile.split_at_secrets(text))
    return "".join(f'"${piece}"' if at % 2 else shlex.quote(piece) for at, piece in pieces if piece)


def _curl(call: CallArguments, signature: Signature, profile: Profile, data: Data | None) -> str:
    if names := profile.scheme.encoded_credentials:
        raise ConfigError(
            f"--curl would print the credential that is encoded in {', '.join(sorted(names))};"
            " send the call with `hmac-auth request`"
        )
    method = "--head" if call.method == "HEAD" else f"-X {shlex.quote(call.method)}"
    parts = [f"curl --globoff --path-as-is {method} {_quoted(signature.url, profile)}"]
    ours = {name.lower() for name in signature.headers}
    if _new_body(call, signature) is not None:
        ours.add("content-length")  # curl counts the new body itself
    for name, value in [
        *(field for field in call.headers if field[0].lower() not in ours),
        *signature.headers.items(),
    ]:
        parts.append(f"-H {_quoted(f'{name}: {value}' if value else f'{name};', profile)}")
    if data and data.path is None:
        parts.append(f"--data-raw {shlex.quote(data.text)}")
    elif data and _can_be_read_again(path := os.path.expanduser(data.path or "")):
        parts.append(f"--data-binary {shlex.quote('@' + path)}")
    # The body came from a pipe, so curl can't read it again, and it may hold bytes that a shell argument
    # can't. So the command carries the body in base64.
    elif data:
        if call.body.size > _MOST_SHOWN:
            raise ConfigError(
                f"a body of over {_MOST_SHOWN // MIB} MiB can't go in a command; save it, and use @FILE"
            )
        parts[0] = f"echo {shlex.quote(base64.b64encode(bytes(call.body)).decode())} | base64 -d | {parts[0]}"
        parts.append("--data-binary @-")
    return " \\\n  ".join(parts)


def _can_be_read_again(path: str) -> bool:
    return path != "-" and os.path.isfile(path) and not os.path.abspath(path).startswith(("/dev/", "/proc/"))
