"""What it costs each scheme to refuse a stranger's request, beside hashing the same bytes.

The request is well formed but has a wrong signature. Each figure is the processor time for the costliest of
the bodies below, as the best of three runs.
"""

import hashlib
import sys
import time
from contextlib import suppress
from pathlib import Path

from hmac_auth_clients import VerificationError, Verifier

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.vendors import VECTORS, scheme_of, with_a_wrong_secret

SIZES = (100_000, 1_000_000, 10_000_000)
FORM, JSON = "application/x-www-form-urlencoded", "application/json"
URL = "https://shop.example/private/hook"
# The type of each body, its start, and what fills the rest.
BODIES = [
    (FORM, b"", b"a=1&"),
    (FORM, b"a=", b"%C3%A9+"),
    (FORM, b"a=", b"%"),
    (FORM, b"a=", b"\xff!"),
    (JSON, b'{"sig":"","a":[', b"[],"),
]


def milliseconds(work, *arguments):
    times = []
    for _ in range(3):
        started = time.process_time()
        with suppress(VerificationError):
            work(*arguments)
        times.append(time.process_time() - started)
    return min(times) * 1000


def costliest_refusal(name, size):
    verify, forged = Verifier(scheme_of(name)).verify, with_a_wrong_secret(name).sign("POST", URL)
    return max(
        milliseconds(
            verify,
            "POST",
            forged.url,
            forged.headers | {"Content-Type": kind},
            start + filler * (size // len(filler)),
        )
        for kind, start, filler in BODIES
    )


def main():
    print(f"\n{'A refusal, ms':<24}" + "".join(f"{size / 1e6:>7g} MB" for size in SIZES))
    rows = {
        name: [milliseconds(hashlib.new, name, bytes(size)) for size in SIZES]
        for name in ("sha256", "sha512")
    }
    rows |= {name: [costliest_refusal(name, size) for size in SIZES] for name in VECTORS}
    for name, times in sorted(rows.items(), key=lambda row: row[1][-1]):
        print(f"{name:<24}" + "".join(f"{each:>10.1f}" for each in times))


if __name__ == "__main__":
    main()
