"""A scheme of one's own can hash the body with any of hashlib's algorithms."""

import hashlib

import pytest
import requests

from hmac_auth_clients import RequestsAuth, Scheme, Signature

# A SHAKE hash has no length of its own, and `Body.digest` takes none.
NAMES = sorted(name for name in hashlib.algorithms_available if not name.startswith("shake"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("size", [0, 10, 4_200_000], ids=["empty", "in memory", "in a file"])
def test_a_body_is_hashed_by_any_name_that_body_hashes_takes(name, size):
    class Hashing(Scheme):
        def __init__(self, spelling, declared):
            super().__init__("secret")
            self.spelling, self.body_hashes = spelling, declared

        def build(self, request, timestamp, nonce):
            return Signature({"X-Hash": request.body.digest(self.spelling).hex()}, [])

    body = bytes(size)
    for scheme in (Hashing(name, (name,)), Hashing(name.upper(), (name.upper(),)), Hashing(name, ())):
        request = requests.Request("POST", "https://a.test", data=iter([body]), auth=RequestsAuth(scheme))
        assert request.prepare().headers["X-Hash"] == hashlib.new(name, body).hexdigest()
