"""Signing the calls of the requests library.

A pickled request names its response hooks. Our two are imported here because pickles from earlier releases
look for them in this module, under these names, and would otherwise fail to load.
"""

from .auth import RequestsAuth as RequestsAuth
from .hooks import before_redirect as _before_redirect, on_response as on_response  # noqa: F401
