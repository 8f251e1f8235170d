"""Pickles one of each kind of public object, for `test_pickles.py` to open with later releases.

Run it once for a new format version, with that release first on the path:

    PYTHONPATH=THE_RELEASE/src:tests python tests/stored/record.py tests/stored/version_N/objects.pickle
"""

import operator
import pickle
import sys
import time
from functools import partial
from pathlib import Path

import httpx
import requests

import hmac_auth_clients as lib
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import Kraken

from support.vendors import VENDORS, scheme_of

NOW = 1_700_000_000
URL, BODY, HEADERS = "https://a.test/a%20b?z=1&a=2", b'{"a": 1}', {"X-A": "1"}
SKEW = 1200


def sign(scheme):
    return scheme.sign("POST", URL, BODY, headers=HEADERS, timestamp=NOW, nonce="n1")


def schemes():
    found = {
        "Bloonio": lib.Bloonio("tenant", "secret"),
        "Blokko": lib.Blokko("key", "secret", encoding="base64"),
        "Bluefin": lib.Bluefin("partner", "secret", id_field="id"),
        "KeyAux": lib.KeyAux("secret", app_secret="app"),
        "AwsSigV4": lib.AwsSigV4("key", "secret", region="r", service="s3"),
        "MessageSignatures": lib.MessageSignatures("key", "secret", tag="t"),
        "StandardWebhooks": lib.StandardWebhooks(["whsec_bmV3", "whsec_b2xk"]),
        "Template": lib.Template(
            "secret",
            message="{{|}}{method}|{header:X-A}|{timestamp}|{body}",
            headers={"X-Mac": "{timestamp} {signature}"},
            retry_on=[*lib.Template.retry_on, lib.Rejection("timestamp", status=403, text="late")],
        ),
    }
    if hasattr(lib, "Hawk"):
        found |= {
            "OAuth1": lib.OAuth1("key", "secret", token="token", token_secret="other"),
            "Hawk": lib.Hawk("key", "secret"),
            "EdgeGrid": lib.EdgeGrid("client", "secret", "access"),
            "Template with functions": lib.Template(
                "secret",
                fields={"params": lib.SortedParams(exclude=["z"]), "ours": lib.SortedHeaders("x-")},
                message="{secret}{params}{ours|upper}",
                query={"t": "{timestamp}", "sig": "{signature}"},
            ),
        }
    return found


def sign_for_vendor(name, scheme):
    # 0.5.0 wrongly left the query out of Kraken's signature, so it signed as if there were none.
    url = URL.partition("?")[0] if name == "Kraken" else URL
    # Crypto.com takes parameters only under "params". Its URL and headers are the same for any body.
    body = b'{"params": {"a": 1}}' if name == "CryptoCom" else BODY
    return scheme.sign("POST", url, body, headers=HEADERS, timestamp=NOW, nonce="ab" * 16)


def vendors():
    """Each named vendor, with what it made of one request."""
    schemes = {name: scheme_of(name) for name in VENDORS}
    signatures = {name: sign_for_vendor(name, scheme) for name, scheme in schemes.items()}
    return {name: (schemes[name], each.url, each.headers) for name, each in signatures.items()}


def rotation():
    rotating = lib.Rotating(partial(lib.Bloonio, "tenant", "secret"), every=7)
    return {
        "Rotating": rotating,
        "an auth with a Rotating": lib.RequestsAuth(rotating, retry="safe"),
        "KeyChanged": lib.KeyChanged("https://a.test", "new", "old"),
        "a rule for a wrong key": lib.Rejection("key", status=400, text="no such key"),
        "a vendor's rules": lib.KeyAux("secret").retry_on,
    }


def kraken_nonce(ledger, now):
    """Makes one Kraken call at the time `now`, and gives the nonce that it carried."""
    echo = httpx.MockTransport(lambda request: httpx.Response(200, content=request.content))
    auth = lib.HttpxAuth(Kraken("key", "c3RvcmVk", turn_timeout=0.2), ledger=ledger, clock=lambda: now)
    with httpx.Client(auth=auth, transport=echo) as client:
        return int(client.post("https://a.test/0/private/Balance").text.removeprefix("nonce="))


def nonces():
    ledger = lib.MemoryLedger()
    return {"the last nonce": kraken_nonce(ledger, NOW), "a ledger with nonces": ledger}


def sending(scheme):
    """Auths that have learnt an offset, and what their calls leave behind."""
    events = []
    with LocalVendor(scheme, skew=SKEW) as vendor:
        session = requests.Session()
        session.auth = lib.RequestsAuth(scheme, origins=[vendor.url], ledger=lib.MemoryLedger(), max_body=99)
        session.mount("http://", lib.SigningAdapter(max_retries=2))
        vendor.respond(303, headers={"Location": "/next"}, times=1)
        found = {"Session": session, "requests' Response": session.post(vendor.url, data=BODY)}
        found["httpx's Response"] = httpx.get(vendor.url, auth=lib.HttpxAuth(scheme, on_event=events.append))
        found |= {"url": vendor.url, "ReceivedRequest": vendor.requests[0]}
    return (
        found
        | {type(event).__name__: event for event in events}
        | {
            "RequestsAuth": session.auth,
            "SigningAdapter": session.adapters["http://"],
            "HttpxAuth": lib.HttpxAuth(scheme, retry=False, clock=time.time),
            "Httpx2Auth": lib.Httpx2Auth(scheme, on_event=operator.truth),
            "AiohttpAuth": lib.AiohttpAuth(scheme),
            "LedgerUnavailable": lib.LedgerUnavailable("https://a.test", "tenant", "down"),
        }
    )


def receiving(schemes):
    verifier = lib.Verifier(*schemes.values(), clock=NOW.__float__)
    found = {
        "Verifier": verifier,
        "Verified": verifier.verify("POST", URL, sign(schemes["Bloonio"]).headers, BODY),
        "AsgiVerifier": lib.AsgiVerifier(slice, verifier, paths=["/hooks"], max_body=99),
        "WsgiVerifier": lib.WsgiVerifier(slice, verifier, paths=["/hooks"], max_body=99),
        "Claim": lib.Claim(offered=["a"], expected=["a"], parts=[b"a", lib.Body(b"b")], nonce="n1"),
    }
    if hasattr(lib, "Tenants"):
        found["Tenants"] = lib.Tenants(lib.Bloonio, {"tenant": schemes["Bloonio"]}.get)
    return found


def others():
    found = [
        lib.MemoryLedger(),
        lib.SqliteLedger("/ledger.db"),
        lib.RedisLedger("redis://127.0.0.1:1", prefix="ours"),
        lib.Body(BODY),
        lib.Rejection("replay", status=(401, 409), code=("code", 7)),
        lib.BodyTooLarge(99),
        lib.StaleTimestamp(31, 30),
        *(kind("why") for kind in (lib.HmacAuthError, lib.ConfigError, lib.LedgerError)),
        *(kind("why") for kind in (lib.VerificationError, lib.MissingSignature, lib.InvalidSignature)),
        lib.ReplayedRequest("why"),
    ]
    if hasattr(lib, "RisingNonce"):
        found += lib.RisingNonce("us", timeout=7), lib.TurnTimeout(7)
    if hasattr(lib, "Diagnosis"):
        found.append(lib.Diagnosis("key", False, 401, "https://a.test", "tenant", 0.5))
    if hasattr(lib, "Stamp"):
        found += lib.Stamp(NOW, str(NOW), "n1"), lib.SortedParams(), lib.SortedHeaders("x-")
    try:
        requests.get("http://127.0.0.1:1", auth=lib.HttpxAuth(lib.Bloonio("tenant", "secret")))
    except lib.ConfigError as error:
        return {type(each).__name__: each for each in found} | {"the wrong client's error": error}


def objects():
    named = schemes()
    signatures = {name: sign(scheme) for name, scheme in named.items()}
    signed = {name: (each.url, each.headers, each.message) for name, each in signatures.items()}
    found = named | sending(named["Bloonio"]) | receiving(named) | others() | rotation() | nonces()
    found["each vendor"] = vendors()
    return found | {"Signature": signatures["KeyAux"], "signatures": signatures, "signed": signed}


if __name__ == "__main__":
    # Each by itself, so that one which does not open is named.
    Path(sys.argv[1]).write_bytes(
        pickle.dumps({name: pickle.dumps(each) for name, each in objects().items()})
    )
