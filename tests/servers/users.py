"""httpx and requests behind one interface, with a record of the requests that really went out."""

from contextlib import AbstractContextManager

import httpx
import requests

from hmac_auth_clients import HttpxAuth, RequestsAuth

OK = "2xx"
_TIMEOUT = 30


class User(AbstractContextManager):
    """A client that signs with `scheme`, or that signs nothing if `scheme` is None.

    `statuses` has an entry for each request of the latest call. The entries are made in the transport, below
    the auth, so the count of retries does not rest on the auth's own word.
    """

    def send(self, method, url, body=None, **options):
        self.statuses = []
        response = self._request(method, url, body, **options)
        for each in (*response.history, response):  # pytest shows these lines if the test fails
            print(method, url, "->", each.status_code, dict(each.headers), each.content[:600])
        return response

    def do(self, method, url, body=None, **options):
        """Make a call that must be accepted at its first try."""
        response = self.send(method, url, body, **options)
        assert self.statuses == [OK], f"{self.statuses}: {response.text[:600]}"
        return response

    def _note(self, response):
        self.statuses.append(OK if 200 <= response.status_code < 300 else response.status_code)
        return response

    def __exit__(self, *error):
        self._client.close()


class HttpxUser(User):
    def __init__(self, scheme, **options):
        note = self._note

        class Transport(httpx.HTTPTransport):
            def handle_request(self, request):
                return note(super().handle_request(request))

        # No server here uses TLS, and loading the trust store would take longer than most tests do.
        transport = Transport(verify=False)
        auth = scheme and HttpxAuth(scheme, **options)
        self._client = httpx.Client(auth=auth, transport=transport, trust_env=False, timeout=_TIMEOUT)

    def _request(self, method, url, body, **options):
        keyword = "data" if isinstance(body, dict) else "content"
        return self._client.request(method, url, **{keyword: body}, **options)


class RequestsUser(User):
    def __init__(self, scheme, **options):
        note = self._note

        class Adapter(requests.adapters.HTTPAdapter):
            def send(self, *arguments, **options):
                return note(super().send(*arguments, **options))

        self._client = requests.Session()
        self._client.trust_env = False
        self._client.auth = scheme and RequestsAuth(scheme, **options)
        self._client.mount("http://", Adapter())

    def _request(self, method, url, body, **options):
        return self._client.request(method, url, data=body, timeout=_TIMEOUT, **options)
