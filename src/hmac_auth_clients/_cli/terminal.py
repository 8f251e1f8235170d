"""Prints text from a server or a file safely, by escaping characters that could control the terminal."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator

# Control characters, and the marks that reorder text. A tab, a line feed and the CR of a CRLF are harmless.
_CONTROL = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]|\r(?!\n)"
)


def harmless(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    return harmless(text.replace("\r", "\\r").replace("\n", "\\n"))


def say(text: str) -> None:
    print(f"hmac-auth: {one_line(text)}", file=sys.stderr)


def for_a_terminal(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the chunks with control characters escaped, and add a final line feed if there is none."""
    last = "\n"
    for text in codecs.iterdecode(chunks, "utf-8", "backslashreplace"):
        yield harmless(last := text).encode()
    if not last.endswith("\n"):
        yield b"\n"
