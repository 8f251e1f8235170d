"""httpx."""

import httpx

from .httpx_flow import FlowAuth
from .httpx_streams import Library


class HttpxAuth(FlowAuth, httpx.Auth):
    """Signs the calls of an `httpx.Client` or `httpx.AsyncClient`: pass it as `auth=`."""

    _library = Library(httpx)
