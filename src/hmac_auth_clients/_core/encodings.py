"""The hash algorithms that a signature may use, and the text formats of signatures and nonces."""

import base64
import secrets
import string
import uuid
from collections.abc import Callable, Mapping
from typing import Literal, get_args

Digest = Literal["sha1", "sha256", "sha384", "sha512"]
Encoding = Literal["hex", "base64", "base64url", "base64url-unpadded"]
NonceShape = Literal["uuid", "hex", "hex16", "digits"]

DIGESTS = {name: name for name in get_args(Digest)}
ENCODERS: Mapping[str, Callable[[bytes], str]] = {
    "hex": bytes.hex,
    "base64": lambda raw: base64.b64encode(raw).decode(),
    "base64url": lambda raw: base64.urlsafe_b64encode(raw).decode(),
    "base64url-unpadded": lambda raw: base64.urlsafe_b64encode(raw).decode().rstrip("="),
}

# Every nonce comes from the operating system's randomness, so neither `random.seed` nor a fork can make one
# repeat.
NONCES: Mapping[str, Callable[[], str]] = {
    "uuid": lambda: str(uuid.uuid4()),
    "hex": lambda: secrets.token_hex(16),
    "hex16": lambda: secrets.token_hex(8),
    "digits": lambda: str(10**17 + secrets.randbelow(9 * 10**17)),
}


def lower_if_hex(text: str) -> str:
    return text if text.strip(string.hexdigits) else text.lower()
