"""Checks on the arguments of `Binance` and `Bybit`.

Both vendors also offer keys that are not HMAC keys, and both give their receive window in milliseconds. A
user who follows their documentation could therefore pass a private key, or a window in the wrong unit.
"""

from .._core.errors import ConfigError
from .._core.settings import Secret, checked_seconds, starts_with


def check_not_a_private_key(secret: Secret) -> None:
    if starts_with(secret, "-----BEGIN"):
        raise ConfigError("the secret is a private key, and only HMAC is supported; create an HMAC API key")


def checked_receive_window(window: float) -> float:
    if checked_seconds("window", window) >= 1000:
        raise ConfigError("window is in seconds, where the vendor counts milliseconds; divide it by 1,000")
    return window
