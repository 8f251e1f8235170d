"""Runs a script or a module, and ends the process if it is about to reach beyond loopback."""

import os
import runpy
import sys

_LOCAL = (None, "127.0.0.1", "::1", "localhost")


def _stay_local(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in _LOCAL:
        # A server could swallow an exception, but the tests will notice that its process has gone.
        print(f"stopped before {event} to {host}", file=sys.stderr, flush=True)
        os._exit(70)


sys.addaudithook(_stay_local)
del sys.argv[0]
run = runpy.run_path if sys.argv[0].endswith(".py") else runpy.run_module
run(sys.argv[0], run_name="__main__")
