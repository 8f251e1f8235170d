"""Bloonio's stand-in serves the paths that take a plain header, and accepts the tenants that it makes."""

import httpx
import pytest
import requests
import responses
import respx

from hmac_auth_clients import HttpxAuth, MissingSignature, RequestsAuth, Tenants, Verifier
from hmac_auth_clients.testing import LocalVendor, ResponsesVendor, RespxVendor
from hmac_auth_clients.vendors import Bloonio, KeyAux

SCHEME = Bloonio("first", "one")
ADMIN, BEARER = {"X-Admin-Key": "any"}, {"Authorization": "Bearer any"}
PROVISION, PAIR = "/api/v1/provision/tenant", "/api/v1/relay/prepare-pairing"
OWN_HEADERS = {
    **{f"/api/v1/{group}/tenant": ADMIN for group in ("provision", "rotate", "fetch", "update")},
    **{f"/api/v1/{group}/update/name": BEARER for group in ("device", "console")},
}


@pytest.fixture(params=["local", "respx", "responses"])
def start(request, running):
    """Starts a stand-in. Gives it, and a function that posts to a path, signed if it is given a scheme."""

    def start(*keys, **options):
        base, module, auth = "https://relay.test", httpx, HttpxAuth
        if request.param == "local":
            vendor = running(LocalVendor(*keys, **options))
            base = vendor.url
        elif request.param == "respx":
            vendor = RespxVendor(*keys, **options)
            running(respx.mock()).route(host="relay.test").mock(side_effect=vendor)
        else:
            vendor, module, auth = ResponsesVendor(*keys, **options), requests, RequestsAuth
            mock = running(responses.RequestsMock(assert_all_requests_are_fired=False))
            for path in (PROVISION, PAIR):
                mock.add_callback("POST", base + path, vendor)

        def post(path, scheme=None, headers=None):
            signing = scheme and auth(scheme)
            return module.post(base + path, json={"tenant_name": "Acme"}, headers=headers, auth=signing)

        return vendor, post

    return start


def provision(post, signed_by=None):
    response = post(PROVISION, signed_by, ADMIN)
    assert response.status_code == response.json()["status_code"] == 201
    return response.json()["data"]["tenant_id"], response.json()["data"]["tenant_secret"]


@pytest.mark.parametrize(
    "keys",
    [[SCHEME], [Tenants(Bloonio, {"first": SCHEME}.get)], [KeyAux("other"), SCHEME]],
    ids=["listed", "looked up", "after another vendor"],
)
def test_each_provisioned_tenant_can_pair_with_its_own_secret(start, keys):
    _, post = start(*keys)
    (one, its_secret), (two, other_secret) = provision(post), provision(post)
    assert (one[:4], its_secret[:3]) == ("tnt_", "sk_")
    callers = [Bloonio(one, its_secret), Bloonio(two, other_secret), SCHEME, Bloonio(one, other_secret)]
    assert [post(PAIR, each).status_code for each in callers] == [201, 201, 201, 401]


def test_a_provisioned_tenant_ends_with_a_change_of_keys(start):
    vendor, post = start(SCHEME)
    tenant_id, secret = provision(post)
    vendor.set_keys(Bloonio(tenant_id, "rotated"))
    provision(post)
    assert [post(PAIR, Bloonio(tenant_id, each)).status_code for each in (secret, "rotated")] == [401, 201]


def test_a_provisioned_tenant_is_unknown_to_another_stand_in():
    with LocalVendor(SCHEME) as vendor, LocalVendor(SCHEME) as other:
        data = httpx.post(vendor.url + PROVISION, headers=ADMIN).json()["data"]
        auth = HttpxAuth(Bloonio(data["tenant_id"], data["tenant_secret"]))
        assert [httpx.post(each.url + PAIR, auth=auth).status_code for each in (vendor, other)] == [201, 403]


def test_a_tenant_in_a_scripted_answer_can_pair(start):
    vendor, post = start(SCHEME)
    vendor.respond(201, json={"data": {"tenant_id": "tnt_1", "tenant_secret": "sk_1"}}, times=1)
    post(PROVISION, headers=ADMIN)
    assert post(PAIR, Bloonio("tnt_1", "sk_1")).status_code == 201


@pytest.mark.parametrize(
    "body", ["", "[]", '{"data": null}', '{"data": {}}', '{"data": {"tenant_id": 1, "tenant_secret": ""}}']
)
def test_a_scripted_answer_with_no_usable_tenant_is_sent_as_it_is(start, body):
    vendor, post = start(SCHEME)
    vendor.respond(201, body=body)
    assert post(PROVISION, headers=ADMIN).text == body


def test_a_provisioned_tenant_has_the_rules_of_a_subclass(start):
    class Lenient(Bloonio):
        window = 900

        def __init__(self):
            super().__init__("first", "one")

    _, post = start(Lenient(), skew=600)
    response = post(PAIR, Bloonio(*provision(post)))
    assert (response.status_code, response.history) == (201, [])


@pytest.mark.parametrize("signer", [SCHEME, Bloonio("not yet", "made")], ids=["known", "unknown"])
def test_an_admin_call_is_still_signed_and_its_signature_is_ignored(start, signer):
    vendor, post = start(SCHEME, skew=600)
    provision(post, signer)
    assert ["x-bloonio-signature" in each.headers for each in vendor.requests] == [True]


def test_a_scripted_rejection_waits_for_a_signed_path(start):
    vendor, post = start(SCHEME)
    vendor.reject_next("timestamp")
    post(PAIR, Bloonio(*provision(post)))
    assert [each.status for each in vendor.requests] == [201, 401, 201]


@pytest.mark.parametrize(("path", "own"), OWN_HEADERS.items(), ids=list(OWN_HEADERS))
def test_an_unsigned_call_needs_its_paths_own_header_and_never_passes_a_verifier(path, own):
    wrong = [{}, {"X-Admin-Key": ""}, {"Authorization": "Bearer"}, {"Authorization": "Basic YTpi"}]
    with LocalVendor(SCHEME) as vendor, httpx.Client(base_url=vendor.url) as client:
        assert client.get(path, headers=own).status_code == 200
        for headers in (*wrong, BEARER if own is ADMIN else ADMIN):
            assert client.get(path, headers=headers).status_code == 401
        assert client.get(path, auth=HttpxAuth(SCHEME)).status_code == 200
    with pytest.raises(MissingSignature):
        Verifier(SCHEME).verify("GET", path, own, b"")


@pytest.mark.parametrize(
    "path", [PAIR, "/api/v1/relay/device/1", "/fetch/relay/1", "/api/v1/prefetch/1", "/a?next=/fetch/1"]
)
def test_a_plain_header_opens_no_other_path(path):
    with LocalVendor(SCHEME) as vendor:
        assert httpx.post(vendor.url + path, headers=ADMIN | BEARER).status_code == 401
