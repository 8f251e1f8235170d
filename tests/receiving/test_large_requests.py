"""A stranger's large request is refused with little work, and a genuine large one gets in.

The work is counted in Python's function calls. benchmarks/refusals.py has the times.
"""

import inspect
import sys
from urllib.parse import quote_from_bytes, unquote_to_bytes

import fastapi
import pytest
from fastapi.testclient import TestClient
from hypothesis import given, strategies as st

from hmac_auth_clients import InvalidSignature, VerificationError, Verifier
from hmac_auth_clients._core.percent import percent_decoded, percent_encoded
from hmac_auth_clients.fastapi import SignedRouter, signed_route

from support.guarded_apps import FORM
from support.schemes import BLOONIO
from support.vendors import VECTORS, scheme_of, with_a_wrong_secret

URL = "https://a.test/private/hook"
BODIES = {
    "fields": (FORM, b"a=1&" * 50_000),
    "escapes": (FORM, b"a=" + b"%C3%A9+" * 50_000),
    "lone percents": (FORM, b"a=" + b"%" * 50_000),
    "JSON": (
        "application/json",
        b'{"api_key":"Example-Key-42","method":"","id":1,"nonce":1,"sig":"","params":[%s1]}'
        % (b"1," * 50_000),
    ),
}


@pytest.mark.parametrize("name", VECTORS)
def test_no_scheme_runs_python_for_each_part_of_a_strangers_body(name):
    verifier, calls = Verifier(scheme_of(name)), []
    forged = with_a_wrong_secret(name).sign("POST", URL)
    for content_type, body in BODIES.values():
        for url, headers in ((URL, {}), (forged.url, forged.headers)):
            sys.setprofile(lambda *event: calls.append(None))
            try:
                with pytest.raises(VerificationError):
                    verifier.verify("POST", url, headers | {"Content-Type": content_type}, body)
            finally:
                sys.setprofile(None)
    assert len(calls) < 50_000


@pytest.mark.parametrize("name", ["Twilio", "OAuth1", "Slack"])
@pytest.mark.parametrize("fields", [10_000, 10_001])
def test_only_a_scheme_that_parses_a_form_limits_its_fields_and_only_when_it_verifies(name, fields):
    body, headers = b"&".join(b"a%d=%%C3%%A9" % number for number in range(fields)), {"Content-Type": FORM}
    headers |= scheme_of(name).sign("POST", URL, body, headers=headers).headers
    if fields > 10_000 and name != "Slack":
        with pytest.raises(InvalidSignature, match="over 10,000 fields"):
            Verifier(scheme_of(name)).verify("POST", URL, headers, body)
    else:
        assert Verifier(scheme_of(name)).verify("POST", URL, headers, body)


@given(st.lists(st.sampled_from([b"%", b"\\", b"x", b"4", b"f", b"F", b"N{", b"\n"]) | st.binary(max_size=2)))
def test_our_percent_encoding_is_the_standard_librarys(pieces):
    data = b"".join(pieces)
    assert percent_encoded(data) == quote_from_bytes(data, safe="")
    assert percent_decoded(data.decode("utf-8", "surrogateescape")) == unquote_to_bytes(data)


ROUTERS = {
    "SignedRouter": lambda **options: SignedRouter(Verifier(BLOONIO), **options),
    "signed_route": lambda **options: fastapi.APIRouter(
        route_class=signed_route(Verifier(BLOONIO)), **options
    ),
}


@pytest.mark.skipif("max_body_size" not in inspect.signature(fastapi.FastAPI).parameters, reason="too old")
@pytest.mark.parametrize("kind", ROUTERS)
@pytest.mark.parametrize("place", ["route", "router", "include", "nowhere"])
@pytest.mark.parametrize("is_chunked", [False, True])
def test_fastapis_most_specific_limit_holds_as_on_its_own_router(kind, place, is_chunked):
    def limit_on(this_place):
        return {"max_body_size": 8000} if place == this_place else {}

    def statuses(make_router):
        router, app = make_router(**limit_on("router")), fastapi.FastAPI(max_body_size=1024)

        @router.post("/hook", **limit_on("route"))
        async def hook(request: fastapi.Request):
            return len(await request.body())

        app.include_router(router, **limit_on("include"))
        for body in (b"x" * size for size in (500, 5000, 9000)):
            headers = BLOONIO.sign("POST", "/hook", body).headers
            yield (
                TestClient(app)
                .post("/hook", content=iter([body]) if is_chunked else body, headers=headers)
                .status_code
            )

    expected = [200, 413 if place == "nowhere" else 200, 413]
    assert list(statuses(ROUTERS[kind])) == list(statuses(fastapi.APIRouter)) == expected
