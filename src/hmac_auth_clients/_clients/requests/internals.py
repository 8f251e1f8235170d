"""The things that we need from requests and urllib3, and for which they have no public API.

`tests/clients/test_internals.py` checks that each one still works.
"""

import functools
from typing import Any

import urllib3.connection
from requests import PreparedRequest, Response
from urllib3 import HTTPResponse

# niquests installs urllib3-future, a fork that then takes urllib3's place for requests too. Its package has
# urllib3's name, so it is recognised by a class that only the fork has.
IS_URLLIB3_FUTURE = hasattr(urllib3, "HttpVersion")


def set_class(request: PreparedRequest, kind: type[PreparedRequest]) -> None:
    """Change a request's class in place.

    An auth can't simply return an object of a subclass, because requests copies that object's attributes to
    the original request and then discards it.
    """
    request.__class__ = kind


def forget_body_position(request: PreparedRequest) -> None:
    """Make requests forget the position of the file that the body was read from.

    We have replaced the file with its contents. Without this, requests would try to rewind the body on a 307,
    and raise `UnrewindableBodyError`.
    """
    request._body_position = None


def is_read(response: Response) -> bool:
    """Return whether a mock or a cache has already read the body, so that `response.raw` has nothing left."""
    return response._content_consumed


def set_content(response: Response, content: bytes) -> None:
    """Set a response's body, so that the user can still read it after we have closed it to send a retry."""
    vars(response).update(_content=content, _content_consumed=True)


def cookie_source(raw: HTTPResponse) -> Any:
    """Return the http.client response inside `raw`.

    requests reads cookies from that object, so whatever replaces `response.raw` must hold it too.
    """
    return raw._original_response


def fileno_of(raw: HTTPResponse) -> int:
    """Return the descriptor of the socket that a response is read from.

    On urllib3-future, `raw.fileno()` fails, and only the response's connection knows the socket.
    """
    connection: Any = raw.connection
    return int(connection.sock.fileno()) if IS_URLLIB3_FUTURE else raw.fileno()


@functools.cache
def default_user_agent() -> str:
    """Return the `User-Agent` that urllib3 adds to a request that has none, since a scheme may sign it."""
    return urllib3.connection._get_default_user_agent()
