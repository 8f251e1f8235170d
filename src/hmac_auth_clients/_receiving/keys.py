"""Finds the credentials that may have signed a request, by the key id in the request where there is one."""

import inspect
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from .._core.backends import Backend
from .._core.errors import ConfigError, VerificationError
from .._core.request import RequestView
from .._core.settings import has_own
from .._core.tracebacks import holds_secrets
from .._schemes.headers import unknown_key
from .._schemes.scheme import Scheme
from .claims import read_or_refuse

Found = Scheme | Sequence[Scheme] | None

_MOST_KEY_IDS = 8  # the most to look up for one request, because each may cost a database query


class Tenants:
    """Keys that are looked up for each request, such as those in a database. Give it to a `Verifier`.

    Args:
        like: An example that shows where a request carries its key id. It is a class such as `Bloonio`, or
            any scheme with the same rules as the tenants' schemes. The example's own credentials are never
            used to verify a request.
        find: A function that takes a key id, which the sender chose and which is not yet trusted. It returns
            that tenant's scheme, a list of schemes during a rotation, or None. It may be a coroutine function
            if you verify with `averify`.
    """

    @holds_secrets
    def __init__(self, like: Scheme | type[Scheme], find: Callable[[str], Found | Awaitable[Found]]) -> None:
        example: object = like
        if isinstance(like, type):
            with suppress(TypeError, ConfigError):
                example = like("any", "unused")  # type: ignore[call-arg]
        if not isinstance(example, Scheme):
            raise ConfigError(
                "Tenants takes an example first: a class whose arguments are a key id and a secret, like"
                " Bloonio, or a scheme that is built with any credentials"
            )
        if _place_of(example) is None:
            raise ConfigError(
                f"a {type(example).__name__} request names no key id, so its tenant can't be looked up;"
                " give each tenant a path, and verify in the view"
            )
        if not callable(find) or isinstance(find, Scheme):
            raise ConfigError("Tenants takes a function second, from a key id to its scheme or None")
        example.check_readable()
        self._example = example
        self._find = find

    def __repr__(self) -> str:
        return f"Tenants({type(self._example).__name__}, <function>)"

    def key_ids_in(self, request: RequestView) -> Sequence[str]:
        """Return the key ids that a request names, which are not yet trusted. They are passed to `find`."""
        return self._example.key_ids_in(request)

    async def schemes_of(self, key_id: str, waits: Backend) -> Sequence[Scheme]:
        """Call `find`, and return those of its schemes that have this key id.

        For an async caller, a `find` that is not a coroutine function runs in a thread.
        """
        backend = waits  # the argument keeps its name because this method is public
        find = self._find
        found: object = find(key_id) if inspect.iscoroutinefunction(find) else await backend.run(find, key_id)
        found = await backend.result_of(found, "verify() can't await the tenants' function; use averify()")
        if found is None:
            return []
        schemes: Sequence[Any] = found if isinstance(found, list | tuple) else [found]
        for scheme in schemes:
            if not isinstance(scheme, Scheme):
                raise ConfigError(
                    f"the tenants' function returned {type(scheme).__name__}; it must return a scheme or None"
                )
        return [scheme for scheme in schemes if scheme.key_id == key_id]


@dataclass(repr=False)
class _ListedKeys:
    """A group of a verifier's schemes whose requests all carry the key id in the same place."""

    key_ids_in: Callable[[RequestView], Sequence[str]]
    by_key_id: dict[str | None, list[Scheme]] = field(default_factory=dict)

    async def schemes_of(self, key_id: str, backend: Backend) -> Sequence[Scheme]:
        return self.by_key_id.get(key_id, ())


class KeyIndex:
    """A verifier's schemes, arranged so that a request's key id leads straight to those worth trying."""

    def __init__(self, sources: Iterable[Scheme | Tenants]) -> None:
        listed: dict[Hashable, _ListedKeys] = {}
        self._indexes: list[_ListedKeys | Tenants] = []
        # These schemes can't be looked up by key id, so they are tried on every request.
        self._unnamed: list[Scheme] = []
        self._rank: dict[int, int] = {}
        for source in sources:
            if isinstance(source, Tenants):
                self._indexes.append(source)
                continue
            source.check_readable()
            self._rank.setdefault(id(source), len(self._rank))
            if (place := _place_of(source)) is None:
                self._unnamed.append(source)
                continue
            if place not in listed:
                listed[place] = _ListedKeys(source.key_ids_in)
                self._indexes.append(listed[place])
            listed[place].by_key_id.setdefault(source.key_id, []).append(source)

    async def candidates(
        self, request: RequestView, backend: Backend
    ) -> tuple[list[Scheme], list[VerificationError]]:
        """Return the schemes that may have signed `request`, and an error for each look-up that failed."""
        named: list[Scheme] = []
        errors: list[VerificationError] = []
        for index in self._indexes:
            try:
                key_ids = list(dict.fromkeys(read_or_refuse(index.key_ids_in, request)))[:_MOST_KEY_IDS]
            except VerificationError as error:
                errors.append(error)
                continue
            found = [scheme for key_id in key_ids for scheme in await index.schemes_of(key_id, backend)]
            named += found
            if not found:
                errors.append(unknown_key())
        return named + self._unnamed, errors

    def rank(self, scheme: Scheme) -> int:
        """Return the scheme's position among the arguments of `Verifier`.

        If a request is validly signed under several schemes, the earliest is reported as `Verified.scheme`.
        """
        return self._rank.get(id(scheme), len(self._rank))


def example_of(source: Scheme | Tenants) -> Scheme:
    """Return a scheme from which the imitation vendor in `testing` can read the vendor's signing rules.

    A `Tenants` looks its schemes up for each request, so the example given as its `like` argument is used.
    """
    return source._example if isinstance(source, Tenants) else source


def needs_an_event_loop(source: Scheme | Tenants) -> bool:
    return isinstance(source, Tenants) and inspect.iscoroutinefunction(source._find)


def _place_of(scheme: Scheme) -> Hashable | None:
    """Return a value that identifies where the scheme's requests carry their key id, or None if unknown."""
    # A subclass that overrides `read`, which parses a received request, may take the key id from somewhere
    # else, where an inherited `key_ids_in` would miss it. Returning None has such a scheme tried on every
    # request.
    is_named = has_own(scheme, "key_ids_in", to_go_with="read") and scheme.key_id is not None
    return scheme.key_id_place if is_named else None
