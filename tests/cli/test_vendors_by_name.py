"""Each vendor on the command line."""

import pytest
from sdks import REGISTRY

from hmac_auth_clients.testing import LocalVendor

from support.vendors import VENDORS, class_of


@pytest.mark.parametrize("name", VENDORS)
def test_a_vendor_is_listed_and_works_by_its_name_without_showing_a_secret(run, monkeypatch, name):
    kind, credentials = class_of(name), REGISTRY[name].credentials
    for variable, value in zip(kind.variables.values(), credentials.values(), strict=False):
        monkeypatch.setenv(variable, value)
    listed = {line.split()[0]: line.split()[1:] for line in run("vendors")[1].splitlines()}
    assert listed[kind.cli_name][: len(kind.variables)] == list(kind.variables.values())
    with LocalVendor(kind.from_env()) as vendor:
        call = kind.cli_name, "POST", vendor.url + "/x?a=1", "--json", '{"params":{}}'
        results = [run("sign", *call), run("sign", *call, "--curl"), run("request", *call, "-v")]
    curl_status = 2 if name == "KuCoin" else 0  # no shell variable can stand for its signed passphrase
    assert [status for status, _, _ in results] == [0, curl_status, 0]
    assert [request.accepted for request in vendor.requests] == [True]
    assert not [key for key in ("secret", "passphrase") if credentials.get(key, "\0") in str(results)]


def test_a_wrong_signature_that_is_refused_inside_a_200_is_a_failure(run, monkeypatch):
    monkeypatch.setenv("BYBIT_API_KEY", "key")
    monkeypatch.setenv("BYBIT_API_SECRET", "a secret")
    with LocalVendor(class_of("Bybit").from_env()) as vendor:
        vendor.respond(200, json={"retCode": 10004})
        status, _, advice = run("request", "bybit", vendor.url)
    assert (status, "BYBIT_API_SECRET" in advice) == (1, True)
