"""A call to Bluefin, through requests.

Usage: BLUEFIN_PARTNER_ID=... BLUEFIN_SECRET=... python with_requests.py BASE_URL
With no account, set the variables to anything, and `hmac-auth serve bluefin` prints a URL to use.
"""

import sys

import requests

from hmac_auth_clients import RequestsAuth
from hmac_auth_clients.vendors import Bluefin

if len(sys.argv) != 2:
    sys.exit(__doc__)

with requests.Session() as session:
    session.auth = RequestsAuth(Bluefin.from_env(), retry="safe")  # a payment must never run twice
    response = session.post(f"{sys.argv[1]}/api/v1/authdebug", json={"reference": "order-1"}, timeout=10)
    response.raise_for_status()
    print(response.json())
