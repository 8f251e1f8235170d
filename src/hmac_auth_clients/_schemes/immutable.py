"""Objects that can't change once built, and so can be pickled as their arguments."""

import functools
import inspect
from abc import ABCMeta
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._core.tracebacks import holds_secrets
from .class_settings import check_settings, forget_classes

_IMMUTABLE = "a scheme is immutable; to rotate keys, give the auth a Rotating, or a function that returns one"


class _NotingArguments(ABCMeta):
    """A metaclass that stores the constructor's arguments on each instance once `__init__` has returned.

    Pickling uses the stored arguments, and their presence tells `Immutable` to refuse further changes. This
    is also the first moment at which all of a scheme's settings are known, so they are checked here.
    """

    # These are hidden from type checkers, so that they check a call against the class's own `__init__`.
    if not TYPE_CHECKING:

        @holds_secrets
        def __call__(cls, *args, **options):
            instance = super().__call__(*args, **options)
            check_settings(instance)
            instance._arguments = [*map(_snapshot, args)], {k: _snapshot(v) for k, v in options.items()}
            return instance

        def __setattr__(cls, name, value):
            super().__setattr__(name, value)
            forget_classes()

        def __delattr__(cls, name):
            super().__delattr__(name)
            forget_classes()

        @property
        def __signature__(cls):
            """The signature of `__init__`, so that `help()` shows it in place of `(*args, **options)`."""
            _, *parameters = inspect.signature(cls.__init__).parameters.values()
            return inspect.Signature(parameters)


def _snapshot(argument: object) -> object:
    if isinstance(argument, Mapping):
        return dict(argument)
    return argument.copy() if isinstance(argument, list | bytearray) else argument


class Immutable(metaclass=_NotingArguments):
    """An object that refuses changes once its `__init__` has returned.

    Schemes are immutable because threads and tasks share them.
    """

    _arguments: tuple[list[Any], dict[str, Any]] | None = None

    def __setattr__(self, name: str, value: object) -> None:
        if self._arguments is not None:
            raise AttributeError(_IMMUTABLE)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(_IMMUTABLE)

    def __reduce__(self) -> tuple[Any, ...]:
        assert self._arguments is not None
        args, options = self._arguments
        # A scheme holds an HMAC object, which can't be pickled, so unpickling calls the constructor again.
        return functools.partial(type(self), *args, **options), ()
