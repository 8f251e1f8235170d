"""The optional dependencies, which are imported only by the feature that needs one."""

import importlib
from typing import Any


def missing_extra(feature: str, extra: str) -> ImportError:
    return ImportError(
        f"{feature} needs the '{extra}' extra, hmac-auth-clients[{extra}]:"
        f" run pip install '.[{extra}]' in the project's checkout"
    )


def import_extra(module: str, *, feature: str, extra: str) -> Any:
    """Import an optional dependency, or raise an `ImportError` that says which extra to install.

    A class calls this when it is used, so that the class itself can be imported without the extra.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(feature, extra) from error
