"""The tests that every server gets. A test class inherits them, and supplies a `service` fixture."""

import base64
import hashlib
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

import pytest

from hmac_auth_clients import Rotating

from .users import OK, HttpxUser

# The secrets are base64 because Azure and Svix need that. The other schemes take them as plain text.
KEY_ID = "key1"
SECRET = base64.b64encode(b"the secret that the server holds.").decode()
WRONG_SECRET = base64.b64encode(b"a secret that the server has lost").decode()

NAMES = ["plain.txt", "a b", "a+b=c&d", "100%", "é 日本 🙂", "what?#", "~!*'(),;:@$", "[x]"]
LARGE = bytes(range(256)) * 1024


def streamed(body):
    return (body[start : start + 5000] for start in range(0, len(body), 5000))


# Each row has what to send, as a function because a stream can be read only once, and what must arrive.
every_body = pytest.mark.parametrize(
    ("make_body", "content"),
    [(lambda: b"", b""), (lambda: b"small", b"small"), (lambda: streamed(LARGE), LARGE)],
    ids=["empty", "bytes", "streamed"],
)


def unique():
    return f"n{uuid.uuid4().hex[:16]}"


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def work_done_by(origin):
    """What the handlers of one of our `programs` have been given so far."""
    with HttpxUser(None) as anybody:
        return anybody.do("GET", f"{origin}/done").json()


@dataclass(kw_only=True)
class Service:
    """How to use one server, and how the server answers."""

    url: str
    scheme: Callable  # has the right credentials, unless it is given another `secret` or `key_id`
    write: Callable  # has a user send a call whose work would be done twice if it were accepted twice
    count: Callable  # has a user find out how many times that work has been done
    read: Callable | None = None
    wrong_secret: int  # the status of the refusal
    unknown_key: int | None = None
    slow_clock: int | None = None  # None if the server accepts the call
    fast_clock: int | None = None
    blames_the_key: bool = True  # whether a refusal of the credentials gives that as its cause


class Checks:
    @pytest.fixture(params=["secret"])
    def refused(self, request, service):
        """A scheme that the server refuses, and the status of the refusal."""
        return service.scheme(secret=WRONG_SECRET), service.wrong_secret

    @pytest.fixture
    def writes(self, service, user):
        """Counts the writes that the server has carried out since the test began."""
        before = service.count(user)
        return lambda: service.count(user) - before

    def test_wrong_credentials_are_refused_and_sent_once(self, service, connect, refused, writes):
        scheme, status = refused
        service.write(user := connect(scheme))
        assert (user.statuses, writes()) == ([status], 0)

    @pytest.mark.parametrize("offset", [-1200, 1200], ids=["slow", "fast"])
    def test_a_wrong_clock_costs_one_retry_if_the_server_checks_it(self, service, connect, writes, offset):
        refusal = service.slow_clock if offset < 0 else service.fast_clock
        user = connect(service.scheme(), clock=lambda: time.time() + offset)
        service.write(user)
        assert (user.statuses, writes()) == ([refusal, OK] if refusal else [OK], 1)
        service.write(user)
        assert (user.statuses, writes()) == ([OK], 2)

    def test_a_rotation_resends_a_write_if_the_key_is_blamed(self, service, connect, refused, writes):
        old, status = refused
        service.write(user := connect(rotating(old, service.scheme())))
        resent = service.blames_the_key
        assert (user.statuses, writes()) == (([status, OK], 1) if resent else ([status], 0))
        service.write(user)
        assert (user.statuses, writes()) == ([OK], 2 if resent else 1)


class ApiChecks(Checks):
    """For a server that also has reads, and whose requests name their key."""

    @pytest.fixture(params=["secret", "key_id"])
    def refused(self, request, service):
        if request.param == "key_id":
            return service.scheme(key_id="deleted"), service.unknown_key
        return service.scheme(secret=WRONG_SECRET), service.wrong_secret

    def test_a_rotation_resends_a_read(self, service, connect, refused):
        old, status = refused
        service.read(user := connect(rotating(old, service.scheme())))
        assert user.statuses == [status, OK]


def rotating(old, new):
    """The secret store changes just after the first load, and the server already has the new secret."""
    first = iter([old])
    return Rotating(lambda: next(first, new))
