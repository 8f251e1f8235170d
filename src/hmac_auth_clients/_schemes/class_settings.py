"""The settings that a subclass of `Scheme` declares in its class body, such as `window = 30`.

A constructor's arguments are checked, and these settings must be too. Otherwise a slip such as a `retry_on`
with no tuple around its rule would first be noticed when an answer is judged, after the call has been sent.

A program may build a scheme for each of thousands of tenants, so a setting is checked only if it differs from
that of the last scheme of the same class.
"""

import math
from collections.abc import Collection
from hashlib import algorithms_available
from operator import attrgetter, is_
from typing import Any
from weakref import WeakKeyDictionary

from .._core.errors import ConfigError
from .._core.settings import HEADER_NAME, checked_flag, checked_seconds
from .._retry.rules import checked_finals, checked_rules

_SETTINGS = (
    *("retry_on", "never_retry", "window", "window_ahead", "single_use", "has_nonce", "signs_target"),
    *("step_ms", "body_hashes", "nonce_header"),
)
_values_of = attrgetter(*_SETTINGS)
_NONE_CHECKED = (object(),) * len(_SETTINGS)

_checked: WeakKeyDictionary[type, tuple[object, ...]] = WeakKeyDictionary()
_declared: WeakKeyDictionary[type, frozenset[str]] = WeakKeyDictionary()


def names_declared(kind: type, *, below: type) -> frozenset[str]:
    """Return the names in the body of the class `kind`, and of each of its bases that precedes `below`."""
    names = _declared.get(kind)
    if names is None:
        classes = kind.__mro__[: kind.__mro__.index(below)]
        names = _declared[kind] = frozenset(name for each in classes for name in vars(each))
    return names


def check_settings(scheme: object) -> None:
    """Raise `ConfigError` if one of the scheme's settings is wrong.

    A finished scheme is checked, and not the class, since a setting may be a property or be set in
    `__init__`.
    """
    values, passed = _values_of(scheme), _checked.get(type(scheme), _NONE_CHECKED)
    if all(map(is_, values, passed)):
        return
    try:
        for name, value, before in zip(_SETTINGS, values, passed, strict=True):
            # Equal values are not enough, because `True` equals 1 and is no number of seconds.
            if value is not before and (type(value) is not type(before) or value != before):
                _check(name, value)
    except ConfigError as error:
        raise ConfigError(f"in the class {type(scheme).__name__}, {error}") from None
    _checked[type(scheme)] = values


def forget_classes() -> None:
    """Look at each class afresh, because one has been changed, as `mock.patch.object` does in a test."""
    _checked.clear()
    _declared.clear()


# A class body may spell a setting in a few harmless ways that a constructor does not take: a set of rules, an
# endless window, and 0, 1 or None for a flag.
def _check(name: str, value: Any) -> None:
    match name:
        case "retry_on":
            is_a_collection = isinstance(value, Collection) and not isinstance(value, str)
            checked_rules(tuple(value) if is_a_collection else value)
        case "never_retry":
            checked_finals(value)
        case "window" if value != math.inf:
            checked_seconds(name, value)
        case "window_ahead" if value not in (None, 0, math.inf):
            checked_seconds(name, value)
        case "single_use" | "has_nonce" | "signs_target" if value not in (None, 0, 1):
            checked_flag(name, value)
        case "step_ms" if not isinstance(value, int | float) or value < 1:
            raise ConfigError("step_ms must be a number of milliseconds, like 1000")
        case "body_hashes":
            if not isinstance(value, Collection) or not all(
                str(each).lower() in algorithms_available for each in value
            ):
                raise ConfigError("body_hashes takes a list of hashlib's names, like ['sha256']")
        case "nonce_header" if value and not (isinstance(value, str) and HEADER_NAME.fullmatch(value)):
            raise ConfigError("nonce_header must be the name of a header, like 'Idempotency-Key'")
