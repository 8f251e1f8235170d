import compileall
import gc
import os
import tempfile
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import trustme
from hypothesis import HealthCheck, settings

import hmac_auth_clients
from hmac_auth_clients import MemoryLedger, RedisLedger, SqliteLedger
from hmac_auth_clients._core import warning_limit
from hmac_auth_clients._signer import scheme_cache, timestamps

from support.clients import CLIENTS
from support.processes import open_files
from support.sample import covering_sample
from support.schemes import SCHEMES
from support.servers import Proxy, Server
from support.valkey import Valkey


def pytest_addoption(parser):
    parser.addoption(
        "--full", action="store_true", help="run the whole cross of schemes, clients and routes, at full size"
    )


def _scaled(config, size):
    return size if config.getoption("full") else size // 5


def pytest_configure(config):
    config.addinivalue_line("markers", "full_only: too slow for the quick run, so it needs --full")
    settings.register_profile(
        "seeded",
        max_examples=_scaled(config, 100),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")
    # Under PYTHONDONTWRITEBYTECODE, each child process would compile the package anew.
    compileall.compile_dir(hmac_auth_clients.__path__[0], quiet=2)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported and collected lives to the end, so the garbage collector need never walk it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_make_parametrize_id(val, argname):
    """A bare number or boolean says nothing in a test's id, so it gets its column's name."""
    return f"{argname}={val}" if val is None or type(val) in (bool, int, float) else None


def pytest_collection_modifyitems(config, items):
    if not config.getoption("full"):
        kept = covering_sample([item for item in items if not item.get_closest_marker("full_only")])
        config.hook.pytest_deselected(items=list(set(items) - set(kept)))
        items[:] = kept


@pytest.fixture
def scaled(request):
    """Gives a load's size: as written in the full run, and a fifth of that in the quick one."""
    return lambda size: _scaled(request.config, size)


@pytest.fixture(scope="session")
def small_trust_store():
    """One authority that has signed nothing. The system's store costs each new client a third of a second."""
    with trustme.CA().cert_pem.tempfile() as path:
        yield path


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, small_trust_store):
    """No test sees this machine's proxies, credentials or authorities, or another test's state."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(
            ("AWS_", "RELAY_", "KEYAUX_", "HMAC_", "OAUTH1_", "AKAMAI_")
        ):
            monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", os.devnull)
    monkeypatch.setenv("SSL_CERT_FILE", small_trust_store)
    timestamps.in_process.__init__()
    warning_limit._warned_at.clear()


@pytest.fixture(params=CLIENTS)
def client(request):
    return CLIENTS[request.param]


@pytest.fixture(params=SCHEMES)
def vendor(request):
    return request.param


@pytest.fixture
def scheme(vendor):
    return SCHEMES[vendor]


@pytest.fixture
def load_clock(monkeypatch):
    """The time by which a `Rotating`'s scheme ages. It moves only when a test sets `now`."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(scheme_cache, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def running():
    """Enters a context manager for the length of the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def serve(running):
    return lambda *arguments, **options: running(Server(*arguments, **options))


@pytest.fixture
def server(serve, vendor):
    return serve(vendor)


@pytest.fixture
def relay(serve):
    return serve("bloonio")


@pytest.fixture(params=["direct", "tls", "http2", "forward-proxy", "tunnel"])
def route(request, serve, running, vendor, client):
    """A server, and the proxy to reach it through. A client without HTTP/2 falls back to HTTP/1.1."""
    name = request.param
    server = serve(vendor, tls=name in ("tls", "tunnel"), http2=name == "http2")
    return server, running(Proxy()).url if name in ("forward-proxy", "tunnel") else None


@pytest.fixture
def valkey(running):
    return running(Valkey())


@pytest.fixture(params=["memory", "sqlite", "redis"])
def ledger(request, running, tmp_path):
    if request.param == "redis":
        return running(RedisLedger(request.getfixturevalue("valkey").url, timeout=10))
    return running(
        SqliteLedger(tmp_path / "ledger.db", timeout=10) if request.param == "sqlite" else MemoryLedger()
    )


@pytest.fixture
def spool_files(tmp_path, monkeypatch):
    """Lists the temporary files that this process has open."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: [
        target for target in open_files() if target.startswith(str(tmp_path)) and "deleted" in target
    ]
