"""Decides which paths the middleware guards.

The middleware can't ask the app's router where a path leads. So it guards every spelling that some router
might accept for a guarded path, such as one with other case, doubled slashes or `..` segments.
"""

import posixpath
import re
from collections.abc import Iterable
from urllib.parse import unquote

from .._core.errors import ConfigError

# The characters at which some routers stop reading a path segment. For example, Starlette routes `/hook%0A`
# to `/hook`.
_END_OF_SEGMENT = re.compile(r"[;?#\0\r\n]")


def checked_prefixes(paths: Iterable[str]) -> tuple[str, ...]:
    """Check a middleware's `paths` option, and normalise each path as `is_below` normalises a request's."""
    paths = [] if isinstance(paths, str) else list(paths)
    if not paths or not all(isinstance(path, str) and path.startswith("/") for path in paths):
        raise ConfigError("paths takes a list of paths that start with a slash, like ['/callbacks']")
    if any(mark in path for path in paths for mark in "*{<?"):
        raise ConfigError("paths are plain prefixes, and a pattern would guard nothing; give its fixed start")
    return tuple(_resolved(_simplified(path)) for path in paths)


def readings_of(root: str, path: str) -> list[str]:
    """Return the forms that `path` can take in an app that is mounted at `root`.

    Each has all of `root`, a tail of it, or none of it in front. With the root `/a/b`, the path `/hook` gives
    `/hook`, `/b/hook` and `/a/b/hook`.
    """
    starts = [root[at:] for at, character in enumerate(root) if character == "/"]
    # Servers and frameworks disagree on whether `path` already starts with `root`. Both cases are covered, so
    # that a request to a guarded path is never let through unchecked.
    return [start + rest for rest in {path, path.removeprefix(root)} for start in ("", *starts)]


def is_below(path: str, prefixes: tuple[str, ...]) -> bool:
    """Return whether a router might take `path` for one of the prefixes, or for a path below one."""
    path = re.sub(r"^\w+://[^/]*", "", path)  # a request line may hold a whole URL
    readings = _simplified(path), _simplified(_resolved(path)), _resolved(_simplified(path))
    return any(reading.startswith(prefixes) for reading in readings)


def _simplified(path: str) -> str:
    """Return `path` percent-decoded, in lower case, and with a single slash around each segment.

    The server has normally decoded the path already, but a router may decode it a second time.
    """
    segments = re.split(r"[/\\]", unquote(path).casefold())
    names = (_END_OF_SEGMENT.split(segment.strip())[0].strip() for segment in segments)
    return "/" + "".join(f"{name}/" for name in names if name)


def _resolved(path: str) -> str:
    """Return `path` with its `.` and `..` segments resolved, and with a slash at each end."""
    return posixpath.normpath(f"/{path.lstrip('/')}").rstrip("/") + "/"
