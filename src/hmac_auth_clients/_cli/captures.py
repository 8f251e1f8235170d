"""Reads saved requests for `hmac-auth verify`, from raw HTTP, the output of `curl -v`, or a HAR file."""

import base64
import io
import json
import re
import string
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Any

from .._core.body import Body
from .._core.errors import ConfigError
from .._core.files import MIB, decoded, is_undecoded, is_wide, read_bytes
from .._core.request import to_bytes, to_text
from ..testing._framing import read_body
from .calls import CallArguments, parse_header

LARGEST_CAPTURE = 32 * MIB
_MOST_HEADERS = 1000

# `curl -v` starts its lines with a marker, such as `>` for a header that it sent. This matches any indent and
# `--trace-time` stamp before a marker, so that they can be removed. A marker can follow a carriage return as
# well as start a line, because curl's progress meter ends with one.
_CURL_MARGIN = re.compile(
    rb"(?:^|(?<=\r)) *+(?:\d\d:\d\d:\d\d\.\d++ )?(?=[<>*][ \r\n]|[{}] \[)", re.MULTILINE
)
_CURL_REQUEST = re.compile(rb"(?:^|\r)(?=> (?!CONNECT )[A-Z]+ \S+ HTTP/[\d.]+ *(?:\r|$))", re.MULTILINE)
_CURL_REMARK = re.compile(rb"\* |[{}] \[\d+ bytes data\]|[ \d.kMG]++(--|\d*):(--|\d\d):(--|\d\d) ")
_AGAIN = "capture it again byte for byte, or give the original body with --data @FILE"


@dataclass(frozen=True)
class Capture:
    """A request from a file, and any reason to doubt that its saved body is the body that was sent.

    `doubt` gives the reason, for the user. `is_wrong` means that the body is certainly not the original, so
    even a signature that matches would prove nothing.
    """

    call: CallArguments
    doubt: str | None = None
    is_wrong: bool = False


def read_captures(path: str, body: Body | None) -> list[Capture]:
    """Return each request in the file. If `body` is given, it replaces the body of each."""
    data = read_bytes(path, LARGEST_CAPTURE)
    was_text = is_wide(data)
    data = (to_bytes(decoded(data, path)) if was_text else data).removeprefix(b"\xef\xbb\xbf").lstrip()
    data = _with_line_feeds(data)
    try:
        if data.startswith(b"{") and b'"log"' in data:
            captures = [_from_har(request) for request in _har_requests(data)]
        elif _is_request_line(data.partition(b"\n")[0]):
            captures = [_from_http(data, was_text=was_text)]
        else:
            captures = [_from_curl(part) for part in _CURL_REQUEST.split(_CURL_MARGIN.sub(b"", data))[1:]]
        if not captures:
            raise ConfigError(
                "it must start with a request line, like POST /path HTTP/1.1,"
                " or be a HAR file or the output of curl -v"
            )
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return captures if body is None else [_with_body(capture.call, body) for capture in captures]


def _with_line_feeds(data: bytes) -> bytes:
    """Add line feeds to a request's head whose lines end in a bare carriage return. The body is kept."""
    head, _, body = data.partition(b"\r\r")
    if b"\n" in head or b"\r" not in head or not _is_request_line(head.partition(b"\r")[0]):
        return data
    return head.rstrip(b"\r").replace(b"\r", b"\r\n") + b"\r\n\r\n" + body


def _check_header_count(count: int) -> None:
    if count > _MOST_HEADERS:
        raise ConfigError(
            f"a request has over {_MOST_HEADERS:,} headers, which is the limit; check that an empty line"
            " comes before its body"
        )


def _with_body(call: CallArguments, body: Body) -> Capture:
    length = call.header("content-length")
    if length in (None, str(body.size)):
        return Capture(replace(call, body=body))
    doubt = (
        f"its Content-Length is {length} and --data has {body.size:,} bytes, so that is not the body that was"
        " sent; note that curl -d @FILE drops line breaks, and --data-binary keeps them"
    )
    return Capture(call, doubt, is_wrong=True)


def _is_request_line(line: bytes) -> bool:
    return re.fullmatch(rb"[A-Za-z-]+\s+(/\S*|\w+://\S+)(\s+HTTP/\S+)?\s*", line) is not None


def _from_http(data: bytes, *, was_text: bool) -> Capture:
    stream = io.BytesIO(data)
    method, url, *_ = to_text(stream.readline()).split()
    headers = []
    for number, text in enumerate(iter(lambda: stream.readline().strip(), b""), 2):
        _check_header_count(number - 1)
        try:
            headers.append(parse_header(to_text(text)))
        except ConfigError:
            raise ConfigError(
                f"line {number} of the request is no header;"
                " write 'Name: value', with an empty line before the body"
            ) from None
    call = CallArguments(method, url, headers, Body())
    length, coding = call.header("content-length"), call.header("transfer-encoding")
    if length is None and coding is None:
        call = replace(call, body=Body(stream.read()))
        return Capture(call, _doubt_with_no_length(call, was_text=was_text))
    try:
        content = read_body(stream, length, coding)
    except ValueError:
        doubt = "the body is shorter than its Content-Length or chunks say, so an editor may have changed it"
        return Capture(call, f"{doubt}; {_AGAIN}", is_wrong=True)
    call = replace(call, body=Body(content))
    if (rest := stream.read()).strip():
        return Capture(call, _wrong_length(content + rest, length))
    return Capture(call, _doubt_about_encoding(call))


def _from_curl(data: bytes) -> Capture:
    lines = iter(data.splitlines(keepends=True))
    sent = takewhile(bool, (line[1:].strip() for line in lines if line.startswith(b">")))
    head = list(islice(sent, _MOST_HEADERS + 2))
    _check_header_count(len(head) - 1)
    before_the_answer = takewhile(lambda line: not line.startswith(b"< "), lines)
    content = b"".join(line for line in before_the_answer if not _CURL_REMARK.match(line))
    declared = any(re.match(rb"(?i)content-length: *[1-9]|transfer-encoding:", line) for line in head)
    call = _from_http(b"\r\n".join([*head, b"", b""]), was_text=True).call
    if not declared:
        return Capture(call)
    if not content.strip():
        return Capture(call, "curl -v does not show the body that it sent; give it with --data @FILE", True)
    return _from_http(b"\r\n".join([*head, b"", content]), was_text=True)


def _har_requests(data: bytes) -> list[Any]:
    try:
        requests = [entry["request"] for entry in json.loads(data)["log"]["entries"]]
    except RecursionError:
        raise ConfigError("its JSON is nested too deeply for a HAR file") from None
    except (ValueError, LookupError, TypeError):
        raise ConfigError(
            "it looks like a HAR file, but is not whole JSON with log.entries; export it again"
        ) from None
    if not requests:
        raise ConfigError("this HAR file has no entries; export it again")
    return requests


def _from_har(request: Any) -> Capture:
    try:
        posted = request.get("postData") or {}
        text = posted.get("text") or ""
        content = (
            base64.b64decode(text) if posted.get("encoding") == "base64" else text.encode(errors="replace")
        )
        _check_header_count(len(request["headers"]))
        fields = [(each["name"], each["value"].strip(string.whitespace)) for each in request["headers"]]
        # A HAR file may list HTTP/2's pseudo-headers, such as `:path`, which only repeat the method and URL.
        headers = [field for field in fields if not field[0].startswith(":")]
        call = CallArguments(request["method"].upper(), request["url"].strip(), headers, Body(content))
    except ConfigError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ConfigError(
            "an entry of this HAR file lacks its method, URL or headers; export it again"
        ) from None
    size = request.get("bodySize")
    length = call.header("content-length") or (None if size in (None, -1, 0) else str(size))
    if length is None:
        return Capture(call, _doubt_with_no_length(call, was_text=True))
    if length == str(len(content)):
        return Capture(call)
    return Capture(call, _wrong_length(content, length) if content else f"the export has no body; {_AGAIN}")


def _wrong_length(content: bytes, declared: str | None) -> str:
    return (
        f"the body has {len(content):,} bytes where its Content-Length or chunks say {declared or 'fewer'},"
        f" so it was changed after it was sent, perhaps pretty-printed or serialised again; {_AGAIN}"
    )


def _doubt_with_no_length(call: CallArguments, *, was_text: bool) -> str | None:
    content = bytes(call.body).strip()
    if not content and call.method.upper() in ("POST", "PUT", "PATCH"):
        return f"it has no body and no Content-Length, so the body may have been left out; {_AGAIN}"
    if b"\n" in content or (was_text and not content.isascii()):
        return f"the body was saved as text and has no Content-Length, so it may have changed; {_AGAIN}"
    return _doubt_about_encoding(call)


def _doubt_about_encoding(call: CallArguments) -> str | None:
    content = bytes(call.body)
    if content.startswith((b"{", b"[")) and is_undecoded(to_text(content)):
        return f"the JSON is not UTF-8, so an editor may have saved it in another encoding; {_AGAIN}"
    return None
