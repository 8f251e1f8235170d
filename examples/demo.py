"""The main job, against local vendors: no account and no network. Run it with `make demo`."""

import asyncio
import hashlib
import hmac
import logging
import multiprocessing
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import requests

from hmac_auth_clients import HttpxAuth, RequestsAuth, SqliteLedger
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import Blokko, Bloonio, Bluefin, KeyAux

TENANT, SECRET = "demo-tenant", "sk_demo_secret"
WORKERS, CALLS = 4, 75


def each_vendor_through_each_client():
    print("1. Each vendor through each client")
    for scheme in (Bloonio(TENANT, SECRET), Blokko(TENANT, SECRET), Bluefin(TENANT, SECRET), KeyAux(SECRET)):
        with LocalVendor(scheme) as vendor:
            url = f"{vendor.url}/orders?note=café au lait"
            [in_async] = asyncio.run(
                gather(HttpxAuth(scheme, retry="safe"), "POST", url, 1, json={"amount": 1})
            )
            in_sync = httpx.post(url, json={"amount": 2}, auth=HttpxAuth(scheme, retry="safe"))
            in_requests = requests.post(url, json={"amount": 3}, auth=RequestsAuth(scheme, retry="safe"))
        print(
            f"   {type(scheme).__name__:<8} httpx {in_sync.status_code}   async httpx {in_async.status_code}"
            f"   requests {in_requests.status_code}"
        )


def a_skewed_clock():
    print("\n2. The vendor's clock is 20 minutes ahead")
    scheme = Bloonio(TENANT, SECRET)
    with LocalVendor(scheme, skew=1200) as vendor, httpx.Client(auth=HttpxAuth(scheme)) as client:
        for name in ("first", "second"):
            response = client.get(vendor.url)
            answers = [
                f"{each.status_code} {each.json()['message']}" for each in (*response.history, response)
            ]
            print(f"   {name} call: {', then '.join(answers)}")


def a_burst():
    print(f"\n3. {WORKERS} processes each send {CALLS} GETs at once; Bloonio refuses a repeated signature")
    scheme, spawn = Bloonio(TENANT, SECRET), multiprocessing.get_context("spawn")
    with TemporaryDirectory() as folder, spawn.Manager() as manager, spawn.Pool(WORKERS) as pool:
        ours = HttpxAuth(scheme, ledger=SqliteLedger(Path(folder, "ledger.db"), timeout=10))
        for name, auth in (("the pasted snippet", pasted_snippet), ("HttpxAuth, with a ledger", ours)):
            with LocalVendor(scheme) as vendor:
                pool.starmap(worker, [(auth, vendor.url, manager.Barrier(WORKERS))] * WORKERS, chunksize=1)
            accepted = sum(request.accepted for request in vendor.requests)
            print(f"   {name:<25}{accepted:>4} accepted, {len(vendor.requests) - accepted} rejected")


def worker(auth, url, barrier):
    asyncio.run(gather(auth, "GET", url, CALLS, when_ready=barrier.wait))


def pasted_snippet(request):
    timestamp = str(int(time.time() * 1000))
    message = f"{timestamp}.{hashlib.sha256(request.content).hexdigest()}"
    request.headers["X-Bloonio-Tenant-Id"] = TENANT
    request.headers["X-Bloonio-Timestamp"] = timestamp
    request.headers["X-Bloonio-Signature"] = hmac.new(SECRET.encode(), message.encode(), "sha256").hexdigest()
    return request


async def gather(auth, method, url, count, when_ready=lambda: None, **options):
    async with httpx.AsyncClient(auth=auth, limits=httpx.Limits(max_connections=10), timeout=60) as client:
        batch = [client.build_request(method, url, **options) for _ in range(count)]
        when_ready()
        return await asyncio.gather(*map(client.send, batch))


if __name__ == "__main__":
    logging.basicConfig(stream=sys.stdout, format="   %(levelname)s %(message)s")
    each_vendor_through_each_client()
    a_skewed_clock()
    a_burst()
