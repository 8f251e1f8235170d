"""Signing on httpx2. It is a fork of httpx with the same API, so it uses the code in the `httpx` folder."""

from .._core.extras import missing_extra
from .httpx.flow import BaseHttpxAuth
from .httpx.streams import Library

try:
    import httpx2
except ImportError as error:
    raise missing_extra("Httpx2Auth", "httpx2") from error


class Httpx2Auth(BaseHttpxAuth, httpx2.Auth):
    """Signs the calls of an `httpx2.Client` or `httpx2.AsyncClient`: pass it as `auth=`."""

    _library = Library(httpx2)
