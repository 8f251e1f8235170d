"""Finds a Flask view whose `@signed` stands above the route's decorator, where it guards nothing.

In that order, Flask registers the function before `@signed` wraps it. So a view is misplaced if the app holds
a function that was wrapped, and no route holds its guard.
"""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

View = Callable[..., Any]

# Each function that `@signed` has wrapped, directly or through other decorators, and the guards around it.
_guards_of: WeakKeyDictionary[View, WeakSet[View]] = WeakKeyDictionary()


def note_guard(guard: View, view: View) -> None:
    for function in _layers_of(view):
        _guards_of.setdefault(function, WeakSet()).add(guard)


def has_lost_its_guard(view: object, all_views: Iterable[object]) -> bool:
    """Return whether `view` runs a function whose guard is in none of `all_views`, which the app holds."""
    layers = _layers_of(view)
    bare = [each for each in layers if each in _guards_of and not _is_guarded_by(layers, each)]
    if not bare:
        return False
    held = set(_reachable_from(all_views, lambda outer, inner: True))
    return any(not _is_guarded_by(held, each) and not _is_published_unguarded(each) for each in bare)


def _is_guarded_by(functions: Iterable[View], function: View) -> bool:
    return not _guards_of[function].isdisjoint(functions)


def _is_published_unguarded(function: View) -> bool:
    """Return whether the function's module offers it under its own name, with no guard.

    Then `signed` was called on it and not written as a decorator, perhaps for a route of another app.
    """
    found: object = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    published = _layers_of(found)
    return function in published and not _is_guarded_by(published, function)


def _layers_of(view: object) -> list[View]:
    """Return `view` and each function that it wraps.

    A decorator that sets no `__wrapped__` must still copy the name, since Flask names a route after its view.
    """
    return list(_reachable_from([view], lambda outer, inner: outer.__name__ == inner.__name__))


def _reachable_from(views: Iterable[object], follows: Callable[[View, View], bool]) -> Iterator[View]:
    """Yield `views`, the functions that they wrap, and those in their closures that `follows` picks."""
    waiting, seen = list(views), set()
    while waiting:
        function = waiting.pop()
        if not inspect.isfunction(function) or function in seen:
            continue
        seen.add(function)
        yield function
        waiting.append(getattr(function, "__wrapped__", None))
        waiting += [each for each in _captured_by(function) if follows(function, each)]


def _captured_by(function: View) -> Iterator[View]:
    """Yield the functions in `function`'s closure, including those in a table of handlers."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            value = cell.cell_contents
            yield from filter(inspect.isfunction, list(value.values()) if type(value) is dict else [value])
