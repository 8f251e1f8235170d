"""A lean server on loopback, in a process of its own, so that the client is what gets measured."""

import asyncio
import hashlib
import hmac
import multiprocessing
import socket
import time
from contextlib import contextmanager, suppress
from email.utils import formatdate

from snippet import SECRET


class _Bloonio:
    def __init__(self, refuses_replays):
        self.refuses_replays, self.seen = refuses_replays, set()

    async def __call__(self, headers, body):
        timestamp, signature = headers["x-bloonio-timestamp"], headers["x-bloonio-signature"]
        message = f"{timestamp}.{hashlib.sha256(body).hexdigest()}"
        if signature != hmac.digest(SECRET.encode(), message.encode(), "sha256").hex():
            return 401, "invalid signature"
        if abs(int(timestamp) / 1000 - time.time()) > 30:
            return 401, "timestamp out of window"
        if signature in self.seen:
            return 401, "replay detected"
        if self.refuses_replays:
            self.seen.add(signature)
        return 200, "ok"


async def _serve(listener, answer):
    async def connection(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                lines = (await reader.readuntil(b"\r\n\r\n")).decode().split("\r\n")[1:-2]
                headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                status, text = await answer(headers, body)
                head = f"HTTP/1.1 {status} \r\nDate: {formatdate(usegmt=True)}\r\nContent-Length: {len(text)}"
                writer.write(f"{head}\r\n\r\n{text}".encode())
        writer.close()

    await (await asyncio.start_server(connection, sock=listener, backlog=1024)).serve_forever()


def _run(listener, answer):
    asyncio.run(_serve(listener, answer))


@contextmanager
def serving(answer):
    """Yields the URL. `answer` is awaited with each request's headers and body, for a status and a text."""
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        process = multiprocessing.Process(target=_run, args=(listener, answer), daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.kill()
            process.join()


def relay(*, refuses_replays):
    return serving(_Bloonio(refuses_replays))
