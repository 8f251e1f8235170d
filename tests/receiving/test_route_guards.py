"""The guards on a route, under each framework's test client and on real servers."""

import hmac
import json
import time

import fastapi
import flask
import httpx
import pytest
from django import http, test, urls, views
from django.utils.decorators import method_decorator
from django.views.decorators.csrf import csrf_exempt
from fastapi.testclient import TestClient

from hmac_auth_clients import AsgiVerifier, ConfigError, LedgerError, MemoryLedger, Verifier, WsgiVerifier
from hmac_auth_clients.django import signed as django_signed
from hmac_auth_clients.fastapi import SignedRouter, signed_route
from hmac_auth_clients.flask import signed as flask_signed
from hmac_auth_clients.vendors import Twilio

from support.app_servers import on_uvicorn, on_waitress
from support.checkers import KEY_ID, b64
from support.guarded_apps import FORM, SITES, django_urls, fastapi_app, flask_app
from support.schemes import BLOONIO, SCHEMES
from support.tables import row, table

SCHEME = SCHEMES["rfc9421"]  # it signs the host, the path, the query and the body
JSON = "application/json"
HOOK = "/in/hook/a"


class Site:
    def __init__(self, origin, send):
        self.origin, self.send = origin, send

    def signed(self, target=HOOK, body=b"{}", content_type=JSON, *, origin=None, **options):
        headers = {"Content-Type": content_type}
        signature = SCHEME.sign("POST", (origin or self.origin) + target, body, headers=headers, **options)
        return "POST", target, headers | signature.headers, body

    def answer(self, *request):
        status, body = self.send(*request)
        return status, json.loads(body)


@pytest.fixture(params=SITES)
def start(request, running):
    return lambda verifier=None, **options: Site(
        *running(SITES[request.param](verifier or Verifier(SCHEME), **options))
    )


@pytest.mark.parametrize(("content_type", "body"), [(JSON, '{"a":  "é 1"}'), (FORM, "a=%C3%A9+1")])
def test_the_handler_gets_its_content_its_path_parameter_and_the_result(start, content_type, body):
    site = start()
    request = site.signed("/in/hook/b%20c?z=%2F+1&a", body.encode(), content_type)
    assert site.answer(*request) == (200, {"name": "b c", "key_id": KEY_ID, "content": {"a": "é 1"}})


def test_a_request_that_fails_the_check_gets_the_middlewares_answer(start):
    site = start(max_body=10)
    method, target, headers, body = good = site.signed()
    assert site.answer(*good)[0] == 200
    assert [
        site.answer(method, target, {"Content-Type": JSON}, b"{bad json"),
        site.answer(method, target, headers, b"[]"),
        site.answer(method, target + "?a=1", headers, body),
        site.answer(*site.signed(timestamp=time.time() - 1000)),
        site.answer(*good),
        site.answer(*site.signed(body=b"[1,2,3,4,5]")),
    ] == [
        (401, {"error": "missing signature"}),
        (401, {"error": "invalid signature"}),
        (401, {"error": "invalid signature"}),
        (401, {"error": "timestamp out of window"}),
        (401, {"error": "replay detected"}),
        (413, {"error": "body too large"}),
    ]
    assert site.send("GET", "/open", {}, b"")[0] == 200


# Django's test client goes around the middleware.
@pytest.mark.parametrize("site", [name for name in SITES if not name.startswith("Django's")])
class TestBehindTheMiddleware:
    def test_a_guard_with_the_same_verifier_reuses_the_result(self, site, running):
        verifier = Verifier(SCHEME)
        site = Site(*running(SITES[site](verifier, middleware=verifier)))
        request = site.signed()
        assert site.answer(*request) == (200, {"name": "a", "key_id": KEY_ID, "content": {}})
        assert site.answer(*request) == (401, {"error": "replay detected"})

    def test_a_guard_with_another_verifier_checks_for_itself(self, site, running):
        site = Site(*running(SITES[site](Verifier(BLOONIO), middleware=Verifier(SCHEME))))
        assert site.answer(*site.signed()) == (401, {"error": "missing signature"})

    def test_the_guards_own_options_stay_in_force(self, site, running):
        verifier = Verifier(SCHEME)
        site = Site(*running(SITES[site](verifier, middleware=verifier, max_body=5, allow_redelivery=True)))
        failing = site.signed(HOOK + "?fail=503")
        assert [site.send(*failing)[0] for _ in range(2)] == [503, 503]
        assert site.send(*site.signed(body=b"[1, 2]"))[0] == 413


def test_a_ledger_that_is_down_gives_503(start):
    class Down(MemoryLedger):
        def claim(self, *arguments):
            raise LedgerError("down")

    site = start(Verifier(SCHEME, ledger=Down()))
    assert site.answer(*site.signed()) == (503, {"error": "try again later"})


@table(
    row("an exception", fail="raise", statuses=[500, 500]),
    row("a 503", fail="503", statuses=[503, 503]),
    row("a 404 that is raised", fail="404", statuses=[404, 401]),
    row("a success", fail="", statuses=[200, 401]),
    row("an exception, by default", fail="raise", allow_redelivery=False, statuses=[500, 401]),
    allow_redelivery=True,
)
def test_only_a_failure_allows_a_redelivery(start, fail, allow_redelivery, statuses):
    site = start(allow_redelivery=allow_redelivery)
    request = site.signed(f"{HOOK}?fail={fail}")
    assert [site.send(*request)[0] for _ in range(2)] == statuses


@pytest.mark.parametrize(("fail", "is_let_in_again"), [("challenge", True), ("401", False)])
def test_a_challenge_does_not_use_the_request_up(start, fail, is_let_in_again):
    site = start(allow_redelivery=True)
    request = site.signed(f"{HOOK}?fail={fail}")
    assert ["name" in site.answer(*request)[1] for _ in range(2)] == [True, is_let_in_again]


@pytest.mark.parametrize("site", ["FastAPI on uvicorn", "Flask on waitress"])
def test_a_challenge_does_not_use_the_request_up_in_the_middleware(running, site):
    verifier = Verifier(SCHEME)
    app = fastapi_app(verifier) if "FastAPI" in site else flask_app(verifier)
    kind, server = (AsgiVerifier, on_uvicorn) if "FastAPI" in site else (WsgiVerifier, on_waitress)
    url = (
        f"http://127.0.0.1:{running(server(kind(app, verifier, allow_redelivery=True)))}{HOOK}?fail=challenge"
    )
    headers = {"Content-Type": JSON}
    headers |= SCHEME.sign("POST", url, b"{}", headers=headers).headers
    answers = [httpx.post(url, content=b"{}", headers=headers) for _ in range(2)]
    assert [answer.headers["WWW-Authenticate"] for answer in answers] == ["Basic", "Basic"]


def test_public_url_stands_for_the_scheme_the_host_and_the_prefix(start):
    site = start(Verifier(Twilio("token")), public_url="https://Shop.example:443/api/")

    def status_if_signed_for(url):
        headers = {
            "Content-Type": FORM,
            "X-Twilio-Signature": b64(hmac.digest(b"token", url.encode() + b"b2", "sha1")),
        }
        return site.send("POST", HOOK + "?a=1", headers, b"b=2")[0]

    assert status_if_signed_for(f"{site.origin}{HOOK}?a=1") == 401
    assert status_if_signed_for(f"https://shop.example/api{HOOK}?a=1") == 200


def signed_publicly(path):
    return SCHEME.sign("GET", "https://shop.example" + path).headers


@table(
    row("a server that knows no prefix", root="", arrived="/hook"),
    row("one that has put it back", root="/api", arrived="/api/hook"),
    row("one that only knows it", root="/api", arrived="/hook"),
    row("a route that begins like it", root="", arrived="/api/hook", public="/api/api/hook"),
    public="/api/hook",
)
@pytest.mark.parametrize("interface", ["ASGI", "WSGI"])
def test_the_middleware_adds_the_public_prefix_once(interface, root, arrived, public):
    options = {"verifier": Verifier(SCHEME), "public_url": "https://shop.example/api"}
    if interface == "ASGI":
        app = AsgiVerifier(fastapi.responses.PlainTextResponse("in"), **options)
        answer = TestClient(app, root_path=root).get(arrived, headers=signed_publicly(public))
    else:
        app = flask.Flask(__name__)
        app.wsgi_app = WsgiVerifier(flask.Response("in"), **options)
        environ = {"SCRIPT_NAME": root, "PATH_INFO": arrived.removeprefix(root)}
        answer = app.test_client().get(arrived, headers=signed_publicly(public), environ_overrides=environ)
    assert answer.text == "in"


@pytest.mark.parametrize(
    "guard", [SignedRouter, signed_route, flask_signed, django_signed], ids=lambda each: each.__module__
)
@table(
    row("a bare scheme", options={"verifier": BLOONIO}, message="wrap the scheme"),
    row("a view, for want of brackets", options={"verifier": print}, message="takes a Verifier"),
    row("no size", options={"max_body": "1 MB"}, message="max_body"),
    row("no origin", options={"public_url": "/api"}, message="public_url"),
    row("a query", options={"public_url": "https://a.test/?a=1"}, message="public_url"),
)
def test_a_bad_option_is_an_error_before_any_request(guard, options, message):
    with pytest.raises(ConfigError, match=message):
        guard(**{"verifier": Verifier(BLOONIO)} | options)


def bloonio_headers(body, content_type):
    return BLOONIO.sign("POST", "/", body).headers | {"Content-Type": content_type}


@pytest.mark.parametrize("path", ["/hook", "/hook%0A"])
def test_fastapi_checks_before_it_validates_and_still_fills_a_form_parameter(path):
    router, app = fastapi.APIRouter(route_class=signed_route(Verifier(BLOONIO))), fastapi.FastAPI()

    @router.post("/hook")
    def hook(count: int = fastapi.Form()):
        return count

    app.include_router(router)
    client = TestClient(app)
    assert client.post(path, data={"count": "x"}).status_code in {"/hook": [401]}.get(path, [401, 404])
    assert (
        client.post("/hook", content="count=x", headers=bloonio_headers(b"count=x", FORM)).status_code == 422
    )
    assert client.post("/hook", content="count=3", headers=bloonio_headers(b"count=3", FORM)).json() == 3


def test_flask_verifies_a_body_that_a_hook_has_read_and_runs_an_async_view_with_the_stream():
    app = flask.Flask(__name__)
    app.before_request(lambda: flask.request.get_data() and None)

    @app.post("/")
    @flask_signed(Verifier(BLOONIO))
    async def hook():
        return flask.request.stream.read()

    assert app.test_client().post("/", data=b"{}", headers=bloonio_headers(b"{}", JSON)).data == b"{}"


def test_flask_never_takes_a_form_that_a_hook_has_consumed_for_an_empty_body():
    app = flask_app(Verifier(BLOONIO))
    app.testing = True
    app.before_request(lambda: flask.request.form and None)
    with pytest.raises(ConfigError, match="get_data"):
        app.test_client().post(HOOK, data="forged=1", headers=bloonio_headers(b"", FORM))


def test_a_frameworks_own_limit_on_the_body_gives_413():
    app = flask_app(Verifier(BLOONIO))
    app.config["MAX_CONTENT_LENGTH"] = 1
    assert app.test_client().post(HOOK, data=b"{}").json == {"error": "body too large"}
    view = django_signed(Verifier(BLOONIO))(print)
    with django_urls(urls.path("", view), DATA_UPLOAD_MAX_MEMORY_SIZE=1):
        assert test.Client().post("/", b"{}", JSON).status_code == 413


def test_django_guards_a_class_based_view_at_a_path_that_is_not_ascii():
    @method_decorator(django_signed(Verifier(SCHEME)), name="dispatch")
    class Hook(views.View):
        def post(self, request):
            return http.HttpResponse("in")

    headers = SCHEME.sign("POST", "http://testserver/東京", b"{}").headers
    with django_urls(urls.path("東京", Hook.as_view())):
        client = test.Client(enforce_csrf_checks=True)
        assert client.post("/東京", b"{}", JSON).status_code == 401
        assert client.post("/東京", b"{}", JSON, headers=headers).content == b"in"


def test_django_says_so_if_a_middleware_has_consumed_the_body():
    with django_urls():
        request = test.RequestFactory().post("/", {"a": "1"})
        assert request.POST
        with pytest.raises(ConfigError, match=r"request\.body"):
            django_signed(Verifier(BLOONIO))(print)(request)


@pytest.mark.parametrize(
    ("before", "after"), [([], []), ([], [csrf_exempt]), ([csrf_exempt], [csrf_exempt] * 2)]
)
def test_django_guards_the_dispatch_of_an_async_class(before, after):
    signed = django_signed(Verifier(BLOONIO), allow_redelivery=True)

    @method_decorator([*before, signed, *after], name="dispatch")
    class Hook(views.View):
        async def post(self, request):
            return http.HttpResponse("in")

    headers = BLOONIO.sign("POST", "/", b"{}").headers
    with django_urls(urls.path("", Hook.as_view())):
        answers = [test.Client().post("/", b"{}", JSON, headers=each) for each in ({}, headers, headers)]
    assert [answer.status_code for answer in answers] == [401, 200, 401]


def test_a_decorator_on_a_class_or_a_bare_method_says_where_it_goes():
    for signed, cure in [(django_signed, "as_view"), (flask_signed, "decorators")]:
        with pytest.raises(ConfigError, match=cure):
            signed(Verifier(BLOONIO))(views.View)
    with pytest.raises(ConfigError, match="not a method"):
        django_signed(Verifier(BLOONIO))(print)(views.View(), "a request")


@pytest.mark.parametrize(("signed_query", "status"), [("?x=1", 200), ("", 401)])
def test_a_query_that_flasks_test_client_is_given_apart_is_verified_too(signed_query, status):
    headers = SCHEME.sign("POST", f"http://localhost{HOOK}{signed_query}", b"{}").headers
    client = flask_app(Verifier(SCHEME)).test_client()
    assert client.post(HOOK, query_string={"x": "1"}, json={}, headers=headers).status_code == status
