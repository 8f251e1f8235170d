"""Checks on settings. No error quotes a setting's value, because it may be a misplaced secret."""

import base64
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Literal, Protocol, TypeVar

from .errors import ConfigError

T = TypeVar("T")

HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")


class Wrapped(Protocol):
    """An object that wraps a secret, such as pydantic's `SecretStr` or `SecretBytes`."""

    def get_secret_value(self) -> str | bytes: ...


Secret = str | bytes | Wrapped
SecretText = str | Wrapped
SecretEncoding = Literal["utf-8", "base64", "hex"]


def revealed(secret: object) -> object:
    return secret.get_secret_value() if hasattr(secret, "get_secret_value") else secret


def _from_base64(text: bytes) -> bytes:
    standard = text.rstrip(b"=").translate(bytes.maketrans(b"-_", b"+/"))
    return base64.b64decode(standard + b"=" * (-len(standard) % 4), validate=True)


SECRET_DECODERS: Mapping[str, Callable[[bytes], bytes]] = {
    "utf-8": bytes,
    "base64": _from_base64,
    "hex": lambda text: base64.b16decode(text, casefold=True),
}


def choose(option: str, value: object, choices: Mapping[str, T]) -> T:
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"unknown value for {option}; use one of {', '.join(map(repr, choices))}")
    return choices[value]


def checked_flag(option: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ConfigError(f"{option} must be True or False")
    return value


def checked_seconds(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise ConfigError(f"{option} must be a positive number of seconds")
    return value


def checked_number(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ConfigError(f"{option} must be a number of seconds")
    return value


def checked_size(option: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 0:
        raise ConfigError(f"{option} must be a whole number of bytes")
    return value


def decode_secret(
    secret: object, encoding: str, cure: str = "copy it again, or change secret_encoding"
) -> bytes:
    decode, secret = choose("secret_encoding", encoding, SECRET_DECODERS), revealed(secret)
    if secret is None or secret in ("", b""):
        raise ConfigError("the secret is missing or empty; pass the one that the vendor issued")
    if not isinstance(secret, str | bytes | bytearray):
        raise ConfigError(f"the secret must be str or bytes, not {type(secret).__name__}")
    if isinstance(secret, str) and secret != secret.strip():
        raise ConfigError(
            "the secret has white space around it, often a pasted line break;"
            " strip it, or pass bytes if it is part of the key"
        )
    if isinstance(secret, str) and secret.startswith("\ufeff"):
        raise ConfigError(
            "the secret starts with a byte-order mark, which some editors put at the start of a file;"
            " read the file with encoding='utf-8-sig'"
        )
    # A decoding error can hold the secret. It is suppressed so that it does not become the `__context__` of
    # the `ConfigError` below.
    with suppress(ValueError):
        if key := decode(secret.encode() if isinstance(secret, str) else bytes(secret)):
            return key
    if isinstance(secret, str) and re.search("(?i);(accountkey|accesskey|secret)=", secret):
        cure = "it is a whole connection string, so give only the key that is in it"
    raise ConfigError(f"the secret is not valid {encoding}; {cure}")


def checked_header_value(option: str, value: object) -> str:
    value = revealed(value)
    if value is None or value == "":
        raise ConfigError(f"{option} is missing or empty; pass the one that the vendor issued")
    if not isinstance(value, str):
        raise ConfigError(f"{option} must be str, not {type(value).__name__}")
    if not (value.isascii() and value.isprintable()):
        raise ConfigError(
            f"{option} has a line break, a control character or non-ASCII text,"
            " which a header can't carry; copy it again"
        )
    if value != value.strip():
        raise ConfigError(f"{option} has white space around it; strip it")
    return value


def checked_credentials(option: str, given: object) -> dict[str, str]:
    given = given or {}
    if not isinstance(given, Mapping) or not all(HEADER_NAME.fullmatch(str(name)) for name in given):
        raise ConfigError(f"{option} must map names to values, like {{'passphrase': passphrase}}")
    return {name: checked_header_value(f"the value for {name}", value) for name, value in given.items()}


def checked_id(option: str, value: object, separators: str = "") -> str:
    """Return the id, after checking that no quote, backslash or separator in it would break a header."""
    text = checked_header_value(option, value)
    for character in f'"\\{separators}':
        if character in text:
            raise ConfigError(
                f"{option} has a {character!r}, a quote or separator that would end its place"
                " in the header; copy it again without"
            )
    return text


def has_own(instance: object, method: str, *, to_go_with: str) -> bool:
    """Return whether `method` is defined by the class that defines `to_go_with`, or by a subclass of it.

    If not, the inherited `method` may bypass an override of `to_go_with`. For example, a `Ledger` subclass
    may override `claim` to put a prefix on each entry that it stores. The `release` that it inherits would
    not add the prefix, and would miss the entry. So `has_own(ledger, "release", to_go_with="claim")` is
    False.
    """
    for kind in type(instance).__mro__:
        if method in vars(kind) or to_go_with in vars(kind):
            return method in vars(kind)
    return False


def check_not_swapped(first: str, second: str, looks_swapped: bool) -> None:
    """Raise if the arguments named `first` and `second` seem to have been given in the wrong order.

    One is a secret, and the other is sent in clear and shown in reprs, so a swap would give the secret away.
    """
    if looks_swapped:
        raise ConfigError(f"{first} and {second} look swapped, by their values; exchange them")


def starts_with(secret: object, *prefixes: str) -> bool:
    text = revealed(secret)
    return (text.decode("latin-1") if isinstance(text, bytes) else str(text)).startswith(prefixes)
