"""Django's guard leaves Django's care of connections and transactions in force."""

import httpx
import pytest
from django import db, http, test, urls
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application

from hmac_auth_clients import Bloonio, MemoryLedger, Tenants, Verifier
from hmac_auth_clients.django import signed

from support.app_servers import on_uvicorn, on_waitress
from support.guarded_apps import django_urls, set_up_django
from support.schemes import BLOONIO


@pytest.fixture
def database(monkeypatch, tmp_path):
    """The default database's settings. It is a file, because Django never closes one that is in memory."""
    set_up_django()
    monkeypatch.setitem(db.connections.settings["default"], "NAME", tmp_path / "db")
    yield db.connections.settings["default"]
    db.connections.close_all()


@pytest.mark.usefixtures("database")
def test_django_closes_the_connections_that_an_async_views_guard_has_used():
    used = []

    def use_the_database():
        db.connection.ensure_connection()
        used.append(db.connections["default"])

    def find(key_id):
        use_the_database()
        return BLOONIO

    class DatabaseLedger(MemoryLedger):
        blocks = True

        def claim(self, *arguments):
            use_the_database()
            return super().claim(*arguments)

        def release(self, key):
            use_the_database()

    @signed(Verifier(Tenants(Bloonio, find), ledger=DatabaseLedger()), allow_redelivery=True)
    async def hook(request):
        return http.HttpResponse(status=503)

    with django_urls(urls.path("", hook)), on_uvicorn(get_asgi_application()) as port:
        assert (
            httpx.post(f"http://127.0.0.1:{port}", headers=BLOONIO.sign("POST", "/").headers).status_code
            == 503
        )
    assert [each.connection for each in used] == [None] * 3


def break_the_commit():
    with db.connection.cursor() as cursor:
        cursor.execute("create table a (id primary key, parent references a deferrable initially deferred)")
        cursor.execute("insert into a values (1, 2)")


def break_a_hook():
    db.transaction.on_commit(lambda: 1 / 0)


@pytest.mark.parametrize("failure", [break_the_commit, break_a_hook])
@pytest.mark.parametrize("server", [None, on_waitress, on_uvicorn])
@pytest.mark.parametrize(
    ("allow_redelivery", "statuses"), [(True, [500, 200, 401]), (False, [500, 401, 401])]
)
def test_a_failure_after_the_view_allows_a_redelivery(
    database, monkeypatch, running, failure, server, allow_redelivery, statuses
):
    monkeypatch.setitem(database, "ATOMIC_REQUESTS", True)
    failures, headers = [failure], BLOONIO.sign("GET", "/").headers

    @signed(Verifier(BLOONIO), allow_redelivery=allow_redelivery)
    def hook(request):
        if failures:
            failures.pop()()
        return http.HttpResponse("in")

    running(django_urls(urls.path("", hook)))
    client = test.Client(raise_request_exception=False)
    if server:
        port = running(server(get_asgi_application() if server is on_uvicorn else get_wsgi_application()))
        client = running(httpx.Client(base_url=f"http://127.0.0.1:{port}"))
    assert [client.get("/", headers=headers).status_code for _ in statuses] == statuses
