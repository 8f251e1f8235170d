"""Builds a package's `__all__`, and imports some of its public names only when they are first used."""

import importlib
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from typing import NamedTuple


class Lazy(NamedTuple):
    """A public name that is imported from `module` on first use. `needs` is its optional dependency."""

    module: str
    needs: str | None = None


def export(package: str, lazy: Mapping[str, Lazy] | None = None) -> None:
    """Export the names that `package` has imported, and the `lazy` names. Call this last in `__init__.py`.

    An object from a private module gets the package as its `__module__`, so that tracebacks, reprs and
    pickles name no private file. A vendor's class keeps its `__module__`, which is already public, so that
    `inspect.getsource` can find the class.
    """
    namespace, lazy = vars(sys.modules[package]), lazy or {}
    names = [name for name, value in namespace.items() if _is_an_export(name, value)]
    for name in names:
        if "._" in namespace[name].__module__:
            namespace[name].__module__ = package

    def usable_names() -> list[str]:
        """Return the public names, except any whose optional dependency is not installed.

        `import *` and `help()` load every listed name, and would fail on those.
        """
        return sorted([*names, *(name for name, (_, needs) in lazy.items() if not needs or find_spec(needs))])

    def load(name: str) -> object:
        if name == "__all__":
            return usable_names()
        if name not in lazy:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = getattr(importlib.import_module(lazy[name].module, package), name)
        namespace[name].__module__ = package
        return namespace[name]

    namespace.update(__getattr__=load, __dir__=lambda: sorted({*namespace, *usable_names()}))


def _is_an_export(name: str, value: object) -> bool:
    return not name.startswith("_") and callable(value) and value.__module__ != __name__
