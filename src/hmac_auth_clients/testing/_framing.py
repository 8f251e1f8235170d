"""Reads an HTTP/1.1 body, from `LocalVendor`'s socket or from a request that was saved in a file."""

import io


def read_body(stream: io.BufferedIOBase, content_length: str | None, transfer_encoding: str | None) -> bytes:
    """Read a body by its Content-Length or its chunks. Raise `ValueError` if it is short or badly framed."""
    if "chunked" not in (transfer_encoding or "").lower():
        return _read_exactly(stream, int(content_length or 0))
    chunks = []
    while size := int(stream.readline().partition(b";")[0], 16):
        chunks.append(_read_exactly(stream, size))
        stream.readline()
    # Skip any trailer headers after the last chunk, or they would be read as the start of the next request.
    while stream.readline().strip():
        pass
    return b"".join(chunks)


def _read_exactly(stream: io.BufferedIOBase, size: int) -> bytes:
    data = bytearray()
    while len(data) < size and (chunk := stream.read(min(size - len(data), 1 << 20))):
        data += chunk
    if len(data) != size:
        raise ValueError("the body is shorter than declared")
    return bytes(data)
