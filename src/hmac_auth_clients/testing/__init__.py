"""Stand-ins for a vendor, for your own tests. Each checks signatures, and rejects as the vendor would."""

from .._core.exports import export
from ._mocks import ResponsesVendor as ResponsesVendor, RespxVendor as RespxVendor
from ._server import LocalVendor as LocalVendor
from ._vendor import ReceivedRequest as ReceivedRequest

export(__name__)
