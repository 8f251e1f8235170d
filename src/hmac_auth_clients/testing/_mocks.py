"""Fake vendors that plug into the mocking libraries respx and responses.

Those libraries call our objects and we never call them, so neither is imported.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import httpx

from .._core.body import Body
from .._receiving.received import received
from ._vendor import Vendor

if TYPE_CHECKING:
    import requests


class RespxVendor(Vendor):
    """A fake vendor for the respx mocking library. It checks signatures and answers as the vendor would.

    Use it as a side effect: `respx.route(host="relay.test").mock(side_effect=RespxVendor(scheme))`.
    """

    def __call__(self, request: httpx.Request) -> httpx.Response:
        reply = self._answer(received(request.method, str(request.url), request.headers.raw, request.read()))
        return httpx.Response(reply.status, headers=reply.headers, content=reply.body)


class ResponsesVendor(Vendor):
    """A fake vendor for the `responses` mocking library. It checks signatures and answers as the vendor does.

    Use it as a callback: `responses.add_callback("POST", url, ResponsesVendor(scheme))`.
    """

    def __call__(self, request: requests.PreparedRequest) -> tuple[int, dict[str, str], bytes]:
        source: Any = request.body
        body = bytes(source) if isinstance(source, Body) else source
        return self._answer(received(request.method or "", request.url or "", request.headers, body))
