"""Everything that a `SignedRouter` holds is guarded, or is refused with a `ConfigError`."""

import time
from contextlib import asynccontextmanager

import httpx
import pytest
from fastapi import APIRouter, Depends, FastAPI, Request, WebSocket
from fastapi.routing import APIRoute
from fastapi.testclient import TestClient

from hmac_auth_clients import ConfigError, Verifier
from hmac_auth_clients.fastapi import SignedRouter

from support.app_servers import on_uvicorn
from support.checkers import KEY_ID
from support.guarded_apps import WEBSOCKET_OPENERS
from support.schemes import BLOONIO, SCHEMES


def signed(address=None):
    return BLOONIO.sign("GET", "/", b"").headers


async def hook(request: Request):
    return request.scope["hmac_auth"].key_id


async def stream(websocket: WebSocket):
    assert websocket.scope["hmac_auth"].key_id == KEY_ID
    await websocket.accept()
    await websocket.close()


def with_routes(router):
    router.get("/hook")(hook)
    router.websocket("/stream")(stream)
    return router


def including(parent, child):
    parent.include_router(child)
    return parent


def in_an_app(router):
    return including(FastAPI(), router)


def mounted(router):
    app = FastAPI()
    app.mount("/", router)
    return app


# Each makes an app with `/hook` and `/stream`, given a function that makes a SignedRouter.
LAYOUTS = {
    "its own routes": lambda new: in_an_app(with_routes(new())),
    "an included router": lambda new: in_an_app(including(new(), with_routes(APIRouter()))),
    "two levels down": lambda new: in_an_app(
        including(new(), including(APIRouter(), with_routes(APIRouter())))
    ),
    "inside a plain router": lambda new: in_an_app(including(APIRouter(), with_routes(new()))),
    "inside another with the same verifier": lambda new: in_an_app(including(new(), with_routes(new()))),
    "mounted": lambda new: mounted(including(new(), with_routes(APIRouter()))),
}


@pytest.fixture(params=LAYOUTS)
def app(request):
    verifier = Verifier(BLOONIO)
    return LAYOUTS[request.param](lambda: SignedRouter(verifier))


@pytest.mark.parametrize("is_on_a_server", [False, True])
def test_only_a_signed_request_gets_in(app, is_on_a_server, running):
    if is_on_a_server:
        client = running(httpx.Client(base_url=f"http://127.0.0.1:{running(on_uvicorn(app))}"))
    else:
        client = running(TestClient(app))
    headers = signed()
    answers = [client.get("/hook", headers=each).json() for each in ({}, headers, headers)]
    assert answers == [{"error": "missing signature"}, KEY_ID, {"error": "replay detected"}]


@pytest.mark.parametrize("server", WEBSOCKET_OPENERS)
def test_only_a_signed_websocket_opens(app, server):
    opens = WEBSOCKET_OPENERS[server]
    assert (opens(app, "/stream", lambda address: {}), opens(app, "/stream", signed)) == (False, True)


def test_nested_routers_with_two_verifiers_need_both_signatures():
    keyaux = SCHEMES["keyaux"]
    app = in_an_app(including(SignedRouter(Verifier(keyaux)), with_routes(SignedRouter(Verifier(BLOONIO)))))
    answers = [
        TestClient(app).get("/hook", headers=headers).status_code
        for headers in (
            signed(),
            keyaux.sign("GET", "/hook", timestamp=time.time() - 5).headers,
            signed() | keyaux.sign("GET", "/hook").headers,
        )
    ]
    assert answers == [401, 401, 200]


def test_the_routers_own_options_stay_in_force():
    happened = []

    class Noting(APIRoute):
        async def handle(self, *arguments):
            happened.append("route class")
            await super().handle(*arguments)

    @asynccontextmanager
    async def lifespan(app):
        happened.append("lifespan")
        yield

    router = SignedRouter(
        Verifier(BLOONIO),
        prefix="/in",
        tags=["hooks"],
        route_class=Noting,
        lifespan=lifespan,
        dependencies=[Depends(lambda: happened.append("dependency"))],
    )
    with TestClient(in_an_app(with_routes(router))) as client:
        assert client.get("/in/hook").status_code == 401
        assert client.get("/in/hook", headers=signed()).status_code == 200
        operation = client.get("/openapi.json").json()["paths"]["/in/hook"]["get"]
    assert happened == ["lifespan", "route class", "dependency"]
    assert (operation["tags"], operation.get("parameters")) == (["hooks"], None)


def test_a_route_that_fastapi_reaches_without_the_router_is_not_open(monkeypatch):
    """Older releases of FastAPI copy an included router's routes, and never call `handle`."""
    monkeypatch.delattr(SignedRouter, "handle")
    app = in_an_app(
        including(
            with_routes(SignedRouter(Verifier(BLOONIO), prefix="/own")),
            with_routes(APIRouter(prefix="/inner")),
        )
    )
    assert [TestClient(app).get("/own/hook", headers=each).status_code for each in ({}, signed())] == [
        401,
        200,
    ]
    with pytest.raises(ConfigError, match="add the middleware"):
        TestClient(app).get("/own/inner/hook")
    opens = WEBSOCKET_OPENERS["the test client"]
    assert (opens(app, "/own/stream", lambda address: {}), opens(app, "/own/stream", signed)) == (False, True)


@pytest.mark.parametrize(
    ("add", "cure"),
    [
        (lambda router: router.mount("/other", FastAPI()), "app.mount"),
        (lambda router: router.host("a.test", FastAPI()), "app.host"),
        (lambda router: router.add_route("/hook", hook), "add_api_route"),
        (lambda router: router.route("/hook")(hook), "add_api_route"),
        (lambda router: router.add_websocket_route("/stream", stream), "@router.websocket"),
        (
            lambda router: SignedRouter(Verifier(BLOONIO), routes=with_routes(APIRouter()).routes),
            "@router.post",
        ),
    ],
)
def test_what_it_cannot_guard_is_refused_with_the_cure(add, cure):
    with pytest.raises(ConfigError, match=cure):
        add(SignedRouter(Verifier(BLOONIO)))


@pytest.mark.parametrize("path", ["/plain", "/other/hook"])
def test_a_plain_route_or_a_mount_in_an_included_router_is_guarded(path):
    child = APIRouter()
    child.add_route("/plain", lambda request: pytest.fail("it is open"))
    child.mount("/other", with_routes(FastAPI()))
    assert (
        TestClient(in_an_app(including(SignedRouter(Verifier(BLOONIO)), child))).get(path).status_code == 401
    )
