"""The items API in one framework, behind our guard on its route. A proxy stands at `public_url`."""

import hashlib
import sys

from hmac_auth_clients import Hawk, MessageSignatures, OAuth1, Verifier
from hmac_auth_clients.vendors import Twilio

framework, port, public_url, key_id, secret = sys.argv[1:]
address = {"host": "127.0.0.1", "port": int(port)}
verifier = Verifier(
    Hawk(key_id, secret), MessageSignatures(key_id, secret), OAuth1(key_id, secret), Twilio(secret)
)
METHODS = ["GET", "POST", "PUT"]
done = []


def handle(name, query, body):
    done.append({"name": name, "q": query.get("q"), "sha256": hashlib.sha256(body).hexdigest()})
    return done[-1]


def serve_fastapi():
    import fastapi
    import uvicorn

    from hmac_auth_clients.fastapi import signed_route

    router = fastapi.APIRouter(route_class=signed_route(verifier, public_url=public_url))

    @router.api_route("/items/{name}", methods=METHODS)
    async def item(name: str, request: fastapi.Request):
        return handle(name, request.query_params, await request.body())

    app = fastapi.FastAPI()
    app.include_router(router)
    app.get("/done")(lambda: done)
    uvicorn.run(app, **address)


def serve_flask():
    import flask
    import waitress

    from hmac_auth_clients.flask import signed

    app = flask.Flask(__name__)
    app.get("/done")(lambda: done)

    @app.route("/items/<name>", methods=METHODS)
    @signed(verifier, public_url=public_url)
    def item(name):
        return handle(name, flask.request.args, flask.request.get_data())

    waitress.serve(app, **address)


def serve_django():
    import waitress
    from django.conf import settings
    from django.core.wsgi import get_wsgi_application
    from django.http import JsonResponse
    from django.urls import path

    from hmac_auth_clients.django import signed

    @signed(verifier, public_url=public_url)
    def item(request, name):
        return JsonResponse(handle(name, request.GET, request.body))

    class Urls:
        urlpatterns = (path("items/<name>", item), path("done", lambda _: JsonResponse(done, safe=False)))

    middleware = ["django.middleware.csrf.CsrfViewMiddleware"]
    settings.configure(ALLOWED_HOSTS=["127.0.0.1"], ROOT_URLCONF=Urls, MIDDLEWARE=middleware)
    waitress.serve(get_wsgi_application(), **address)


{"fastapi": serve_fastapi, "flask": serve_flask, "django": serve_django}[framework]()
