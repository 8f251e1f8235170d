"""`HttpxAuth`. Its logic is in `flow.py`, because `Httpx2Auth` shares it."""

import httpx

from .flow import BaseHttpxAuth
from .streams import Library


class HttpxAuth(BaseHttpxAuth, httpx.Auth):
    """Signs the calls of an `httpx.Client` or `httpx.AsyncClient`: pass it as `auth=`."""

    _library = Library(httpx)
