"""KeyAux's first call, through httpx.

Usage: KEYAUX_HMAC_SECRET=... python with_httpx.py BASE_URL
With no account, set the variable to anything, and `hmac-auth serve keyaux` prints a URL to use.
"""

import sys

import httpx

from hmac_auth_clients import HttpxAuth
from hmac_auth_clients.vendors import KeyAux

if len(sys.argv) != 2:
    sys.exit(__doc__)

with httpx.Client(base_url=sys.argv[1], auth=HttpxAuth(KeyAux.from_env())) as client:
    response = client.post("/api/v1/init", json={"version": "1.0"})
    print(response.raise_for_status().json())
