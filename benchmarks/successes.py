"""What it costs to read each success, for a vendor that may refuse a call with a 200.

A Bybit call is timed beside a Bloonio call, whose successes need no reading. The figure is the client's
processor time for one call on a kept-alive connection, and the ratio is the median over the rounds.
"""

import statistics
import time

import httpx
import requests
from relay import serving
from snippet import SECRET, TENANT, unique_body

from hmac_auth_clients import HttpxAuth, RequestsAuth
from hmac_auth_clients.vendors import Bloonio, Bybit

ROUNDS, CALLS = 60, 50
SUCCESS = '{"retCode":0,"retMsg":"OK","result":{"orderId":"1321003749386327552"},"time":1672211918471}'


async def succeed(headers, body):
    return 200, SUCCESS


def microseconds(post, auth):
    started = time.process_time()
    for _ in range(CALLS):
        post(unique_body(), auth).raise_for_status()
    return (time.process_time() - started) / CALLS * 1e6


def main():
    schemes = Bybit(TENANT, SECRET), Bloonio(TENANT, SECRET)
    print(f"\n{'Processor time, µs':<20}{'Bybit':>7}{'Bloonio':>9}{'ratio':>7}")
    with serving(succeed) as url, httpx.Client() as client, requests.Session() as session:
        session.trust_env = False
        for name, post, auth_class in [
            ("httpx", lambda body, auth: client.post(url, content=body, auth=auth), HttpxAuth),
            ("requests", lambda body, auth: session.post(url, body, auth=auth), RequestsAuth),
        ]:
            auths = [auth_class(scheme) for scheme in schemes]
            rounds = [[microseconds(post, auth) for auth in auths] for _ in range(ROUNDS)]
            bybit, bloonio = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"{name:<20}{bybit:>7.0f}{bloonio:>9.0f}{statistics.median(a / b for a, b in rounds):>7.2f}"
            )


if __name__ == "__main__":
    main()
