"""Each vendor's docstring describes every argument, and has an example that works."""

import inspect
import re
import socket
import textwrap

import httpx
import pytest
from fastapi.testclient import TestClient
from sdks import REGISTRY

from hmac_auth_clients import Verifier, vendors
from hmac_auth_clients.testing import RespxVendor

from support.vendors import scheme_of, with_a_wrong_secret

WEBHOOKS = [
    *("GitHub", "PaytrailCallback", "PusherWebhook", "RapydWebhook"),
    *("Shopify", "Slack", "Stripe", "Twilio"),
]
APIS = [name for name in vendors.__all__ if name not in WEBHOOKS]


def section(name, title):
    """Return the indented lines under a heading, such as `Args:`, in the docstring of a vendor's class."""
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", inspect.getdoc(getattr(vendors, name)), re.MULTILINE)
    assert found, f"{name}'s docstring has no {title} section"
    return textwrap.dedent(found[1])


@pytest.fixture
def run_example(monkeypatch):
    """Give a function that runs a vendor's example, and returns the example's variables and the requests.

    The examples name real hosts, so httpx's transport is replaced by a stand-in for the vendor. Name lookups
    and connections fail too, in case an example ever uses another client.
    """

    def refuse(*arguments, **options):
        pytest.fail("an example tried to use the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)

    def run(name):
        kind, credentials = getattr(vendors, name), REGISTRY[name].credentials
        for argument, variable in kind.variables.items():
            # The registry calls every id `key_id`, even where the class says `tenant_id` or the like.
            monkeypatch.setenv(
                variable, credentials["key_id" if argument == getattr(kind, "_id_argument", "") else argument]
            )
        for variable in kind.optional_variables.values():
            monkeypatch.delenv(variable, raising=False)
        stand_in, sent = RespxVendor(kind.from_env()), []

        def handle_request(transport, request):
            sent.append(request)
            return stand_in(request)

        monkeypatch.setattr(httpx.HTTPTransport, "handle_request", handle_request)
        variables = {}
        exec(compile(section(name, "Example"), f"<the example of {name}>", "exec"), variables)
        return variables, sent

    return run


@pytest.mark.parametrize("name", vendors.__all__)
def test_the_docstring_has_a_summary_then_the_example_and_ends_with_args_and_variables(name):
    paragraphs = inspect.getdoc(getattr(vendors, name)).split("\n\n")
    assert "\n" not in paragraphs[0]
    assert paragraphs[1].startswith("Example:\n")
    assert paragraphs[-2].startswith("Args:\n")
    assert paragraphs[-1].startswith("`from_env()` reads ")


@pytest.mark.parametrize("name", vendors.__all__)
def test_args_describes_every_argument_of_the_constructor(name):
    described = re.findall(r"^(\w+): \S", section(name, "Args"), re.MULTILINE)
    assert described == list(inspect.signature(getattr(vendors, name)).parameters)


@pytest.mark.parametrize("name", APIS)
def test_the_example_for_an_api_sends_one_request_that_verifies(name, run_example):
    variables, [request] = run_example(name)
    assert variables["response"].is_success
    assert request.url.scheme == "https"
    # A stand-in also serves a public endpoint with no signature, but a verifier insists on a signature.
    verifier = Verifier(getattr(vendors, name).from_env())
    assert verifier.verify(request.method, str(request.url), request.headers, request.read())


@pytest.mark.parametrize("name", WEBHOOKS)
def test_the_example_for_a_webhook_accepts_only_a_signed_request(name, run_example):
    variables, sent = run_example(name)
    [route] = variables["router"].routes
    [method] = route.methods
    url, body = f"https://shop.example.com{route.path}", b'{"id":"42"}'
    if method == "GET":
        url, body = f"{url}?checkout-status=ok", b""
    client = TestClient(variables["app"])

    def status_when_signed_by(scheme):
        signature = scheme.sign(method, url, body)
        return client.request(method, signature.url, content=body, headers=signature.headers).status_code

    assert client.request(method, url, content=body).status_code == 401
    assert status_when_signed_by(with_a_wrong_secret(name)) == 401
    assert status_when_signed_by(scheme_of(name)) == 200
    assert sent == []
