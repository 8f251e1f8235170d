"""`SignedBlueprint` guards all that it holds. test_route_guards.py has what it shares with other guards."""

import flask
import pytest

from hmac_auth_clients import ConfigError, Verifier
from hmac_auth_clients.flask import SignedBlueprint, signed

from support.schemes import BLOONIO, BLUEFIN


@pytest.fixture
def app():
    return flask.Flask(__name__)


@pytest.fixture
def hooks():
    return SignedBlueprint("hooks", __name__, Verifier(BLOONIO), url_prefix="/in", allow_redelivery=True)


def statuses(app, path):
    signed_headers = BLOONIO.sign("POST", path).headers
    return [app.test_client().post(path, headers=each).status_code for each in ({}, signed_headers)]


@pytest.mark.parametrize("name", ["hooks", "renamed"])
def test_it_guards_nested_blueprints_and_their_hooks_and_nothing_outside(app, hooks, name):
    outer, inner, runs = flask.Blueprint("outer", __name__), flask.Blueprint("inner", __name__), []
    inner.post("/nested", endpoint="nested")(lambda: "in")
    inner.before_request(lambda: runs.append("inner"))
    hooks.before_request(lambda: runs.append("hooks"))
    hooks.register_blueprint(inner)
    outer.register_blueprint(hooks, name=name)
    outer.post("/open", endpoint="open")(lambda: "open")
    app.register_blueprint(outer)
    assert (statuses(app, "/in/nested"), statuses(app, "/open")) == ([401, 200], [200, 200])
    assert runs == ["hooks", "inner"]


def test_an_exception_that_flask_lets_through_allows_a_redelivery(app, hooks):
    hooks.post("/hook", endpoint="hook")(lambda: 1 / 0)
    app.register_blueprint(hooks)
    app.testing, headers = True, BLOONIO.sign("POST", "/in/hook").headers
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            app.test_client().post("/in/hook", headers=headers)


def test_a_view_that_flask_would_serve_without_the_blueprints_hooks_is_refused(app, hooks):
    hooks.post("/hook", endpoint="hook")(lambda: "in")
    with pytest.raises(ConfigError, match="can't guard the endpoint hook"):
        flask.Flask("nameless").register_blueprint(hooks, name="")
    other = SignedBlueprint("other", __name__, Verifier(BLOONIO))
    other.endpoint("elsewhere")(lambda: "in")
    with pytest.raises(ConfigError, match="can't guard the endpoint elsewhere"):
        app.register_blueprint(other)


@pytest.mark.parametrize("by_blueprint", [False, True])
def test_flask_restx_does_not_turn_a_refusal_into_a_success(app, hooks, by_blueprint):
    restx = pytest.importorskip("flask_restx")
    blueprint = hooks if by_blueprint else flask.Blueprint("hooks", __name__, url_prefix="/in")
    api = restx.Api(blueprint)
    api.errorhandler(Exception)(lambda error: ({}, 500))

    @api.route("/hook")
    class Hook(restx.Resource):
        @api.marshal_with(api.model("Receipt", {"id": restx.fields.Integer}))
        @(lambda view: view if by_blueprint else signed(Verifier(BLOONIO))(view))
        def post(self):
            return {"id": 7}

    app.register_blueprint(blueprint)
    assert statuses(app, "/in/hook") == [401, 200]
    assert app.test_client().post("/in/hook").json == {"error": "missing signature"}


def test_the_apps_error_handlers_do_not_change_a_refusal(app):
    app.config["TRAP_HTTP_EXCEPTIONS"] = True
    app.errorhandler(Exception)(lambda error: "handled")
    app.errorhandler(401)(lambda error: "handled")
    app.post("/hook", endpoint="hook")(signed(Verifier(BLOONIO))(lambda: "in"))
    assert statuses(app, "/hook") == [401, 200]


def test_a_view_may_try_a_second_guard_after_the_first_has_refused(app):
    first, second = (signed(Verifier(each))(lambda: "in") for each in (BLUEFIN, BLOONIO))
    app.post("/hook", endpoint="hook")(lambda: first() and second())
    assert statuses(app, "/hook") == [401, 200]


def test_a_5xx_from_an_after_request_hook_allows_a_redelivery(app, hooks):
    hooks.post("/hook", endpoint="hook")(lambda: "in")
    app.register_blueprint(hooks)
    app.after_request(
        lambda response: flask.Response(status=503) if response.status_code == 200 else response
    )
    headers = BLOONIO.sign("POST", "/in/hook").headers
    assert [app.test_client().post("/in/hook", headers=headers).status_code for _ in range(2)] == [503, 503]
