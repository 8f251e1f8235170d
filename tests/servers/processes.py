"""Starts servers on loopback, and stops them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

HERE = Path(__file__).parent
PROGRAMS = HERE / "programs"
HOST = "127.0.0.1"

# Each of these commands takes a program and its arguments. It ends the program at any outside connection.
PYTHON = [sys.executable, PROGRAMS / "offline.py"]
NODE = ["node", "--require", PROGRAMS / "offline.cjs"]

_SECONDS_TO_START = 90
_NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
    {sites}
}}
"""


def free_ports(count):
    """The sockets stay open until every port is chosen, so that no port is chosen twice."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class Servers(ExitStack):
    """The processes of one test file, which share a scratch folder. Leaving the context stops them all."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self._logs = {}

    def start(self, *command, **variables):
        # A server inherits only PATH, so that it sees none of the developer's proxies or credentials.
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "DO_NOT_TRACK": "1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        log = self.folder / f"server-{len(self._logs)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [str(each) for each in command],
                env=environment | variables,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        self._logs[process] = log
        self.callback(self._stop, process)

    def start_nginx(self, sites):
        settings = self.folder / "nginx.conf"
        settings.write_text(_NGINX.format(sites=sites))
        self.start("nginx", "-e", "stderr", "-p", self.folder, "-c", settings)

    def wait_for(self, *ports):
        deadline = time.monotonic() + _SECONDS_TO_START
        while not all(map(_is_listening, ports)):
            if time.monotonic() > deadline or any(each.poll() is not None for each in self._logs):
                logs = "\n".join(log.read_text(errors="replace") for log in self._logs.values())
                raise RuntimeError(f"a server did not start:\n{logs}")
            time.sleep(0.05)

    def _stop(self, process):
        status = process.poll()
        # A server's data is all scratch, so it needs no orderly exit. The group includes any workers.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if status is not None:
            log = self._logs[process].read_text(errors="replace")
            raise RuntimeError(f"a server ended early, with status {status}:\n{log[-4000:]}")


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
