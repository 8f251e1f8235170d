"""Large bodies, a million signatures, and the import. Each is measured in a fresh process."""

import asyncio
import hashlib
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import httpx
import requests
from snippet import SECRET, TENANT, unique_body

from hmac_auth_clients import Bloonio, HttpxAuth, KeyAux, RequestsAuth

MIB = 1024**2
CHUNK = b"x" * MIB
URL = "http://127.0.0.1/never-called"
SCHEMES = {"Bloonio": Bloonio(TENANT, SECRET), "KeyAux": KeyAux(SECRET)}


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (MIB if sys.platform == "darwin" else 1024)


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def large_body(scheme, kind, size):
    """Seconds to freeze and sign, seconds for hashlib alone, and MiB added to the peak."""
    auth, whole = HttpxAuth(SCHEMES[scheme]), CHUNK * size if kind == "bytes" else None
    before = peak_mib()

    def with_hashlib():
        hasher = hashlib.sha256()
        for chunk in [whole] if whole else [CHUNK] * size:
            hasher.update(chunk)

    def sign():
        flow = auth.sync_auth_flow(httpx.Request("PUT", URL, content=whole or iter([CHUNK] * size)))
        taken = seconds(lambda: next(flow))
        flow.close()
        return taken

    rounds = [(sign(), seconds(with_hashlib)) for _ in range(3)]
    return *map(min, zip(*rounds, strict=True)), peak_mib() - before


class Sink(httpx.AsyncBaseTransport):
    async def handle_async_request(self, request):
        async for _ in request.stream:
            pass
        return httpx.Response(200)


async def longest_stall(scheme):
    """Upload 1 GiB from an async generator, while a ticker notes its longest wait."""

    async def chunks():
        for _ in range(1024):
            yield CHUNK

    async with httpx.AsyncClient(auth=HttpxAuth(SCHEMES[scheme]), transport=Sink()) as client:
        before, longest = peak_mib(), 0
        upload = asyncio.create_task(client.put(URL, content=chunks()))
        while not upload.done():
            started = time.perf_counter()
            await asyncio.sleep(0.001)
            longest = max(longest, time.perf_counter() - started)
        upload.result()
    return longest, peak_mib() - before


def async_upload(scheme):
    return asyncio.run(longest_stall(scheme))


def a_million_signatures():
    auth, request, peaks = RequestsAuth(SCHEMES["Bloonio"]), requests.Request("POST", URL).prepare(), []
    for _ in range(10):
        for _ in range(100_000):
            request.body = unique_body()
            auth(request)
        peaks.append(peak_mib())
    return peaks


def fresh(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


IMPORT = """
import httpcore, httpx, time  # httpx imports httpcore for its first client
started = time.perf_counter()
from hmac_auth_clients import HttpxAuth
from hmac_auth_clients.vendors import Bloonio
print(time.perf_counter() - started)
"""


def import_seconds():
    """What the usual import adds to httpx's own, once the bytecode is cached."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-E", "-X", f"pycache_prefix={cache}", "-c", IMPORT]
        _, *runs = (float(subprocess.check_output(command)) for _ in range(22))
    return statistics.median(runs)


def main():
    print(f"\n{'Large body':<18}{'MiB':>6}{'seconds':>9}{'of hashlib':>12}{'MiB added':>11}")
    for scheme in SCHEMES:
        for kind in ("bytes", "stream"):
            for size in (100, 1024):
                ours, theirs, added = fresh(large_body, scheme, kind, size)
                print(f"{f'{scheme}, {kind}':<18}{size:>6}{ours:>9.2f}{theirs / ours:>12.0%}{added:>11.1f}")
    for scheme in SCHEMES:
        longest, added = fresh(async_upload, scheme)
        print(f"{scheme}, async 1 GiB: longest loop stall {longest * 1000:.0f} ms, {added:.1f} MiB added")
    peaks = fresh(a_million_signatures)
    print(
        f"Peak memory: {peaks[0]:.1f} MiB after 100,000 signatures, {peaks[-1]:.1f} MiB after 1,000,000",
        flush=True,
    )
    print(f"Import, after httpx's: {import_seconds() * 1000:.1f} ms")


if __name__ == "__main__":
    main()
