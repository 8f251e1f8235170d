"""Hawk and RFC 9421, against @hapi/hawk and npm's http-message-signatures."""

from functools import partial

import pytest

from hmac_auth_clients import Hawk, MessageSignatures, Rejection

from .checks import KEY_ID, SECRET, ApiChecks
from .items import ItemsWork, items_service
from .processes import HOST, NODE, PROGRAMS, free_ports

# RFC 9421 has no wording for an unknown key, so a user states their server's in a rule.
RULES = [*MessageSignatures.retry_on, Rejection("key", code_at=("error", "Unknown key"))]
SCHEMES = {"hawk": Hawk, "rfc9421": partial(MessageSignatures, retry_on=RULES)}


@pytest.fixture(scope="module")
def origin(servers):
    [port] = free_ports(1)
    servers.start(*NODE, PROGRAMS / "protocols.mjs", port, KEY_ID, SECRET)
    servers.wait_for(port)
    return f"http://{HOST}:{port}"


@pytest.fixture(params=SCHEMES)
def service(request, origin):
    return items_service(
        f"{origin}/{request.param}",
        origin,
        scheme=lambda key_id=KEY_ID, secret=SECRET: SCHEMES[request.param](key_id, secret),
        wrong_secret=401,
        unknown_key=401,
        slow_clock=401,
        fast_clock=401,
    )


class TestProtocols(ApiChecks, ItemsWork):
    pass
