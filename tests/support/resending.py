"""Each layer that can resend a call below the auth, behind one small interface."""

import asyncio
import contextlib
import time
from dataclasses import dataclass
from functools import partial

import aiohttp
import anyio
import httpx
import httpx2
import pytest
import requests
from urllib3.util import Retry

from hmac_auth_clients import AiohttpAuth, Httpx2Auth, HttpxAuth, RequestsAuth, SigningAdapter

from .clients import Result, trusting_context
from .servers import AUTHORITY


@dataclass
class Policy:
    """A layer sends a call up to three times. It resends after any failure, or a status in `statuses`."""

    statuses: tuple = (408, 429, 500, 502, 503)
    between: object = lambda: None  # called before each resend
    proxy: str | None = None


def _urllib3(scheme, options, policy, method, url, **request):
    class Telling(Retry):
        def sleep(self, response=None):
            policy.between()

    retries = Telling(2, status_forcelist=policy.statuses, allowed_methods=None, raise_on_status=False)
    return _with_requests(
        SigningAdapter(max_retries=retries), scheme, options, policy, method, url, **request
    )


def _adapter(scheme, options, policy, method, url, **request):
    class Resending(SigningAdapter):
        def send(self, request, **options):
            for _ in range(2):
                with contextlib.suppress(requests.ConnectionError):
                    if (response := super().send(request, **options)).status_code not in policy.statuses:
                        return response
                    response.close()
                policy.between()
            return super().send(request, **options)

    return _with_requests(Resending(), scheme, options, policy, method, url, **request)


def _with_requests(adapter, scheme, options, policy, method, url, **request):
    with requests.Session() as session, AUTHORITY.cert_pem.tempfile() as authority:
        session.auth = RequestsAuth(scheme, **options)
        session.mount(url.partition("//")[0] + "//", adapter)
        proxies = {"all": policy.proxy} if policy.proxy else None
        response = session.request(method, url, verify=authority, proxies=proxies, timeout=20, **request)
    return Result(response.status_code, response.content, response.history, response)


def _httpx(module, auth_class, scheme, options, policy, method, url, **request):
    class Resending(module.HTTPTransport):
        def handle_request(self, request):
            for _ in range(2):
                with contextlib.suppress(module.TransportError):
                    response = super().handle_request(request)
                    response.read()
                    if response.status_code not in policy.statuses:
                        return response
                policy.between()
            return super().handle_request(request)

    transport = Resending(verify=trusting_context(), http2=True, proxy=policy.proxy)
    with module.Client(auth=auth_class(scheme, **options), transport=transport) as client:
        response = client.request(method, url, follow_redirects=True, timeout=20, **request)
    return Result(response.status_code, response.content, response.history, response)


def _async_httpx(backend, scheme, options, policy, method, url, **request):
    class Resending(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            for _ in range(2):
                with contextlib.suppress(httpx.TransportError):
                    response = await super().handle_async_request(request)
                    await response.aread()
                    if response.status_code not in policy.statuses:
                        return response
                policy.between()
            return await super().handle_async_request(request)

    async def main():
        transport = Resending(verify=trusting_context(), http2=True, proxy=policy.proxy)
        async with httpx.AsyncClient(auth=HttpxAuth(scheme, **options), transport=transport) as client:
            return await client.request(method, url, follow_redirects=True, timeout=20, **request)

    response = anyio.run(main, backend=backend)
    return Result(response.status_code, response.content, response.history, response)


def _aiohttp(is_outermost, scheme, options, policy, method, url, **request):
    async def resending(request, handler):
        for _ in range(2):
            with contextlib.suppress(aiohttp.ClientError):
                response = await handler(request)
                if response.status not in policy.statuses:
                    await response.read()
                    return response
                response.close()
            policy.between()
        return await handler(request)

    async def main():
        middlewares = [resending, AiohttpAuth(scheme, **options)][:: 1 if is_outermost else -1]
        async with aiohttp.ClientSession(middlewares=middlewares) as session:
            response = await session.request(
                method, url, ssl=trusting_context(), proxy=policy.proxy, **request
            )
            body = await response.read()
        await asyncio.sleep(0.05 * url.startswith("https"))  # aiohttp returns before TLS has closed
        return Result(response.status, body, response.history, response)

    return asyncio.run(main())


LAYERS = {
    "urllib3": _urllib3,
    "adapter": _adapter,
    "httpx": partial(_httpx, httpx, HttpxAuth),
    "httpx2": partial(_httpx, httpx2, Httpx2Auth),
    "httpx-asyncio": partial(_async_httpx, "asyncio"),
    "httpx-trio": partial(_async_httpx, "trio"),
    "aiohttp": partial(_aiohttp, True),
    "aiohttp-inner": partial(_aiohttp, False),
}
every_layer = pytest.mark.parametrize("layer", LAYERS)
# A middleware that comes after ours resends a signature that is still fresh, whatever became of it.
every_layer_that_signs = pytest.mark.parametrize(
    "layer", [name for name in LAYERS if name != "aiohttp-inner"]
)


def resent(layer, scheme, url, *, method="POST", headers=None, body=None, policy=None, **options):
    """Makes one call, under `retry="safe"` unless `options` say otherwise."""
    options = {"retry": "safe"} | options
    request = {"json": body or {"amount": 5}, "headers": headers}
    return LAYERS[layer](scheme, options, policy or Policy(), method, url, **request)


def waiting(seconds):
    return Policy(between=partial(time.sleep, seconds))
