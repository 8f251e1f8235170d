"""A user's function that we run in a thread may raise anything, and its caller hears of it."""

import anyio
import httpx
import pytest

from hmac_auth_clients import HttpxAuth, MemoryLedger, Template, Tenants, Verifier

from support.schemes import BLOONIO


def stop(*arguments):
    return next(iter(()))


class Stopping(MemoryLedger):
    blocks = True
    reserve = release = stop


async def post(auth, body=b""):
    transport = httpx.MockTransport(lambda request: httpx.Response(200))
    await httpx.AsyncClient(auth=auth, transport=transport).post("https://a.test/", content=body)


async def in_a_tenants_function():
    await Verifier(Tenants(BLOONIO, stop)).averify("GET", "/", BLOONIO.sign("GET", "/").headers, b"")


async def in_a_ledgers_reserve():
    await post(HttpxAuth(BLOONIO, ledger=Stopping()))


async def in_a_ledgers_release():
    verifier = Verifier(BLOONIO, ledger=Stopping())
    await verifier.arelease(await verifier.averify("GET", "/", BLOONIO.sign("GET", "/").headers, b""))


async def in_a_field_of_a_large_request():
    scheme = Template("secret", message="{own}", fields={"own": stop}, headers={"X": "{signature}"})
    await post(HttpxAuth(scheme), bytes(300_000))


@pytest.mark.timeout(20)
@pytest.mark.parametrize("backend", ["asyncio", "trio"])
@pytest.mark.parametrize(
    "use", [in_a_tenants_function, in_a_ledgers_reserve, in_a_ledgers_release, in_a_field_of_a_large_request]
)
def test_stop_iteration_in_a_thread_becomes_an_error(use, backend):
    with pytest.raises(RuntimeError) as raised:
        anyio.run(use, backend=backend)
    assert isinstance(raised.value.__cause__, StopIteration)
