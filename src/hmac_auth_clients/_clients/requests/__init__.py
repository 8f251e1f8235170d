"""Signing the calls of the requests library.

The two hooks are imported here because pickles from earlier releases look for them under these names.
"""

from .auth import RequestsAuth as RequestsAuth
from .hooks import before_redirect as _before_redirect, on_response as on_response  # noqa: F401
