"""The types that appear in the signatures of public methods, and that you need only for annotations."""

from ._core.backends import Backend
from ._core.request import UrlObject
from ._core.settings import Secret, SecretText, Wrapped
from ._ledgers.base import Reservation
from ._retry.rules import Rules

__all__ = ["Backend", "Reservation", "Rules", "Secret", "SecretText", "UrlObject", "Wrapped"]
