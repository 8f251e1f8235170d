"""A worker that prepares Bloonio pairings, and lives through a rotation of its secret. Run any number.

Usage: python async_worker.py --demo
           rotates the secret in mid-run, against a stand-in for the relay
       RELAY_TENANT_ID=... RELAY_TENANT_SECRET=... RELAY_BASE_URL=... python async_worker.py
           calls that relay; give RELAY_SECRET_FILE=... for a secret that can change while it runs

With LEDGER_URL=redis://... the workers agree on timestamps through Redis; without it, through a file here.
"""

import asyncio
import os
import sys
import tempfile
from pathlib import Path

import httpx

from hmac_auth_clients import HttpxAuth, KeyChanged, RedisLedger, Rotating, SqliteLedger
from hmac_auth_clients.testing import LocalVendor
from hmac_auth_clients.vendors import Bloonio


def load_scheme():
    if file := os.environ.get("RELAY_SECRET_FILE"):
        return Bloonio.from_env(secret=Path(file).read_text(encoding="utf-8-sig").strip())
    return Bloonio.from_env()


def report(event):
    if isinstance(event, KeyChanged):
        print("the secret has changed")


def relay_client(url, ledger=None):
    auth = HttpxAuth(Rotating(load_scheme, every=300), ledger=ledger, on_event=report)
    return httpx.AsyncClient(base_url=url, auth=auth)


async def prepare_pairing(client, number):
    user = {
        "user_socket_hash": f"socket-{number}",
        "backend_user_id": f"user-{number}",
        "user_email": f"user-{number}@example.com",
        "display_name": f"User {number}",
    }
    response = await client.post("/api/v1/relay/prepare-pairing", json=user)
    pairing = response.raise_for_status().json()["data"]
    print(f"user-{number} can pair for {pairing['expires_in']} s")


async def prepare_pairings(client, numbers):
    await asyncio.gather(*(prepare_pairing(client, number) for number in numbers))


async def work():
    url = os.environ.get("LEDGER_URL")
    with RedisLedger(url) if url else SqliteLedger("relay-ledger.db") as ledger:
        async with relay_client(os.environ["RELAY_BASE_URL"], ledger) as client:
            await prepare_pairings(client, range(5))


async def demo(secret_file):
    os.environ.update(RELAY_TENANT_ID="tnt_demo", RELAY_SECRET_FILE=str(secret_file))
    secret_file.write_text("sk_old")
    with LocalVendor(load_scheme()) as relay:
        async with relay_client(relay.url) as client:
            await prepare_pairings(client, range(5))
            secret_file.write_text("sk_new")  # the store has the new secret,
            relay.set_keys(load_scheme())  # and the relay ends the old one at once
            await prepare_pairings(client, range(5, 10))


if __name__ == "__main__":
    if sys.argv[1:] == ["--demo"]:
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(demo(Path(folder, "secret")))
    elif "RELAY_BASE_URL" in os.environ:
        asyncio.run(work())
    else:
        sys.exit(__doc__)
