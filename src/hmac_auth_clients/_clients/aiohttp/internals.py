"""The things that we need from aiohttp, and for which it has no public API.

`tests/clients/test_internals.py` checks that each one still works.
"""

import warnings
from collections.abc import Iterable

from aiohttp import ClientRequest, ClientResponse
from aiohttp.tracing import Trace


def traces_of(request: ClientRequest) -> list[Trace]:
    """Return the request's list of traces, which is the only object that all the hops of a call share.

    We need it because aiohttp does not tell a middleware which call a hop belongs to.
    """
    return request._traces


def set_history(response: ClientResponse, history: Iterable[ClientResponse]) -> None:
    """Set `response.history`. aiohttp lists only the redirects there, and we add the rejection."""
    response._history = tuple(history)


def unread(response: ClientResponse, start: bytes) -> None:
    """Put `start` back at the front of the body, so that the user can read the body from its first byte.

    aiohttp has deprecated `unread_data`, but offers nothing to replace it.
    """
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        response.content.unread_data(start)
