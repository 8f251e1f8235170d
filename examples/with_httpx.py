"""KeyAux's first call, through httpx. Needs KEYAUX_HMAC_SECRET, and the base URL as an argument."""

import sys

import httpx

from hmac_auth_clients import HttpxAuth, KeyAux

with httpx.Client(base_url=sys.argv[1], auth=HttpxAuth(KeyAux.from_env())) as client:
    response = client.post("/api/v1/init", json={"version": "1.0"})
    print(response.raise_for_status().json())
