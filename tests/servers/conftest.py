import os
import signal
from contextlib import ExitStack

import pytest

from .processes import Servers
from .users import HttpxUser, RequestsUser

pytest.register_assert_rewrite("servers.checks")

# Only the environment of `make test-servers` has the servers, so any other run collects nothing here.
collect_ignore_glob = ["node_modules", "programs"] if os.environ.get("WITH_SERVERS") else ["*"]


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("servers")) as servers:
        # SIGTERM would end pytest with no teardown, and leave the servers running. So it acts as Ctrl-C does.
        usual_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        servers.callback(signal.signal, signal.SIGTERM, usual_handler)
        yield servers


@pytest.fixture(params=[HttpxUser, RequestsUser], ids=["httpx", "requests"])
def connect(request):
    """Makes a user from the arguments of an auth."""
    with ExitStack() as stack:
        yield lambda scheme, **options: stack.enter_context(request.param(scheme, **options))


@pytest.fixture
def user(connect, service):
    """A user who has the right credentials and the right time."""
    return connect(service.scheme())
