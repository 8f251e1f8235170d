"""We read the start of a refusal and replace its `raw`, which must still be as it is without the auth."""

import io
import threading

import pytest
import requests
import urllib3
from requests.adapters import HTTPAdapter

from hmac_auth_clients import RequestsAuth
from hmac_auth_clients._clients.requests.internals import IS_URLLIB3_FUTURE

from support.schemes import BLOONIO
from support.servers import Reply

LONG = b"x" * 500_000  # more than we read ahead, so that the response keeps its connection
FACTS = [
    *("url", "status", "reason", "version", "version_string", "strict", "msg", "chunked", "trailers"),
    *("length_remaining", "decode_content", "auto_close", "note"),
]


@pytest.fixture
def refusal(relay, running):
    """Gives the `raw` of a streamed 401, and the response that urllib3 made."""

    class Noting(HTTPAdapter):
        def build_response(self, request, raw):
            raw.note, self.original = "from the adapter", raw
            return super().build_response(request, raw)

    def refusal(body, *, method="GET", signed=True):
        session, adapter = running(requests.Session()), Noting()
        session.mount("http://", adapter)
        relay.replies.append(Reply(401, body))
        auth = RequestsAuth(BLOONIO) if signed else None
        response = running(session.request(method, f"{relay.url}/a?b=1", auth=auth, stream=True))
        assert (response.raw is not adapter.original) == signed
        return response.raw, adapter.original

    return refusal


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("body", [b"no", LONG], ids=["short", "long"])
def test_a_refusal_keeps_its_url_and_its_other_attributes(refusal, method, body):
    def facts(signed):
        raw, _ = refusal(body, method=method, signed=signed)
        methods = [hasattr(raw, name) for name in ("shutdown", "read1")]
        return {name: getattr(raw, name, "absent") for name in FACTS}, raw.geturl(), methods

    assert facts(signed=True) == facts(signed=False)


def test_a_refusal_keeps_the_url_and_the_settings_that_an_adapter_gave_it():
    given = {"msg": "a message", "decode_content": True, "auto_close": False}

    class Canned(HTTPAdapter):
        def send(self, request, **options):
            body = io.BytesIO(b"no")
            raw = urllib3.HTTPResponse(body, status=401, preload_content=False, request_url="/a", **given)
            return self.build_response(request, raw)

    with requests.Session() as session:
        session.mount("https://", Canned())
        raw = session.get("https://a.test/a", auth=RequestsAuth(BLOONIO), stream=True).raw
    assert {name: getattr(raw, name) for name in given} == given
    assert (raw.geturl(), raw.read()) == ("/a", b"no")


def test_an_unfinished_refusal_shows_its_connection_and_can_release_it(refusal):
    raw, original = refusal(LONG)
    connection = raw.connection
    assert connection is original.connection is not None
    if not IS_URLLIB3_FUTURE:  # on urllib3-future, no response has a `fileno`
        assert raw.fileno() == connection.sock.fileno()
    raw.release_conn()
    assert raw.connection is original.connection is None


def test_a_chunked_refusal_can_be_read_in_chunks(refusal):
    raw, _ = refusal(iter([b"one", b"two"]))
    assert b"".join(raw.read_chunked()) == b"onetwo"
    with pytest.raises(urllib3.exceptions.ResponseNotChunked):
        next(refusal(b"no")[0].read_chunked())


@pytest.mark.skipif(not hasattr(urllib3.HTTPResponse, "shutdown"), reason="needs urllib3 2.3")
@pytest.mark.skipif(IS_URLLIB3_FUTURE, reason="its shutdown does nothing")
def test_shutdown_ends_the_read_of_a_refusal_that_stalls(refusal):
    def stalling():
        yield b"x" * 100_000
        done.wait(20)

    refusal(b"no")[0].shutdown()
    done = threading.Event()
    raw, _ = refusal(stalling())
    try:
        raw.shutdown()
        with pytest.raises(urllib3.exceptions.ProtocolError):
            raw.read()
    finally:
        done.set()
