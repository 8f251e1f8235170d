"""Vendor doubles for your own tests: each checks signatures, and rejects as the real vendor would."""

from ._mocks import ResponsesVendor, RespxVendor
from ._server import LocalVendor
from ._vendor import ReceivedRequest

__all__ = ["LocalVendor", "ReceivedRequest", "ResponsesVendor", "RespxVendor"]
