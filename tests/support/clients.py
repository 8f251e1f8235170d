"""Every client behind one small interface, so that each conformance test is written once."""

import asyncio
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import aiohttp
import anyio
import httpx
import httpx2
import pytest
import requests
import urllib3
from yarl import URL

from hmac_auth_clients import AiohttpAuth, Httpx2Auth, HttpxAuth, RequestsAuth

from .servers import AUTHORITY

IS_URLLIB3_FUTURE = hasattr(urllib3, "HttpVersion")


def trusting_context():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    AUTHORITY.configure_trust(context)
    return context


@dataclass
class Ask:
    method: str
    url: str
    content: object = None
    options: dict = field(default_factory=dict)  # json, data, files, params, headers
    when: object = lambda: True  # the call is made once this function returns true


@dataclass
class Result:
    status: int
    body: bytes
    history: list
    response: object


class Client:
    is_async = False
    speaks_http2 = False
    get_unsigned = None  # while `gather` runs: makes a GET on the same client, and so from the same pool

    def send(self, auth, method, url, content=None, *, proxy=None, timeout=20, pool=20, **options):
        return self.gather(
            auth, [Ask(method, url, content, options)], proxy=proxy, timeout=timeout, pool=pool
        )[0]

    def gather(self, auth, asks, *, proxy=None, timeout=20, pool=20, keep_errors=False):
        """Make the calls at once, on one client, following redirects."""
        results = self._gather(auth, asks, proxy, timeout, pool)
        for result in results:
            if isinstance(result, Exception) and not keep_errors:
                raise result
        return results

    def stream_of(self, chunks):
        async def generate():
            for chunk in chunks:
                yield chunk

        return generate() if self.is_async else (chunk for chunk in chunks)


def _in_threads(one, asks):
    def guarded(ask):
        while not ask.when():
            time.sleep(0.002)
        try:
            return one(ask)
        except Exception as error:
            return error

    if len(asks) == 1:
        return [guarded(asks[0])]
    with ThreadPoolExecutor(32) as threads:
        return list(threads.map(guarded, asks))


async def _until_due(ask):
    while not ask.when():  # noqa: ASYNC110 (the condition may depend on another thread)
        await anyio.sleep(0.002)


def _result(response):
    return Result(response.status_code, response.content, [r.status_code for r in response.history], response)


class Httpx(Client):
    speaks_http2 = True

    def __init__(self, module, auth, backend=None):
        self.module, self.auth, self.backend, self.is_async = module, auth, backend, bool(backend)
        self.errors, self.too_many_redirects = module.TransportError, module.TooManyRedirects
        self.timeout_error = module.ReadTimeout

    def _gather(self, auth, asks, proxy, timeout, pool):
        options = {
            "auth": auth,
            "verify": trusting_context(),
            "http2": True,
            "proxy": proxy,
            "timeout": self.module.Timeout(timeout, pool=120),
            "limits": self.module.Limits(max_connections=pool),
            "follow_redirects": True,
        }
        if self.is_async:
            return anyio.run(self._in_tasks, options, asks, backend=self.backend)
        if len(asks) > 1:
            # httpcore's pool has a race, with or without an auth: one thread can take another's response for
            # a disconnect on an idle connection, and close it. So no connection is left idle here.
            options["headers"] = {"Connection": "close"}
        with self.module.Client(**options) as client:
            self.get_unsigned = partial(client.get, auth=None)
            return _in_threads(
                lambda ask: _result(client.request(ask.method, ask.url, content=ask.content, **ask.options)),
                asks,
            )

    async def _in_tasks(self, options, asks):
        results = [None] * len(asks)

        async def one(index, ask):
            await _until_due(ask)
            try:
                results[index] = _result(
                    await client.request(ask.method, ask.url, content=ask.content, **ask.options)
                )
            except Exception as error:
                results[index] = error

        async with self.module.AsyncClient(**options) as client, anyio.create_task_group() as tasks:
            self.get_unsigned = partial(client.get, auth=None)
            for pair in enumerate(asks):
                tasks.start_soon(one, *pair)
        return results


class Requests(Client):
    auth = RequestsAuth
    errors = requests.RequestException
    too_many_redirects = requests.TooManyRedirects
    timeout_error = requests.ReadTimeout

    def __init__(self, adapter=requests.adapters.HTTPAdapter):
        self.adapter = adapter

    def _gather(self, auth, asks, proxy, timeout, pool):
        with requests.Session() as session, AUTHORITY.cert_pem.tempfile() as authority:
            session.auth = auth
            self.get_unsigned = partial(session.get, auth=lambda request: request)
            for prefix in ("http://", "https://"):
                session.mount(prefix, self.adapter(pool_maxsize=pool, pool_block=True))
            common = {"timeout": timeout, "verify": authority, "proxies": {"all": proxy} if proxy else None}
            return _in_threads(
                lambda ask: _result(
                    session.request(ask.method, ask.url, **{"data": ask.content} | ask.options, **common)
                ),
                asks,
            )


class Aiohttp(Client):
    auth = AiohttpAuth
    is_async = True
    errors = aiohttp.ClientError
    too_many_redirects = aiohttp.TooManyRedirects
    timeout_error = aiohttp.SocketTimeoutError

    def _gather(self, *arguments):
        return asyncio.run(self._in_tasks(*arguments))

    async def _in_tasks(self, auth, asks, proxy, timeout, pool):
        async def one(ask):
            await _until_due(ask)
            options = {"data": ask.content} | ask.options
            if files := options.pop("files", None):
                options["data"] = aiohttp.FormData()
                for name, (filename, content) in files.items():
                    options["data"].add_field(name, content, filename=filename)
            async with session.request(ask.method, URL(ask.url), proxy=proxy, **options) as response:
                return Result(
                    response.status, await response.read(), [r.status for r in response.history], response
                )

        async def get_unsigned(url):
            async with session.get(url, middlewares=()) as response:
                await response.read()

        async with aiohttp.ClientSession(
            middlewares=[auth] if auth else [],
            connector=aiohttp.TCPConnector(limit=pool, ssl=trusting_context()),
            timeout=aiohttp.ClientTimeout(sock_read=timeout),
            cookie_jar=aiohttp.CookieJar(unsafe=True),
        ) as session:
            self.get_unsigned = get_unsigned
            results = await asyncio.gather(*map(one, asks), return_exceptions=True)
        if any(ask.url.startswith("https") for ask in asks) or proxy:
            await asyncio.sleep(0.05)  # aiohttp returns before its TLS transports have closed
        return results


CLIENTS = {
    "httpx": Httpx(httpx, HttpxAuth),
    "httpx-asyncio": Httpx(httpx, HttpxAuth, "asyncio"),
    "httpx-trio": Httpx(httpx, HttpxAuth, "trio"),
    "httpx2": Httpx(httpx2, Httpx2Auth),
    "httpx2-asyncio": Httpx(httpx2, Httpx2Auth, "asyncio"),
    "requests": Requests(),
    "aiohttp": Aiohttp(),
}


def only(*names):
    """Run a test on these clients alone."""
    return pytest.mark.parametrize("client", names, indirect=True)


ASYNC = [name for name, client in CLIENTS.items() if client.is_async]
HTTPX = [name for name, client in CLIENTS.items() if client.speaks_http2]
