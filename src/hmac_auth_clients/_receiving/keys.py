"""Which schemes may have signed a request: found by the key id that it names, wherever that can be done."""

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

_MOST_KEY_IDS = 8  # in one request; each may cost a query


class Tenants:
    """Keys that are looked up for each request, such as those in a database. Give it to a `Verifier`.

    Args:
        like: Says where a request names its key: a class such as `Bloonio`, or any scheme with the tenants'
            rules. Its own credentials verify nothing.
        find: Takes a key id, which the sender chose and is not yet trusted. Returns that tenant's scheme, a
            list of them during a rotation, or None. It may be a coroutine function, for `averify`.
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
        """The key ids that a request names."""
        return self._example.key_ids_in(request)

    async def schemes_of(self, key_id: str, backend: Backend) -> Sequence[Scheme]:
        """What `find` gives. For an async caller, a plain function runs in a thread."""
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
    """The listed schemes whose requests name their key in one way."""

    key_ids_in: Callable[[RequestView], Sequence[str]]
    by_key_id: dict[str | None, list[Scheme]] = field(default_factory=dict)

    async def schemes_of(self, key_id: str, backend: Backend) -> Sequence[Scheme]:
        return self.by_key_id.get(key_id, ())


class KeyIndex:
    """A verifier's schemes, arranged so that a request's key id leads straight to those worth trying."""

    def __init__(self, sources: Iterable[Scheme | Tenants]) -> None:
        listed: dict[Hashable, _ListedKeys] = {}
        self._indexes: list[_ListedKeys | Tenants] = []
        self._unnamed: list[Scheme] = []  # only trying these tells whether they signed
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
        """The schemes worth trying, and why the request can't be any other's."""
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
        """Its place in the user's list, which decides among several that have signed."""
        return self._rank.get(id(scheme), len(self._rank))


def example_of(source: Scheme | Tenants) -> Scheme:
    """A scheme with the vendor's rules."""
    return source._example if isinstance(source, Tenants) else source


def needs_an_event_loop(source: Scheme | Tenants) -> bool:
    return isinstance(source, Tenants) and inspect.iscoroutinefunction(source._find)


def _place_of(scheme: Scheme) -> Hashable | None:
    """Equal for the schemes whose requests name their key in one way; None if they name none."""
    # A subclass with its own way of reading may look elsewhere.
    is_named = has_own(scheme, "key_ids_in", to_go_with="read") and scheme.key_id is not None
    return scheme.key_id_place if is_named else None
