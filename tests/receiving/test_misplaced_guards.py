"""A decorator in the wrong place ends in an error, and never in an open route."""

import functools

import flask
import httpx
import pytest
from django import test, urls
from django.core.wsgi import get_wsgi_application
from flask.views import MethodView

from hmac_auth_clients import ConfigError, Verifier
from hmac_auth_clients.django import signed as django_signed
from hmac_auth_clients.flask import signed

from support.app_servers import on_waitress
from support.guarded_apps import django_urls, set_up_django
from support.schemes import BLOONIO, SCHEMES


def logged(view):
    return functools.wraps(view)(lambda: view())


def named_alike(view):
    def wrapper():
        return view()

    wrapper.__name__ = view.__name__
    return wrapper


def signed_headers():
    return BLOONIO.sign("POST", "/hook").headers


@pytest.fixture
def app():
    return flask.Flask(__name__)


@pytest.mark.parametrize("between", [lambda view: view, logged, named_alike])
@pytest.mark.parametrize("below", [lambda view: view, logged, named_alike])
@pytest.mark.parametrize("is_in_a_blueprint", [False, True])
def test_flask_does_not_run_a_view_whose_guard_stands_above_its_route(
    app, between, below, is_in_a_blueprint, caplog
):
    blueprint, runs = flask.Blueprint("hooks", __name__), []

    @signed(Verifier(BLOONIO))
    @between
    @(blueprint if is_in_a_blueprint else app).post("/hook")
    @below
    def hook():
        runs.append(True)
        return "in"

    app.register_blueprint(blueprint)
    app.get("/open")(lambda: "open")
    with on_waitress(app) as port:
        assert httpx.post(f"http://127.0.0.1:{port}/hook").status_code == 500
    assert "swap the two lines" in caplog.text
    app.testing = True
    with pytest.raises(ConfigError, match=r"hook.*swap the two lines"):
        app.test_client().post("/hook", headers=signed_headers())
    assert (runs, app.test_client().get("/open").text) == ([], "open")


def test_flask_serves_one_function_both_open_and_guarded(app):
    def hook():
        return "in"

    app.add_url_rule("/open", "open", hook, methods=["POST"])
    app.add_url_rule("/hook", "guarded", signed(Verifier(BLOONIO))(hook), methods=["POST"])
    app.add_url_rule("/tenant", "tenant", lambda: signed(Verifier(BLOONIO))(hook)(), methods=["POST"])
    statuses = [app.test_client().post(path).status_code for path in ("/hook", "/tenant", "/open", "/none")]
    assert statuses == [401, 401, 200, 404]


def open_view():
    return "in"


class Views:
    @staticmethod
    def open_view():
        return "in"


def test_flask_finds_a_guard_in_a_views_table_of_handlers(app):
    def hook():
        return "in"

    handlers = {"a": signed(Verifier(BLOONIO))(hook)}
    app.post("/open")(hook)
    app.post("/<name>", endpoint="any")(lambda name: handlers[name]())
    assert [app.test_client().post(path).status_code for path in ("/open", "/a")] == [200, 401]


def test_flask_finds_a_misplaced_guard_in_an_app_that_a_test_builds_in_a_request_context(app):
    with flask.Flask("other").test_request_context():

        @signed(Verifier(BLOONIO))
        @app.post("/hook")
        def hook():
            return "in"

    assert app.test_client().post("/hook").status_code == 500


@pytest.mark.parametrize("view", [open_view, Views.open_view])
def test_flask_serves_a_modules_function_openly_although_another_app_guards_it(app, view):
    flask.Flask("other").post("/hook")(signed(Verifier(BLOONIO))(view))
    app.post("/hook")(view)
    assert app.test_client().post("/hook").text == "in"


def test_flask_openapi3_does_not_run_a_view_whose_guard_stands_above_its_route():
    app = pytest.importorskip("flask_openapi3").OpenAPI(__name__)

    @signed(Verifier(BLOONIO))
    @app.post("/misplaced")
    def misplaced():
        return "in"

    @app.post("/hook")
    @signed(Verifier(BLOONIO))
    def hook():
        return "in"

    assert [app.test_client().post(path).status_code for path in ("/misplaced", "/hook")] == [500, 401]


@pytest.mark.parametrize("above", [lambda view: view, logged, named_alike])
def test_flask_serves_both_of_two_routes_with_a_guard_between_them(app, above):
    def webhook(view):
        return signed(Verifier(BLOONIO))(view)

    @app.post("/upper", endpoint="upper")
    @above
    @webhook
    @app.post("/lower")
    def hook():
        return "in"

    assert [app.test_client().post(path).status_code for path in ("/upper", "/lower")] == [401, 200]


def test_flask_refuses_a_blueprint_whose_guard_stands_above_before_request(app):
    blueprint = flask.Blueprint("hooks", __name__)
    blueprint.post("/hook", endpoint="hook")(lambda: "in")

    @signed(Verifier(BLOONIO))
    @blueprint.before_request
    def guard_the_blueprint():
        pass

    app.register_blueprint(blueprint)
    app.post("/open")(lambda: "open")
    assert [app.test_client().post(path).status_code for path in ("/hook", "/open")] == [500, 200]


def test_flask_serves_a_guarded_class(app):
    class Hook(MethodView):
        decorators = (signed(Verifier(BLOONIO)),)

        def post(self):
            return "in"

    app.add_url_rule("/hook", view_func=Hook.as_view("hook"))
    assert app.test_client().post("/hook", headers=signed_headers()).text == "in"


@pytest.fixture
def ninja():
    set_up_django()  # Django Ninja reads the settings as it is imported
    import ninja.decorators

    return ninja


@pytest.mark.parametrize("kind", ["NinjaAPI", "Router"])
def test_a_guard_above_django_ninjas_decorator_is_an_error(ninja, kind):
    with pytest.raises(ConfigError, match="swap the two lines"):

        @django_signed(Verifier(BLOONIO))
        @getattr(ninja, kind)().post("/hook")
        def hook(request):
            return "in"


def test_a_guard_above_the_decorator_is_an_error_in_a_router_that_is_added_by_its_path(
    ninja, tmp_path, monkeypatch
):
    (tmp_path / "hooks_by_path.py").write_text(
        "import ninja, hmac_auth_clients as ours, hmac_auth_clients.django\n"
        "router = ninja.Router()\n"
        "@ours.django.signed(ours.Verifier(ours.Bloonio('id', 'secret')))\n"
        "@router.post('/hook')\n"
        "def hook(request): pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ConfigError, match="swap the two lines"):
        ninja.Router().add_router("/in", "hooks_by_path.router")


@pytest.mark.parametrize("target", ["/hook", "/hook?a=%C3%A9+1"])
@pytest.mark.parametrize("mode", ["operation", "view"])
def test_django_ninjas_own_test_client_reaches_the_guard(ninja, mode, target):
    from ninja.testing import TestClient

    router, scheme = ninja.Router(), SCHEMES["keyaux"]
    router.add_decorator(django_signed(Verifier(scheme)), mode=mode)
    router.post("/hook")(lambda request: "in")
    client, signed_ones = TestClient(router), scheme.sign("POST", target, b"{}").headers
    assert [client.post(target, b"{}", headers=each).status_code for each in ({}, signed_ones)] == [401, 200]


@pytest.mark.parametrize("is_before_parsing", [False, True])
def test_both_cures_for_django_ninja_guard_the_operation(ninja, is_before_parsing):
    api, guard = ninja.NinjaAPI(urls_namespace=f"hooks-{is_before_parsing}"), django_signed(Verifier(BLOONIO))

    @api.post("/hook")
    @(ninja.decorators.decorate_view(guard) if is_before_parsing else guard)
    def hook(request):
        return "in"

    with django_urls(urls.path("", api.urls)), on_waitress(get_wsgi_application()) as port:
        assert test.Client().post("/hook", b"", "text/plain").status_code == 401
        answers = [
            httpx.post(f"http://127.0.0.1:{port}/hook", headers=each) for each in ({}, signed_headers())
        ]
    assert [answer.json() for answer in answers] == [{"error": "missing signature"}, "in"]


@pytest.mark.parametrize("mode", ["operation", "view"])
def test_django_ninja_may_apply_the_guard_itself(ninja, mode):
    api = ninja.NinjaAPI(urls_namespace=f"hooks-{mode}")
    api.add_decorator(django_signed(Verifier(BLOONIO)), mode=mode)

    @api.post("/hook")
    def hook(request):
        return "in"

    with django_urls(urls.path("", api.urls)):
        answers = [
            test.Client().post("/hook", b"", "text/plain", headers=each) for each in ({}, signed_headers())
        ]
    assert [answer.status_code for answer in answers] == [401, 200]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Ninja now prefers `Status` to a pair
@pytest.mark.parametrize(("result", "statuses"), [((503, None), [503, 503]), (None, [204, 401])])
def test_what_an_operation_of_django_ninjas_returns_decides_a_redelivery(ninja, result, statuses):
    from ninja.testing import TestClient

    router, guard = ninja.Router(), django_signed(Verifier(BLOONIO), allow_redelivery=True)
    router.post("/hook", response={statuses[0]: None})(guard(lambda request: result))
    client, headers = TestClient(router), signed_headers()
    assert [client.post("/hook", headers=headers).status_code for _ in range(2)] == statuses
