"""Error trackers record each frame's locals. No frame of ours may hold a secret in readable form."""

import asyncio
import json
import os
import pickle
import time

import httpx
import pytest
import requests
from sentry_sdk.serializer import serialize
from sentry_sdk.utils import event_from_exception

import hmac_auth_clients as package
from hmac_auth_clients.testing import LocalVendor

from support.checkers import APP_SECRET, KEY_ID, SECRET, SESSION_TOKEN
from support.schemes import BLOONIO, SCHEMES
from support.servers import DROP, redirect

KEYAUX = SCHEMES["keyaux"]
OTHER_APP = package.KeyAux(SECRET, app_secret="as_another")
HEADERS = KEYAUX.sign("GET", "/").headers


def leaks(raised):
    """The frames, of ours or of the standard library below them, whose recorded locals hold a secret."""
    event = serialize(event_from_exception(raised.value)[0])
    frames = [frame for each in event["exception"]["values"] for frame in each["stacktrace"]["frames"]]
    ours = [frame for frame in frames if frame["module"].startswith(("hmac_auth_clients", "os", "base64"))]
    assert ours
    return [
        frame["function"]
        for frame in ours
        if any(secret in json.dumps(frame["vars"]) for secret in (SECRET, APP_SECRET, SESSION_TOKEN))
    ]


def fail(*arguments):
    raise ZeroDivisionError


async def afail(*arguments):
    raise ZeroDivisionError


def through_wsgi():
    transport = httpx.WSGITransport(package.WsgiVerifier(fail, package.Verifier(KEYAUX)))
    httpx.Client(transport=transport, auth=package.HttpxAuth(KEYAUX)).get("http://a.test/")


def through_asgi():
    transport = httpx.ASGITransport(package.AsgiVerifier(afail, package.Verifier(KEYAUX)))
    asyncio.run(httpx.AsyncClient(transport=transport, auth=package.HttpxAuth(KEYAUX)).get("http://a.test/"))


MISTAKES = {
    "no tenant": lambda: package.Bloonio("", SECRET),
    "one argument": lambda: package.Bloonio(SECRET),
    "bad encoding": lambda: package.Bluefin(KEY_ID, SECRET, secret_encoding="base32"),
    "not base64": lambda: package.StandardWebhooks([SECRET + "!"]),
    "bad app secret": lambda: package.KeyAux(SECRET, app_secret=APP_SECRET + "\n"),
    "missing variable": lambda: package.Bloonio.from_env({"RELAY_TENANT_SECRET": SECRET}),
    "missing in os.environ": package.Bloonio.from_env,
    "no service": lambda: package.AwsSigV4.from_env({"AWS_SECRET_ACCESS_KEY": SECRET}),
    "old pickle": lambda: pickle.loads(pickle.dumps(BLOONIO).replace(KEY_ID.encode(), b'tenant"7')),
    "no host": lambda: SCHEMES["aws"].sign("GET", "/"),
    "secret for a scheme": lambda: package.HttpxAuth(SECRET),
    "function gives a secret": lambda: httpx.get(
        "http://127.0.0.1:1", auth=package.HttpxAuth(lambda: SECRET)
    ),
    "secret for a verifier": lambda: package.Verifier(SECRET),
    "secret for a double": lambda: LocalVendor(SECRET),
    "secret for middleware": lambda: package.WsgiVerifier(fail, SECRET),
    "redis password": lambda: package.RedisLedger(f"http://:{SECRET}@127.0.0.1"),
    "wrong app secret": lambda: package.Verifier(OTHER_APP).verify("GET", "/", HEADERS, b""),
    "wrong app secret, async": lambda: asyncio.run(
        package.Verifier(OTHER_APP).averify("GET", "/", HEADERS, b"")
    ),
    "the app fails, WSGI": through_wsgi,
    "the app fails, ASGI": through_asgi,
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_traceback_of_a_mistake_holds_no_secret(mistake, monkeypatch):
    monkeypatch.setitem(os.environ, "RELAY_TENANT_SECRET", SECRET)
    with pytest.raises((package.HmacAuthError, TypeError, ZeroDivisionError)) as raised:
        MISTAKES[mistake]()
    assert leaks(raised) == []


def test_the_traceback_of_a_failure_to_sign_a_redirect_holds_no_secret(client, serve):
    server = serve("aws")
    server.replies.append(redirect(307, "/next"))
    auth = client.auth(SCHEMES["aws"], clock=lambda: fail() if server.seen else time.time())
    with pytest.raises(ZeroDivisionError) as raised:
        client.send(auth, "GET", server.url)
    assert leaks(raised) == []


def test_the_traceback_of_a_network_error_in_the_retry_holds_no_secret(serve):
    server = serve("keyaux")
    server.reject_next("stale")
    server.replies.append(DROP)
    with requests.Session() as session:
        session.mount("http://", package.SigningAdapter())
        with pytest.raises(requests.ConnectionError) as raised:
            session.get(server.url, auth=package.RequestsAuth(KEYAUX))
    assert leaks(raised) == []


def test_the_users_own_frames_keep_their_locals():
    def app(environ, start_response):
        order = "order-7"
        raise LookupError(order)

    transport = httpx.WSGITransport(package.WsgiVerifier(app, package.Verifier(KEYAUX)))
    with pytest.raises(LookupError) as raised:
        httpx.Client(transport=transport, auth=package.HttpxAuth(KEYAUX)).get("http://a.test/")
    assert raised.traceback[-1].locals["order"] == "order-7"
