"""Our guards behind nginx, which changes the port in `Host` and strips a prefix from the path."""

from urllib.parse import quote

import pytest

from hmac_auth_clients import Hawk, MessageSignatures, OAuth1
from hmac_auth_clients.vendors import Twilio

from .checks import KEY_ID, SECRET, ApiChecks, Checks, unique
from .items import ItemsWork, items_service
from .processes import HOST, PROGRAMS, PYTHON, free_ports
from .users import OK

FRAMEWORKS = ["fastapi", "flask", "django"]

SETTINGS = """
map $request_uri $without_prefix {{ ~^/[a-z]+(?<rest>/.*)$ $rest; }}
server {{
    listen {address};
    {locations}
}}
"""
# There are two ways to strip a prefix. The first passes on the rest of the target as it was sent. The second
# is the usual one, in which nginx decodes the path and escapes it again in a spelling of its own.
LOCATIONS = """
location /{framework}/ {{ proxy_pass {backend}$without_prefix; }}
location /{framework}/items/usual- {{ proxy_pass {backend}/items/usual-; }}
"""


@pytest.fixture(scope="module")
def sites(servers):
    """The public URL and the backend's own origin, for each framework."""
    public, *ports = free_ports(1 + len(FRAMEWORKS))
    sites, locations = {}, ""
    for framework, port in zip(FRAMEWORKS, ports, strict=True):
        url, backend = sites[framework] = f"http://{HOST}:{public}/{framework}", f"http://{HOST}:{port}"
        servers.start(*PYTHON, PROGRAMS / "guarded_app.py", framework, port, url, KEY_ID, SECRET)
        locations += LOCATIONS.format(framework=framework, backend=backend)
    servers.start_nginx(SETTINGS.format(address=f"{HOST}:{public}", locations=locations))
    servers.wait_for(public, *ports)
    return sites


@pytest.fixture(params=FRAMEWORKS)
def site(request, sites):
    return sites[request.param]


class BehindNginx(ItemsWork):
    def test_a_signature_for_the_backends_own_url_is_refused(self, site, user):
        _, backend = site
        user.send("GET", f"{backend}/items/{unique()}")
        assert user.statuses == [401]

    def test_the_usual_proxy_pass_breaks_only_the_paths_that_it_respells(self, service, user):
        for name, status in {"plain": OK, "a b": OK, "é": OK, "100%": OK, "a@b": 401, "a+b": 401}.items():
            user.send("GET", f"{service.url}/items/usual-{unique()}{quote(name, safe='')}")
            assert user.statuses == [status], name


# Every scheme here signs the host and the path, so a guard can verify it only by `public_url`.
class TestSchemesWithAKeyId(ApiChecks, BehindNginx):
    @pytest.fixture(params=[Hawk, MessageSignatures, OAuth1])
    def service(self, request, site):
        return items_service(
            *site,
            scheme=lambda key_id=KEY_ID, secret=SECRET: request.param(key_id, secret),
            wrong_secret=401,
            unknown_key=401,
            slow_clock=401,
            fast_clock=401,
        )


class TestTwilio(Checks, BehindNginx):
    @pytest.fixture
    def service(self, site):
        return items_service(*site, scheme=lambda secret=SECRET: Twilio(secret), wrong_secret=401)
