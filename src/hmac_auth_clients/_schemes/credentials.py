"""Tells whether two schemes hold the same credentials, and so whether a reload found new ones."""

from collections.abc import Iterator, Mapping

from .._core.settings import revealed
from .scheme import Scheme

# How advice names the credentials. The `hmac-auth` command replaces this phrase with their variables.
CREDENTIALS = "the secret or another credential"


def have_same_credentials(one: Scheme, other: Scheme) -> bool:
    return one is other or _credentials(one) == _credentials(other)


def _credentials(scheme: Scheme) -> tuple[object, ...]:
    # `key_tag` is a fingerprint of the signing secret alone. Neither it nor `key_id` changes with a
    # passphrase or a session token, so the text in the constructor's arguments is compared too.
    return scheme.key_id, scheme.key_tag, list(_texts_in(scheme._arguments))


def _texts_in(argument: object) -> Iterator[str | bytes | bytearray]:
    """Yield each string and byte string in a constructor's argument, looking inside containers.

    Other objects, such as functions and retry rules, are skipped. The user's function that reloads a scheme
    may build those afresh each time, and they would then compare unequal although the credentials had not
    changed.
    """
    argument = revealed(argument)
    if isinstance(argument, str | bytes | bytearray):
        yield argument
    elif isinstance(argument, Mapping | list | tuple):
        for each in argument.values() if isinstance(argument, Mapping) else argument:
            yield from _texts_in(each)
