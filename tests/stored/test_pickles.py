"""Each kind of public object opens as a release pickled it. `record.py` wrote the files."""

import copy
import pickle
import time
from pathlib import Path

import httpx
import pytest
import requests
from stored import record

import hmac_auth_clients as lib
from hmac_auth_clients import testing, vendors

from support.clients import CLIENTS
from support.vendors import scheme_of

VERSIONS = ["version_1", "version_2", "version_3", "version_4", "version_5", "today"]
NOT_PICKLED = {
    "Answer",
    "Origin",
    "Refusal",
    "Reply",
    "ServerTime",
    *("Scheme", "Ledger", "Event", "read_env", "why_refused"),  # bases, and functions
    *("RequestView", "LocalVendor", "RespxVendor", "ResponsesVendor"),  # no release could pickle these
}


@pytest.fixture(scope="module", params=VERSIONS)
def pickles(request):
    if request.param == "today":
        return {name: pickle.dumps(each) for name, each in record.objects().items()}
    return pickle.loads((Path(__file__).parent / request.param / "objects.pickle").read_bytes())


@pytest.fixture
def stored(pickles):
    return {name: pickle.loads(data) for name, data in pickles.items()}


def test_the_recorder_covers_every_public_class():
    assert {*lib.__all__, *testing.__all__} - record.objects().keys() == NOT_PICKLED


def test_each_object_opens_as_its_public_class_and_can_be_stored_again(stored):
    for name, each in stored.items():
        if kind := getattr(lib, name, None) or getattr(testing, name, None):
            assert type(each) is type(pickle.loads(pickle.dumps(each))) is type(copy.deepcopy(each)) is kind
            assert repr(each)


def test_stored_schemes_and_new_ones_sign_as_the_release_did(stored):
    for name, signed in stored["signed"].items():
        for signature in (record.sign(stored[name]), record.sign(record.schemes()[name])):
            assert (signature.url, signature.headers, signature.message) == signed, name
            assert stored["signatures"][name] == signature
            assert stored["signatures"][name].message == signature.message


@pytest.mark.parametrize("pickles", VERSIONS[2:], indirect=True)
def test_each_stored_vendor_signs_as_the_release_did(stored):
    for name, (scheme, url, headers) in stored["each vendor"].items():
        if name == "Kraken":
            url = url.partition("?")[0]
        old = record.sign_for_vendor(name, scheme)
        new = record.sign_for_vendor(name, scheme_of(name))
        assert type(scheme) is getattr(vendors, name)
        assert (old.url, old.headers) == (url, headers) == (new.url, new.headers), name
        assert old.body == new.body, name


@pytest.mark.parametrize("pickles", VERSIONS[2:], indirect=True)
def test_a_stored_rotating_loads_and_signs(stored):
    with testing.LocalVendor(stored["Bloonio"]) as vendor:
        assert requests.get(vendor.url, auth=stored["an auth with a Rotating"]).status_code == 200
    assert repr(stored["Rotating"]) == "Rotating(<function>, every=7)"


@pytest.mark.parametrize("pickles", VERSIONS[4:], indirect=True)
def test_a_stored_ledger_keeps_the_nonce_rising_when_the_clock_is_behind(stored):
    nonce = record.kraken_nonce(stored["a ledger with nonces"], record.NOW - 60)
    assert nonce == stored["the last nonce"] + 1


def test_a_stored_auth_keeps_its_offset_origins_and_limit(stored):
    def prepared(url, body=b""):
        return stored["Session"].prepare_request(requests.Request("POST", url, data=body))

    signed_at = int(prepared(stored["url"]).headers["X-Bloonio-Timestamp"]) / 1000
    assert signed_at - time.time() == pytest.approx(record.SKEW, abs=60)
    assert "X-Bloonio-Timestamp" not in prepared("https://other.test").headers
    with pytest.raises(lib.BodyTooLarge):
        prepared(stored["url"], bytes(100))


@pytest.mark.parametrize(
    ("client", "verdicts"),
    [("httpx", ["stale"]), ("httpx2", ["stale", "accepted"]), ("aiohttp", ["stale", "accepted"])],
)
def test_a_stored_auth_signs_and_keeps_its_retry_setting(stored, client, verdicts):
    with testing.LocalVendor(stored["Bloonio"], skew=600) as vendor:
        CLIENTS[client].send(stored[CLIENTS[client].auth.__name__], "GET", vendor.url)
    assert ["accepted" if request.accepted else "stale" for request in vendor.requests] == verdicts


def test_stored_responses_keep_their_history(stored):
    histories = [stored[f"{client} Response"].history for client in ("requests'", "httpx's")]
    assert [[each.status_code for each in history] for history in histories] == [[401, 303], [401]]


def test_a_stored_verifier_remembers_what_it_saw_and_accepts_the_rest(stored, pickles):
    def verify(name):
        url, headers, _ = stored["signed"][name]
        return pickle.loads(pickles["Verifier"]).verify("POST", url, record.HEADERS | headers, record.BODY)

    with pytest.raises(lib.ReplayedRequest):
        verify("Bloonio")
    for name in stored["signed"].keys() - {"Bloonio"}:
        assert type(verify(name).scheme) is type(stored[name])
    assert (stored["Verified"].key_id, stored["Verified"].timestamp) == ("tenant", record.NOW)
    stored["Verifier"].release(stored["Verified"])
    assert b"_keyring" not in pickle.dumps(stored["Verifier"])  # an old index is not stored again


def test_stored_middleware_guards_its_paths_with_its_limit(stored):
    def app(environ, start_response):
        start_response("200 OK", [])
        return []

    guard = stored["WsgiVerifier"]
    guard.app = app
    client = httpx.Client(transport=httpx.WSGITransport(guard), base_url="https://a.test")
    answers = [
        client.post("/open"),
        client.post("/hooks"),
        client.post("/hooks", content=bytes(100)),
        client.post("/hooks", auth=lib.HttpxAuth(stored["KeyAux"], clock=record.NOW.__float__)),
    ]
    assert [answer.status_code for answer in answers] == [200, 401, 413, 200]


def test_stored_values_keep_their_fields(stored):
    claim = stored["Claim"]
    assert (claim.offered, claim.nonce, claim.key_tags, bytes(claim.parts[1])) == (["a"], "n1", (), b"b")
    assert (stored["BodyTooLarge"].limit, stored["StaleTimestamp"].age) == (99, 31)
    assert (stored["Rejection"].statuses, stored["Rejection"].code) == ((401, 409), ("code", 7))
    assert (stored["RequestRejected"].reason, stored["ReceivedRequest"].body) == ("timestamp", record.BODY)
    assert stored["RequestRejected"].cause == "timestamp"
    assert isinstance(stored["the wrong client's error"], lib.ConfigError)


def test_a_new_pickle_names_no_module_inside_the_package():
    # These hold objects that are not public: the client's request, a secret part of a message, and an error.
    with_inner_objects = {"requests' Response", "signatures", "the wrong client's error"}
    naming_one = {name for name, each in record.objects().items() if b"clients._" in pickle.dumps(each)}
    assert naming_one == with_inner_objects
