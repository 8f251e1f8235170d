"""One small app in each framework, with a guard on its routes, and the ways of calling it.

Each has `/in/hook/<name>`, which is guarded and reports what it was given, and `/open`, which is not. The
query's `fail` makes the hook go wrong. With `middleware=`, the middleware checks `/in` by that verifier too.
"""

import asyncio
import base64
import json
import os
import sys
from contextlib import contextmanager
from functools import partial
from types import ModuleType

import django
import fastapi
import flask
import httpx
from django import http, test, urls
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from fastapi.testclient import TestClient

import hmac_auth_clients.django
import hmac_auth_clients.fastapi
import hmac_auth_clients.flask
from hmac_auth_clients import AsgiVerifier, WsgiVerifier

from .app_servers import on_hypercorn, on_uvicorn, on_waitress

FORM = "application/x-www-form-urlencoded"


def _report(name, verified, content, fail, not_found):
    if fail == "raise":
        raise RuntimeError("the handler has failed")
    if fail == "404":
        raise not_found
    challenge = {"WWW-Authenticate": "Basic"} if fail == "challenge" else {}
    fail = "401" if challenge else fail
    return {"name": name, "key_id": verified.key_id, "content": content}, int(fail or 200), challenge


def _router_with_a_route_class(verifier, **options):
    return fastapi.APIRouter(route_class=hmac_auth_clients.fastapi.signed_route(verifier, **options))


def fastapi_app(verifier, make_router=hmac_auth_clients.fastapi.SignedRouter, middleware=None, **options):
    router = make_router(verifier, **options)

    @router.post("/hook/{name}")
    async def hook(name: str, request: fastapi.Request, fail: str = ""):
        is_form = request.headers["content-type"] == FORM
        content = dict(await request.form()) if is_form else await request.json()
        report = _report(name, request.scope["hmac_auth"], content, fail, fastapi.HTTPException(404))
        return fastapi.responses.JSONResponse(*report)

    app = fastapi.FastAPI()
    app.include_router(router, prefix="/in")
    if middleware:
        app.add_middleware(AsgiVerifier, verifier=middleware, paths=["/in"])
    app.get("/open")(lambda: "open")
    return app


def flask_app(verifier, middleware=None, by_blueprint=False, **options):
    app, blueprint = flask.Flask(__name__), flask.Blueprint("hooks", __name__)
    guard = hmac_auth_clients.flask.signed(verifier, **options)
    if by_blueprint:
        blueprint = hmac_auth_clients.flask.SignedBlueprint("hooks", __name__, verifier, **options)

    @blueprint.post("/hook/<name>")
    @(lambda view: view if by_blueprint else guard(view))
    def hook(name):
        request = flask.request
        content = request.form.to_dict() if request.mimetype == FORM else request.json
        not_found = flask.current_app.aborter.mapping[404]()
        return _report(name, request.environ["hmac_auth"], content, request.args.get("fail"), not_found)

    app.register_blueprint(blueprint, url_prefix="/in")
    if middleware:
        app.wsgi_app = WsgiVerifier(app.wsgi_app, middleware, paths=["/in"])
    app.get("/open")(lambda: "open")
    return app


def set_up_django():
    if not settings.configured:
        database = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
        settings.configure(ALLOWED_HOSTS=["*"], LOGGING_CONFIG=None, DATABASES={"default": database})
    django.setup()


@contextmanager
def django_urls(*patterns, **more_settings):
    set_up_django()
    module = sys.modules["guarded_urls"] = ModuleType("guarded_urls")
    module.urlpatterns = list(patterns)
    usual = {"ROOT_URLCONF": "guarded_urls", "MIDDLEWARE": ["django.middleware.csrf.CsrfViewMiddleware"]}
    with test.override_settings(**usual | more_settings):
        yield


def django_site(is_async, verifier, **options):
    def hook(request, name):
        content = request.POST.dict() if request.content_type == FORM else json.loads(request.body)
        verified = getattr(request, "scope", request.META)["hmac_auth"]
        document, status, headers = _report(name, verified, content, request.GET.get("fail"), http.Http404())
        return http.JsonResponse(document, status=status, headers=headers)

    async def async_hook(request, name):
        return hook(request, name)

    view = hmac_auth_clients.django.signed(verifier, **options)(async_hook if is_async else hook)
    return django_urls(
        urls.path("in/", urls.include([urls.path("hook/<name>", view)])),
        urls.path("open", lambda request: http.HttpResponse("open")),
    )


# Each of these gives the app's origin, and a function that sends a request and returns its status and body.


@contextmanager
def _over_http(server):
    with server as port, httpx.Client(base_url=f"http://127.0.0.1:{port}") as client:
        yield f"http://127.0.0.1:{port}", _sender(client)


def _sender(client):
    def send(method, target, headers, body):
        response = client.request(method, target, headers=headers | {"Connection": "close"}, content=body)
        return response.status_code, response.content

    return send


@contextmanager
def _fastapi_test_client(*arguments, **options):
    with TestClient(fastapi_app(*arguments, **options), raise_server_exceptions=False) as client:
        yield "http://testserver", _sender(client)


@contextmanager
def _flask_test_client(*arguments, **options):
    client = flask_app(*arguments, **options).test_client()

    def send(method, target, headers, body):
        response = client.open(target, method=method, headers=headers, data=body)
        return response.status_code, response.data

    yield "http://localhost", send


@contextmanager
def _django_test_client(kind, is_async, *arguments, **options):
    def send(method, target, headers, body):
        headers, client = dict(headers), kind(enforce_csrf_checks=True, raise_request_exception=False)
        content_type = headers.pop("Content-Type", "")
        response = client.generic(method, target, body, content_type, headers=headers)
        response = asyncio.run(response) if kind is test.AsyncClient else response
        return response.status_code, response.content

    with django_site(is_async, *arguments, **options):
        yield "http://testserver", send


@contextmanager
def _django_on(server, is_async, *arguments, middleware=None, **options):
    is_asgi = server is on_uvicorn
    with django_site(is_async, *arguments, **options):
        app = get_asgi_application() if is_asgi else get_wsgi_application()
        if middleware:
            app = (AsgiVerifier if is_asgi else WsgiVerifier)(app, middleware, paths=["/in"])
        with _over_http(server(app)) as site:
            yield site


def _fastapi_on_uvicorn(*arguments, **options):
    return _over_http(on_uvicorn(fastapi_app(*arguments, **options)))


SITES = {
    "FastAPI's test client": _fastapi_test_client,
    "FastAPI on uvicorn": _fastapi_on_uvicorn,
    "FastAPI's test client, a route class": partial(
        _fastapi_test_client, make_router=_router_with_a_route_class
    ),
    "FastAPI on uvicorn, a route class": partial(_fastapi_on_uvicorn, make_router=_router_with_a_route_class),
    "Flask's test client": _flask_test_client,
    "Flask's test client, a blueprint": partial(_flask_test_client, by_blueprint=True),
    "Flask on waitress, a blueprint": lambda *given, **options: _over_http(
        on_waitress(flask_app(*given, by_blueprint=True, **options))
    ),
    "Flask on waitress": lambda *given, **options: _over_http(on_waitress(flask_app(*given, **options))),
    "Django's test client": partial(_django_test_client, test.Client, False),
    "Django's test client, an async view": partial(_django_test_client, test.Client, True),
    "Django's async test client": partial(_django_test_client, test.AsyncClient, True),
    "Django on waitress": partial(_django_on, on_waitress, False),
    "Django on uvicorn": partial(_django_on, on_uvicorn, False),
    "Django on uvicorn, an async view": partial(_django_on, on_uvicorn, True),
}


def _websocket_in_the_test_client(app, path, headers):
    try:
        with TestClient(app).websocket_connect(path, headers=headers(f"testserver{path}")):
            return True
    except fastapi.WebSocketDisconnect:
        return False


def _websocket_on(server, app, path, headers):
    handshake = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": base64.b64encode(os.urandom(16)).decode(),
    }
    with server(app) as port:
        address = f"127.0.0.1:{port}{path}"
        with httpx.stream("GET", f"http://{address}", headers=handshake | headers(address)) as response:
            return {101: True, 403: False}[response.status_code]


# Each takes an app, a path, and a function from the host and path to headers. It says whether a WebSocket
# opened.
WEBSOCKET_OPENERS = {
    "the test client": _websocket_in_the_test_client,
    "uvicorn": partial(_websocket_on, on_uvicorn),
    "hypercorn": partial(_websocket_on, on_hypercorn),
}
