"""Each vendor's docstring describes every argument, and has an example that works."""

import inspect
import re
import socket
import textwrap
import time

import httpx
import pytest
from fastapi import Depends, FastAPI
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
            # The registry says `key_id` and `secret`, even where the class has other names for them.
            names = {getattr(kind, "_id_argument", ""): "key_id", "key": "secret"}
            monkeypatch.setenv(variable, credentials[names.get(argument, argument)])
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


def delivery_to(router):
    [route] = router.routes
    [method] = route.methods
    url = f"https://shop.example.com{route.path}"
    if method == "GET":
        return method, f"{url}?checkout-transaction-id=42&checkout-status=ok", b""
    return method, url, b'{"id":"42"}'


@pytest.mark.parametrize("name", WEBHOOKS)
def test_the_example_for_a_webhook_accepts_only_a_signed_request(name, run_example):
    variables, sent = run_example(name)
    method, url, body = delivery_to(variables["router"])
    client = TestClient(variables["app"])

    def status_when_signed_by(scheme):
        signature = scheme.sign(method, url, body)
        return client.request(method, signature.url, content=body, headers=signature.headers).status_code

    assert client.request(method, url, content=body).status_code == 401
    assert status_when_signed_by(with_a_wrong_secret(name)) == 401
    assert status_when_signed_by(scheme_of(name)) == 200
    assert sent == []


@pytest.mark.parametrize("signed_again", [False, True], ids=["the same request", "signed again"])
@pytest.mark.parametrize("name", WEBHOOKS)
def test_the_example_for_a_webhook_loses_no_event_when_its_handler_fails_once(
    name, signed_again, run_example
):
    """Stripe and Slack sign each attempt afresh, and the other senders repeat the request. Both must work."""
    variables, _ = run_example(name)
    runs = []

    def fail_once():
        runs.append(True)
        if len(runs) == 1:
            raise ConnectionError("the database is down")

    app = FastAPI()
    app.include_router(variables["router"], dependencies=[Depends(fail_once)])
    client = TestClient(app, raise_server_exceptions=False)
    method, url, body = delivery_to(variables["router"])
    first = scheme_of(name).sign(method, url, body)
    second = scheme_of(name).sign(method, url, body, timestamp=time.time() + 1) if signed_again else first
    answers = [
        client.request(method, each.url, content=body, headers=each.headers) for each in (first, second)
    ]
    assert [answer.status_code for answer in answers] == [500, 200]


def test_paytrails_example_takes_the_same_callback_twice_and_records_it_once(run_example):
    variables, _ = run_example("PaytrailCallback")
    method, url, _ = delivery_to(variables["router"])
    signed_url, client = scheme_of("PaytrailCallback").sign(method, url).url, TestClient(variables["app"])
    assert [client.get(signed_url).status_code for _ in range(2)] == [200, 200]
    assert client.get(
        scheme_of("PaytrailCallback").sign(method, url.replace("=ok", "=pending")).url
    ).is_success
    assert variables["statuses"] == {"42": "ok"}


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("HuaweiCloud", ["X-Domain-Id", "X-Project-Id"]),
        ("KuCoin", ["A new key is version 3"]),
        ("LinePay", ["returnCode", "Content-Type"]),
        ("LogicMonitor", ["X-Version: 3"]),
        ("Veracode", ["api.veracode.eu"]),
    ],
)
def test_the_help_names_what_a_first_call_needs(name, facts):
    assert all(fact in getattr(vendors, name).__doc__ for fact in facts)
