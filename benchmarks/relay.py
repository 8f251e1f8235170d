"""A lean Bloonio on loopback, in a process of its own, so that the client is what gets measured."""

import asyncio
import hashlib
import hmac
import multiprocessing
import socket
import time
from contextlib import contextmanager, suppress
from email.utils import formatdate

from snippet import SECRET


def _bloonio(refuses_replays):
    seen = set()

    def judge(headers, body):
        timestamp, signature = headers["x-bloonio-timestamp"], headers["x-bloonio-signature"]
        message = f"{timestamp}.{hashlib.sha256(body).hexdigest()}"
        if signature != hmac.digest(SECRET.encode(), message.encode(), "sha256").hex():
            return 401, "invalid signature"
        if abs(int(timestamp) / 1000 - time.time()) > 30:
            return 401, "timestamp out of window"
        if signature in seen:
            return 401, "replay detected"
        if refuses_replays:
            seen.add(signature)
        return 200, "ok"

    return judge


async def _serve(listener, refuses_replays, answer):
    judge = _bloonio(refuses_replays)

    async def connection(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                lines = (await reader.readuntil(b"\r\n\r\n")).decode().lower().split("\r\n")[1:-2]
                headers = dict(line.split(": ", 1) for line in lines)
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                status, text = (200, answer) if answer else judge(headers, body)
                head = f"HTTP/1.1 {status} \r\nDate: {formatdate(usegmt=True)}\r\nContent-Length: {len(text)}"
                writer.write(f"{head}\r\n\r\n{text}".encode())
        writer.close()

    await (await asyncio.start_server(connection, sock=listener, backlog=1024)).serve_forever()


def _run(*arguments):
    asyncio.run(_serve(*arguments))


@contextmanager
def relay(*, refuses_replays=False, answer=None):
    """Yields the relay's URL. With `answer`, it checks nothing and gives every call a 200 with that body."""
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        process = multiprocessing.Process(target=_run, args=(listener, refuses_replays, answer), daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/relay"
        finally:
            process.kill()
            process.join()
