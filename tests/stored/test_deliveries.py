"""The ledger's entries for a delivery, in format version 4. Old and new verifiers must agree on them."""

from hmac_auth_clients import MemoryLedger, Verifier
from hmac_auth_clients.vendors import Shopify

# What 0.4.0 claimed for this delivery, in order, with the seconds for which it kept each entry.
VERSION_4 = [
    ("0ed4f163c918f6cf7d318d7188ad1a50", 301),
    ("c3ca3e2a0a0f081744402f9037ae6f89", 302),
    ("e12a7671ce9a0fe6e5728977ea8b97fa", 301),
]


def test_a_delivery_is_recorded_as_version_4_recorded_it():
    class Recording(MemoryLedger):
        def claim(self, key, now, until):
            claims.append((key.hex(), until - now))
            return super().claim(key, now, until)

    claims, scheme = [], Shopify("secret")
    headers = scheme.sign("POST", "/", b"{}").headers | {"X-Shopify-Webhook-Id": "first"}
    Verifier(scheme, ledger=Recording(), clock=lambda: 1_700_000_000).verify("POST", "/", headers, b"{}")
    assert claims == VERSION_4
