"""Webhooks that we sign, against the vendors' own receivers."""

import json
from urllib.parse import quote

import pytest

from hmac_auth_clients import StandardWebhooks
from hmac_auth_clients.vendors import GitHub, Shopify, Slack, Stripe, Twilio

from .checks import NAMES, SECRET, WRONG_SECRET, Checks, Service, rotating, streamed, unique, work_done_by
from .processes import HOST, NODE, PROGRAMS, free_ports
from .users import OK

# Bolt and Shopify refuse with an empty 401. That does not blame the key, so a write is not sent again.
RECEIVERS = {
    "slack": (Slack, {"wrong_secret": 401, "slow_clock": 401, "blames_the_key": False}),
    "github": (GitHub, {"wrong_secret": 400}),
    "stripe": (Stripe, {"wrong_secret": 400, "slow_clock": 400}),
    "svix": (StandardWebhooks, {"wrong_secret": 400, "slow_clock": 400, "fast_clock": 400}),
    "shopify": (Shopify, {"wrong_secret": 401, "blames_the_key": False}),
    "twilio": (Twilio, {"wrong_secret": 403}),
}
# Two receivers insist on unsigned headers that describe the event. The others ignore these headers.
HEADERS = {
    "Content-Type": "application/json",
    "X-GitHub-Event": "push",
    "X-GitHub-Delivery": "1",
    "X-Shopify-Topic": "orders/create",
    "X-Shopify-Shop-Domain": "shop.example",
    "X-Shopify-API-Version": "2026-01",
    "X-Shopify-Webhook-Id": "1",
}
FORM = {f"field {number}": value for number, value in enumerate([*NAMES, ""])}


def only(*names):
    return pytest.mark.parametrize("service", names, indirect=True)


@pytest.fixture(scope="module")
def origin(servers):
    [port] = free_ports(1)
    servers.start(*NODE, PROGRAMS / "receivers.mjs", port, SECRET)
    servers.wait_for(port)
    return f"http://{HOST}:{port}"


@pytest.fixture
def service(request, origin):
    kind, answers = RECEIVERS[request.param]
    url = f"{origin}/{request.param}"
    return Service(
        url=url,
        scheme=lambda secret=SECRET: kind(secret),
        write=lambda user: user.send("POST", url, json={"id": unique()}, headers=HEADERS),
        count=lambda user: len(work_done_by(origin)),
        **answers,
    )


@only(*RECEIVERS)
class TestReceivers(Checks):
    @pytest.mark.parametrize("wrap", [bytes, streamed])
    def test_an_event_with_odd_text_arrives_whole(self, service, user, origin, wrap):
        event = {"id": unique(), "names": NAMES * 100}
        body = json.dumps(event, ensure_ascii=False, indent=1).encode()
        user.do("POST", service.url, wrap(body), headers=HEADERS)
        assert work_done_by(origin)[-1] == event


# Only Twilio has empty webhooks. Bolt and Svix check the signature, and then fail to parse the body. The
# other receivers refuse an empty body before they check anything, so they can't judge our signature of one.
@pytest.mark.parametrize(
    ("service", "status", "text"),
    [("twilio", OK, ""), ("slack", 400, ""), ("svix", 400, "end of JSON input")],
    indirect=["service"],
)
def test_an_empty_body_passes_the_check_of_its_signature(service, user, status, text):
    response = user.send("POST", service.url, b"", headers=HEADERS)
    assert user.statuses == [status]
    assert text in response.text


@only("slack", "twilio")
def test_a_form(service, user, origin):
    user.do("POST", service.url, form := FORM | {"id": unique()})
    assert work_done_by(origin)[-1] == form


@only("stripe", "svix")
def test_either_of_two_signatures_is_accepted(service, connect):
    for secrets in ([SECRET, WRONG_SECRET], [WRONG_SECRET, SECRET]):
        service.write(user := connect(service.scheme(secrets)))
        assert user.statuses == [OK]


@only("twilio")
def test_twilio_signs_odd_names_in_the_url(service, user, origin):
    for name in NAMES:
        # The middleware refuses %3F in a path, even from Twilio's own signer.
        user.do("GET", f"{service.url}/{quote(name.replace('?', ''), safe='')}", params={"q": name})
        assert work_done_by(origin)[-1] == {"q": name}


@only("twilio")
def test_a_rotation_resends_a_read(service, connect):
    user = connect(rotating(service.scheme(WRONG_SECRET), service.scheme()))
    user.send("GET", service.url)
    assert user.statuses == [403, OK]
