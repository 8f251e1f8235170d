"""Every named scheme against tests/vectors, which record.py there made with other people's signers."""

import pytest
from sdks import REGISTRY, Request, Sent

from hmac_auth_clients import InvalidSignature
from hmac_auth_clients._cli.profiles import SCHEMES

from support.vendors import VECTORS, check_agreement, verify, with_a_wrong_secret

every_case = pytest.mark.parametrize(
    ("name", "call", "sent"),
    [
        pytest.param(name, Request(**case["request"]), Sent(**case["sent"]), id=f"{name}-{number}")
        for name, recorded in VECTORS.items()
        for number, case in enumerate(recorded["cases"])
    ],
)


def test_every_named_scheme_has_a_signer_and_vectors_recorded_with_its_credentials():
    assert VECTORS.keys() == {kind.__name__ for kind in SCHEMES.values()}
    assert {name: recorded["credentials"] for name, recorded in VECTORS.items()} == {
        name: signer.credentials for name, signer in REGISTRY.items()
    }


@every_case
def test_a_request_is_signed_as_it_was_recorded_and_is_accepted(name, call, sent):
    check_agreement(name, call, sent)


@every_case
def test_a_recorded_request_is_refused_under_another_secret(name, call, sent):
    other = with_a_wrong_secret(name)
    with pytest.raises(InvalidSignature):
        verify(other, call, sent)
