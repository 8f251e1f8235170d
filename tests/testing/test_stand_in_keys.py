"""Stand-ins that take several keys, and change them."""

import httpx
import pytest
import requests
import responses
import respx

from hmac_auth_clients import Bloonio, ConfigError, HttpxAuth, RequestsAuth, Tenants
from hmac_auth_clients.testing import LocalVendor, ResponsesVendor, RespxVendor

FIRST, SECOND = Bloonio("first", "one"), Bloonio("second", "two")
URL = "https://relay.test/"


@pytest.fixture(params=["local", "respx", "responses"])
def start(request, running):
    """Starts a stand-in. Gives it, and a function from a scheme to the status that its call gets."""

    def start(*keys):
        if request.param == "local":
            vendor = running(LocalVendor(*keys))
            return vendor, lambda scheme: httpx.get(vendor.url, auth=HttpxAuth(scheme)).status_code
        if request.param == "respx":
            vendor = RespxVendor(*keys)
            running(respx.mock()).route(host="relay.test").mock(side_effect=vendor)
            return vendor, lambda scheme: httpx.get(URL, auth=HttpxAuth(scheme)).status_code
        vendor = ResponsesVendor(*keys)
        running(responses.RequestsMock()).add_callback("GET", URL, vendor)
        return vendor, lambda scheme: requests.get(URL, auth=RequestsAuth(scheme)).status_code

    return start


@pytest.mark.parametrize(
    "keys",
    [[FIRST, SECOND], [Tenants(Bloonio, {"first": FIRST, "second": SECOND}.get)]],
    ids=["listed", "looked up"],
)
def test_each_key_is_accepted_and_a_wrong_secret_is_told_from_an_unknown_tenant(start, keys):
    _, status_of = start(*keys)
    callers = [FIRST, SECOND, Bloonio("second", "wrong"), Bloonio("third", "two")]
    assert list(map(status_of, callers)) == [200, 200, 401, 403]


def test_a_running_stand_in_takes_new_keys_in_place_of_the_old(start):
    (vendor, status_of), rotated = start(FIRST), Bloonio("first", "rotated")
    assert (status_of(FIRST), status_of(rotated)) == (200, 401)
    vendor.set_keys(rotated, SECOND)
    assert (status_of(FIRST), status_of(rotated), status_of(SECOND)) == (401, 200, 200)


def test_a_replay_is_still_refused_after_a_change_of_keys():
    headers = FIRST.sign("GET", "/").headers
    with LocalVendor(scheme=FIRST) as vendor:
        assert httpx.get(vendor.url, headers=headers).status_code == 200
        vendor.set_keys(SECOND, FIRST)
        assert httpx.get(vendor.url, headers=headers).json()["message"] == "replay detected"


def test_keys_that_a_stand_in_cannot_use_are_refused_at_once():
    async def find(key_id):
        return FIRST

    with pytest.raises(ConfigError, match="takes a scheme"):
        LocalVendor(FIRST).set_keys([FIRST, SECOND])
    with pytest.raises(ConfigError, match="plain one"):
        LocalVendor(Tenants(Bloonio, find))
