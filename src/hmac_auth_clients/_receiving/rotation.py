"""Reloads a verifier's changing secrets, which the user gives as `Rotating(load)`.

A signature that does not match causes a reload. Anyone can send one, so those reloads are rate-limited.
"""

from collections.abc import Iterable

from .._core.backends import Backend
from .._schemes.scheme import Scheme
from .._signer.rotating import Rotating
from .._signer.scheme_cache import Need


class RotatingKeys:
    """Gives a verifier the current credentials of each `Rotating` that it was given, reloading as needed."""

    def __init__(self, sources: Iterable[object]) -> None:
        self._caches = [source._cache for source in sources if isinstance(source, Rotating)]
        self._checked: list[Scheme] = []

    async def current(self, backend: Backend) -> list[Scheme]:
        """Return the scheme of each `Rotating`, after reloading any that is due for its routine reload."""
        for cache in self._caches:
            await cache.refresh_for_a_verifier(backend)
        return self._schemes()

    async def after_a_mismatch(self, tried: list[Scheme], backend: Backend) -> list[Scheme]:
        """Reload each `Rotating` because a signature did not match, and return the schemes.

        The sender may have moved to a new secret. A `Rotating` is not reloaded if another refused request has
        made it reload within the last second.
        """
        for cache, scheme in zip(self._caches, tried, strict=True):
            await cache.find_a_new_key(scheme, Need.NONE, backend)
        return self._schemes()

    def _schemes(self) -> list[Scheme]:
        schemes = [cache.scheme for cache in self._caches]
        if schemes != self._checked:
            for scheme in schemes:
                scheme.check_readable()
            self._checked = schemes
        return schemes
