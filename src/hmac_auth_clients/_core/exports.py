"""How a package of ours exports its names."""

import importlib
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from typing import NamedTuple


class Lazy(NamedTuple):
    """An export that is imported on first use: its module, and any optional package that it needs."""

    module: str
    needs: str | None = None


def export(package: str, lazy: Mapping[str, Lazy] | None = None) -> None:
    """Make public what `package` has imported, and the `lazy` names. Call it last in the package's file.

    A name from a private module gives the package as its `__module__`, so that tracebacks, reprs and pickles
    name no private file. A vendor's module is public, and stays, so that `inspect.getsource` finds the class.
    """
    namespace, lazy = vars(sys.modules[package]), lazy or {}
    names = [name for name, value in namespace.items() if _is_an_export(name, value)]
    for name in names:
        if "._" in namespace[name].__module__:
            namespace[name].__module__ = package

    def usable_names() -> list[str]:
        """Not those whose extra is missing, so that `import *` and `help()` work without it."""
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
