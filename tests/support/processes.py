"""What child processes run, and what a process has open."""

import asyncio
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import httpx
import pytest

from hmac_auth_clients import HttpxAuth

from .schemes import BLOONIO


@contextmanager
def children(method, count=1):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded.*", DeprecationWarning)  # that is the test
        with ProcessPoolExecutor(count, multiprocessing.get_context(method)) as pool:
            yield pool


def burst(url, ledger, barrier, calls):
    async def run():
        limits = httpx.Limits(max_connections=10)
        async with httpx.AsyncClient(
            auth=HttpxAuth(BLOONIO, ledger=ledger), limits=limits, timeout=120
        ) as client:
            barrier.wait()
            return [r.status_code for r in await asyncio.gather(*(client.get(url) for _ in range(calls)))]

    with ledger or nullcontext():
        return asyncio.run(run())


def open_files():
    """What this process's descriptors point at."""
    folder = Path("/proc/self/fd")
    if not folder.exists():
        pytest.skip("listing open files needs /proc")
    targets = []
    for descriptor in folder.iterdir():
        with suppress(OSError):
            targets.append(os.readlink(descriptor))
    return targets
