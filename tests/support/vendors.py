"""Every scheme that has a name, built from the credentials that its vectors were recorded with."""

import json

from sdks import REGISTRY

import hmac_auth_clients
from hmac_auth_clients import Verifier, vendors

from .schemes import ROOT

VECTORS = {path.stem: json.loads(path.read_bytes()) for path in sorted(ROOT.glob("tests/vectors/*.json"))}


VENDORS = [name for name in VECTORS if hasattr(vendors, name)]
TIMELESS = ["GitHub", "GoogleMaps", "LinePay", "PaytrailCallback", "PusherWebhook", "Shopify", "Twilio"]
TIMELESS += ["Bitfinex", "Gemini", "Kraken"]  # their nonce is a time, but it is only compared with the last


def class_of(name):
    return getattr(vendors, name, None) or getattr(hmac_auth_clients, name)


def build(make, credentials):
    """The key id and the secret go first, by position, whatever a class calls them."""
    options = dict(credentials)
    leading = [options.pop(key) for key in ("key_id", "secret") if key in options]
    return make(*leading, **options)


def scheme_of(name, **changes):
    return build(class_of(name), REGISTRY[name].credentials | changes)


def with_a_wrong_secret(name):
    secret = REGISTRY[name].credentials["secret"]
    # One character changes, so that a secret in hex or base64 stays valid.
    return scheme_of(name, secret=secret[:-5] + ("1" if secret[-5] == "0" else "0") + secret[-4:])


def sign(scheme, call):
    return scheme.sign(
        call.method, call.url, call.body, headers=call.headers, timestamp=call.timestamp, nonce=call.nonce
    )


def verify(scheme, call, sent):
    verifier = Verifier(scheme, clock=lambda: call.timestamp)
    return verifier.verify(call.method, sent.url, call.headers | sent.headers, sent.body)


def check_agreement(name, call, sent):
    """We sign `call` as its SDK has `sent` it, and we accept both."""
    scheme, signer = scheme_of(name), REGISTRY[name]
    ours = sign(scheme, call)
    assert ours.body.decode() == sent.body
    if not signer.differs_on(call):
        assert signer.comparable(ours) == signer.comparable(sent), call
    assert verify(scheme, call, sent).scheme is verify(scheme, call, ours).scheme is scheme
