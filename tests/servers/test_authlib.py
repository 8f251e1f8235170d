"""OAuth 1.0a, against Authlib's provider."""

import pytest

from hmac_auth_clients import OAuth1

from .checks import KEY_ID, SECRET, ApiChecks, rotating
from .items import ItemsWork, items_service
from .processes import HOST, PROGRAMS, PYTHON, free_ports
from .users import OK


def scheme(key_id=KEY_ID, secret=SECRET, token="token1", **options):
    return OAuth1(key_id, secret, token=token, token_secret="token secret&", **options)


@pytest.fixture(scope="module")
def service(servers):
    [port] = free_ports(1)
    program = PROGRAMS / "authlib_provider.py"
    servers.start(*PYTHON, program, port, KEY_ID, SECRET, AUTHLIB_INSECURE_TRANSPORT="1")
    servers.wait_for(port)
    origin = f"http://{HOST}:{port}"
    # Authlib refuses a timestamp that is too old, but accepts one from the future.
    return items_service(origin, origin, scheme=scheme, wrong_secret=401, unknown_key=401, slow_clock=400)


class TestAuthlib(ApiChecks, ItemsWork):
    @pytest.mark.parametrize(
        "options", [{"in_query": True}, {"realm": "photos"}, {"body_hash": True}], ids=str
    )
    def test_options(self, service, connect, options, writes):
        service.write(user := connect(scheme(**options)))
        assert (user.statuses, writes()) == ([OK], 1)

    def test_a_rotation_resends_a_write_whose_token_was_revoked(self, service, connect, writes):
        service.write(user := connect(rotating(scheme(token="revoked"), scheme())))
        assert (user.statuses, writes()) == ([401, OK], 1)
