"""`Verifier.arelease` gives a request back even if its task is cancelled."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import trio

from hmac_auth_clients import MemoryLedger, Verifier

from support.schemes import BLOONIO


class BlockingLedger(MemoryLedger):
    blocks = True  # so that it is used in a thread


@pytest.fixture
def verifier():
    return Verifier(BLOONIO, ledger=BlockingLedger())


@pytest.fixture
def callback():
    return "POST", "/", BLOONIO.sign("POST", "/", b"event").headers, b"event"


def test_a_release_that_waits_for_a_thread_survives_task_cancel(verifier, callback):
    """Work that has begun in a thread can't be cancelled, so the loop's only thread is kept busy."""
    verified, thread_may_go_on = verifier.verify(*callback), threading.Event()

    async def cancel_a_release():
        loop = asyncio.get_running_loop()
        loop.set_default_executor(ThreadPoolExecutor(1))
        busy = loop.run_in_executor(None, thread_may_go_on.wait, 20)
        task = asyncio.create_task(verifier.arelease(verified))
        await asyncio.sleep(0)  # the task runs until it waits for the thread
        task.cancel()
        await asyncio.wait([task])
        thread_may_go_on.set()
        await busy
        return task.cancelled()

    assert asyncio.run(cancel_a_release())
    assert verifier.verify(*callback)


def test_a_release_is_done_inside_a_cancelled_trio_scope(verifier, callback):
    verified = verifier.verify(*callback)

    async def release_while_cancelled():
        with trio.CancelScope() as scope:
            scope.cancel()
            await verifier.arelease(verified)

    trio.run(release_while_cancelled)
    assert verifier.verify(*callback)
