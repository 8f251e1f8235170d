"""Run a stand-in for the vendor on loopback."""

import argparse
import time
from contextlib import suppress

from .._core.errors import ConfigError
from ..testing import LocalVendor, ReceivedRequest
from .profiles import add_profile_arguments, load_profile
from .terminal import one_line


class _PrintingVendor(LocalVendor):
    """Prints a line for each request instead of storing it, so that memory does not grow over a long run."""

    def _record(self, request: ReceivedRequest) -> None:
        path = request.target.partition("?")[0]
        print(one_line(f"{request.method} {path} {request.status} {request.error or 'accepted'}"), flush=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_profile_arguments(parser)
    parser.add_argument("--port", type=int, default=0, help="default: any free one")
    parser.add_argument("--skew", type=float, default=0, metavar="SECONDS", help="how far its clock is ahead")


def run(arguments: argparse.Namespace) -> int:
    scheme = load_profile(arguments).scheme
    if not abs(arguments.skew) < 1e9:
        raise ConfigError("--skew must be a number of seconds, like 1200 or -1200")
    try:
        with (
            _PrintingVendor(scheme, skew=arguments.skew, port=arguments.port) as vendor,
            suppress(KeyboardInterrupt),
        ):
            print(f"{type(scheme).__name__} is listening on {vendor.url} (Ctrl-C stops it)", flush=True)
            while True:
                time.sleep(3600)  # on Windows, Ctrl-C ends a sleep, but not a wait for a lock or an event
    except (OSError, OverflowError) as error:
        raise ConfigError(
            f"can't listen on port {arguments.port} ({error}); pick another with --port"
        ) from None
    return 0
