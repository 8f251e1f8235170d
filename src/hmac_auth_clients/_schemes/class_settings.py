"""The settings that a subclass of `Scheme` declares in its class body, such as `window = 30`.

A constructor's arguments are checked, and these settings must be too. Otherwise a slip such as a `retry_on`
with no tuple around its rule would first be noticed when an answer is judged, after the call has been sent.

A program may build a scheme for each of thousands of tenants, so this work is done once for each class.
"""

import math
from collections.abc import Collection
from hashlib import algorithms_available
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from .._core.errors import ConfigError
from .._core.settings import HEADER_NAME, checked_flag, checked_seconds
from .._retry.rules import checked_finals, checked_rules

_checked: WeakSet[type] = WeakSet()
_declared: WeakKeyDictionary[type, frozenset[str]] = WeakKeyDictionary()


def names_declared(kind: type, *, below: type) -> frozenset[str]:
    """Return the names in the body of the class `kind`, and of each of its bases that precedes `below`."""
    names = _declared.get(kind)
    if names is None:
        classes = kind.__mro__[: kind.__mro__.index(below)]
        names = _declared[kind] = frozenset(name for each in classes for name in vars(each))
    return names


def check_settings(scheme: object) -> None:
    """Raise `ConfigError` if this is the first scheme of its class, and one of its settings is wrong.

    A finished scheme is checked, and not the class, since a setting may be a property or be set in
    `__init__`.
    """
    if type(scheme) in _checked:
        return
    try:
        _check(scheme)
    except ConfigError as error:
        raise ConfigError(f"in the class {type(scheme).__name__}, {error}") from None
    _checked.add(type(scheme))


def forget_classes() -> None:
    """Look at each class afresh, because one has been changed, as `mock.patch.object` does in a test."""
    _checked.clear()
    _declared.clear()


def _check(scheme: Any) -> None:
    # A class body may spell a setting in a few harmless ways that a constructor does not take: a set of
    # rules, an endless window, and 0, 1 or None for a flag.
    rules = scheme.retry_on
    checked_rules(tuple(rules) if isinstance(rules, Collection) and not isinstance(rules, str) else rules)
    checked_finals(scheme.never_retry)
    if scheme.window != math.inf:
        checked_seconds("window", scheme.window)
    if scheme.window_ahead not in (None, 0, math.inf):
        checked_seconds("window_ahead", scheme.window_ahead)
    for flag in ("single_use", "has_nonce", "signs_target"):
        if getattr(scheme, flag) not in (None, 0, 1):
            checked_flag(flag, getattr(scheme, flag))
    if not isinstance(scheme.step_ms, int | float) or scheme.step_ms < 1:
        raise ConfigError("step_ms must be a number of milliseconds, like 1000")
    hashes = scheme.body_hashes
    if not isinstance(hashes, Collection) or not all(
        str(name).lower() in algorithms_available for name in hashes
    ):
        raise ConfigError("body_hashes takes a list of hashlib's names, like ['sha256']")
    if scheme.nonce_header and not (
        isinstance(scheme.nonce_header, str) and HEADER_NAME.fullmatch(scheme.nonce_header)
    ):
        raise ConfigError("nonce_header must be the name of a header, like 'Idempotency-Key'")
