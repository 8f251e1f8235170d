"""The things that we need from aiohttp, and for which it has no public API.

`tests/clients/test_internals.py` checks that each one still works.
"""

import warnings
from collections.abc import Iterable

from aiohttp import ClientRequest, ClientResponse
from aiohttp.payload import Payload
from aiohttp.tracing import Trace


def traces_of(request: ClientRequest) -> list[Trace]:
    """Return the request's list of traces, the only object that a request shares with its redirects.

    We need it because aiohttp does not tell a middleware whether a request is a redirect or a new call.
    """
    return request._traces


def set_history(response: ClientResponse, history: Iterable[ClientResponse]) -> None:
    """Set `response.history`, so that it can list a response that caused a retry, as well as redirects."""
    response._history = tuple(history)


def unread(response: ClientResponse, start: bytes) -> None:
    """Put `start` back at the front of the body, so that the user can read the body from its first byte.

    aiohttp has deprecated `unread_data`, but offers nothing to replace it.
    """
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        response.content.unread_data(start)


def describe_payload(payload: Payload, size: int) -> None:
    """Give a payload its size, and mark it as needing no closing, as aiohttp's own payloads do."""
    payload._size = size
    payload._autoclose = True
