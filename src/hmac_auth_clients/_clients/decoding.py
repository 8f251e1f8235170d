"""Decompressing the start of a response's body, so that we can read the vendor's error message.

The HTTP client's own decoder has no limit on its output, so a small hostile body could fill the memory.
"""

import importlib
import io
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import ModuleType

from .._core.deadlines import Caught
from .._retry.answers import INSPECTED_BYTES


def decoded_start(raw: bytes, content_encoding: str) -> bytes | None:
    """Decompress `raw` and return at most its first `INSPECTED_BYTES`. Return None if `raw` is corrupt."""
    for coding in reversed(content_encoding.lower().split(",")):
        if raw and (decode := _DECODERS.get(coding.strip())):
            with Caught() as caught:  # each compression library raises its own type of error
                raw = decode(raw[:INSPECTED_BYTES])
            if caught.error is not None:
                return None
    return raw[:INSPECTED_BYTES]


def _gzip(raw: bytes) -> bytes:
    return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(raw, INSPECTED_BYTES)


def _deflate(raw: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(raw, INSPECTED_BYTES)
    except zlib.error:  # some servers leave out the zlib wrapper (RFC 9110 §8.4.1.2)
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(raw, INSPECTED_BYTES)


def _brotli(raw: bytes) -> bytes:
    decoder = _first_installed("brotli", "brotlicffi").Decompressor()
    if hasattr(decoder, "can_accept_more_data"):  # version 1.2 and later can limit their output
        return bytes(decoder.process(raw, output_buffer_limit=INSPECTED_BYTES))
    start = b""
    # Older versions can't limit their output, so they are fed one byte at a time. One byte can complete at
    # most one block, which unpacks to at most 16 MiB.
    for at in range(len(raw)):
        start += decoder.process(raw[at : at + 1])[:INSPECTED_BYTES]
        if len(start) >= INSPECTED_BYTES:
            break
    return start


def _zstd(raw: bytes) -> bytes:
    library = _first_installed("compression.zstd", "backports.zstd", "zstandard")
    decoder = library.ZstdDecompressor()
    if library.__name__ == "zstandard":
        return bytes(decoder.stream_reader(io.BytesIO(raw)).read(INSPECTED_BYTES))
    return bytes(decoder.decompress(raw, INSPECTED_BYTES))


def _first_installed(*names: str) -> ModuleType:
    """Import and return the first of these modules that is installed.

    One of them should be, because an HTTP client asks for brotli or zstd only if it has a library to decode
    it.
    """
    for name in names[:-1]:
        with suppress(ImportError):
            return importlib.import_module(name)
    return importlib.import_module(names[-1])


_DECODERS: Mapping[str, Callable[[bytes], bytes]] = {
    "gzip": _gzip,
    "x-gzip": _gzip,
    "deflate": _deflate,
    "br": _brotli,
    "zstd": _zstd,
}
