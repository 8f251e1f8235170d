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

    An object from a private module gets the package as its `__module__`, so that a pickle, and the name of a
    class in a repr or an error, do not depend on our layout. A vendor's class keeps its `__module__`, which
    is already public, so that `inspect.getsource` can find the class.
    """
    namespace, lazy = vars(sys.modules[package]), lazy or {}
    names = [name for name, value in namespace.items() if _is_an_export(name, value)]
    for name in names:
        _rename_module(namespace[name], package)

    def usable_names() -> list[str]:
        """Return the public names, except any whose optional dependency is not installed.

        `import *` and `help()` load every listed name, and would fail on those.
        """
        return sorted([*names, *(name for name, (_, needs) in lazy.items() if not needs or find_spec(needs))])

    def load(name: str) -> object:
        if name == "__all__":
            return usable_names()
        if Lazy(f".{name}") in lazy.values():  # a vendor's module, like `vendors.binance`
            return importlib.import_module(f".{name}", package)
        if name not in lazy:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(lazy[name].module, package), name)
        # That import may have brought other public classes with it, as `Verifier` brings `Verified`. The user
        # can get hold of their instances without ever naming them, so they are renamed too.
        for each, (module, _) in lazy.items():
            _rename_module(getattr(sys.modules.get(package + module), each, None), package)
        # A user's test may have patched the class's own module, and its mock must not outlive the patch.
        if _module_of(value).startswith(package):
            namespace[name] = value
        return value

    namespace.update(__getattr__=load, __dir__=lambda: sorted({*namespace, *usable_names()}))


def _is_an_export(name: str, value: object) -> bool:
    return not name.startswith("_") and callable(value) and value.__module__ != __name__


def _module_of(value: object) -> str:
    return getattr(value, "__module__", "")


def _rename_module(value: object, package: str) -> None:
    if _module_of(value).startswith(f"{package}._"):
        value.__module__ = package
