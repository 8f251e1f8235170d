"""Real ASGI and WSGI servers. Each runs an app on loopback, in a thread, and gives its port."""

import asyncio
import socket
import threading
from contextlib import contextmanager
from wsgiref import simple_server

import hypercorn.asyncio
import uvicorn
import waitress
from werkzeug.serving import make_server


@contextmanager
def _in_thread(run, stop):
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


@contextmanager
def on_uvicorn(app):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="wsproto", loop="asyncio"))
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        _in_thread(lambda: server.run([listener]), lambda: setattr(server, "should_exit", True)),
    ):
        yield listener.getsockname()[1]


@contextmanager
def on_hypercorn(app):
    listener, config, stops = socket.create_server(("127.0.0.1", 0)), hypercorn.Config(), []
    port, config.bind, config.errorlog = listener.getsockname()[1], [f"fd://{listener.detach()}"], None

    async def until_stopped():
        while not stops:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    serving = hypercorn.asyncio.serve(app, config, shutdown_trigger=until_stopped)
    with _in_thread(lambda: asyncio.run(serving), lambda: stops.append(True)):
        yield port


@contextmanager
def on_werkzeug(app, **settings):
    server = make_server("127.0.0.1", 0, app, **settings)
    with _in_thread(lambda: server.serve_forever(0.01), server.shutdown):
        yield server.port


@contextmanager
def on_wsgiref(app):
    with (
        simple_server.make_server("127.0.0.1", 0, app) as server,
        _in_thread(lambda: server.serve_forever(0.01), server.shutdown),
    ):
        yield server.server_port


@contextmanager
def on_waitress(app, **settings):
    sockets, stopped = {}, threading.Event()
    server = waitress.create_server(app, map=sockets, host="127.0.0.1", port=0, threads=1, **settings)

    # `server.run` ends only when its sockets are closed, and another thread may then still be writing to one
    # of them.
    def serve():
        while not stopped.is_set():
            waitress.wasyncore.loop(timeout=0.01, map=sockets, count=1)
        server.task_dispatcher.shutdown()
        waitress.wasyncore.close_all(sockets)

    with _in_thread(serve, stopped.set):
        yield server.effective_port
