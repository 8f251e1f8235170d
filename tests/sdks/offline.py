"""Keeps SDKs off the network."""

import functools
import sys
from contextlib import contextmanager

_watches = []


class SocketOpened(BaseException):
    """Not an `Exception`, so that an SDK's retry loop lets it through."""


def _stays_at(address, event, arguments):
    if event == "socket.getaddrinfo":
        return (arguments[0], int(arguments[1] or 0)) == address
    return event == "socket.__new__" or (event == "socket.connect" and arguments[1] == address)


@functools.cache
def _install_hook():
    def hook(event, arguments):
        if not _watches or not event.startswith("socket.") or event == "socket.gethostname":
            return
        attempts, allowed = _watches[-1]
        if not (allowed and _stays_at(allowed, event, arguments)):
            attempts.append(event)
            raise SocketOpened(event)

    sys.addaudithook(hook)


@contextmanager
def offline(but_for=None):
    """Refuses every socket and name look-up, and fails at the end if a refusal was swallowed.

    `but_for` is the address of one server that may be called.
    """
    _install_hook()
    _watches.append((attempts := [], but_for))
    try:
        yield
    finally:
        _watches.pop()
    if attempts:
        raise SocketOpened(attempts[0])
