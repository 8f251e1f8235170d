"""A scheme may write into the body. Each request is signed afresh from the caller's own body."""

import json
import pickle
import re

import httpx
import pytest
import requests
from hypothesis import given, strategies as st

from hmac_auth_clients import ConfigError, HttpxAuth, RequestsAuth, Scheme, SigningAdapter, vendors
from hmac_auth_clients._clients.httpx import interception

from support.checkers import KEY_ID
from support.clients import CLIENTS, Ask, Requests
from support.exchanges import SECRET, Exchange
from support.servers import Proxy, Reply, redirect

FORM, JSON = ({"Content-Type": kind} for kind in ("application/x-www-form-urlencoded", "application/json"))
SPELT = (
    b' {"params" : {"p": "1.10",\n "z": [{"b": true, "a": null}], "a": "\\u00e9"}, "x": 1.10, "y": 1E2 }\n'
)
# The vendor, the caller's body and headers, and a pattern for what we add.
CASES = {
    "Kraken, a form": ("Kraken", b"z=a+b&price=1.10&z=%7e", FORM, rb"nonce=\d+&"),
    "Kraken, JSON": (
        "Kraken",
        SPELT,
        {"Content-Type": "application/json; charset=utf-8"},
        rb'"nonce":"\d+",',
    ),
    "Kraken, no body": ("Kraken", None, {}, rb"nonce=\d+"),
    "Gemini": ("Gemini", SPELT, JSON, rb"^"),
    "Gemini, no body": ("Gemini", None, {}, rb"^"),
    "CryptoCom": ("CryptoCom", SPELT, JSON, rb',"id":.*"nonce":"\d+"'),
    "CryptoCom, no body": ("CryptoCom", None, {}, rb".*"),
}
SENDERS = CLIENTS | {"SigningAdapter": Requests(SigningAdapter)}
every_case = pytest.mark.parametrize("case", CASES)
every_sender = pytest.mark.parametrize("sender", SENDERS.values(), ids=SENDERS)


def scheme_for(name):
    return getattr(vendors, name)(KEY_ID, SECRET)


@every_case
@every_sender
@pytest.mark.parametrize("route", ["direct", "proxy", "http2"])
def test_the_retry_and_a_redirect_are_signed_afresh_from_the_callers_body(running, sender, case, route):
    name, body, headers, added = CASES[case]
    server = running(Exchange(name, http2=route == "http2"))
    server.reject_next("bad_nonce")
    server.replies.append(redirect(307, server.private))
    proxy = running(Proxy()).url if route == "proxy" else None
    result = sender.send(
        sender.auth(scheme_for(name)), "POST", server.private, body, headers=headers, proxy=proxy
    )
    assert (result.body, server.verdicts) == (b"{}", ["accepted"] * 3)
    assert [re.sub(added, b"", seen.body, count=1) for seen in server.seen] == [body or b""] * 3
    assert len({seen.header("content-type") for seen in server.seen}) == 1


def test_a_content_type_that_fits_is_left_as_the_caller_wrote_it(client, running):
    name, body, headers, _ = CASES["Kraken, JSON"]
    server = running(Exchange(name))
    client.send(
        client.auth(scheme_for(name)), "POST", server.private, client.stream_of([body]), headers=headers
    )
    assert (server.verdicts, server.seen[0].header("content-type")) == (["accepted"], headers["Content-Type"])


@every_case
@every_sender
@pytest.mark.parametrize("status", [307, 303])
def test_another_origin_gets_what_it_would_get_with_no_auth(running, sender, case, status):
    name, body, headers, _ = CASES[case]
    server, other_origin = running(Exchange(name)), running(Exchange(name))
    server.default = redirect(status, other_origin.private)
    for auth in (sender.auth(scheme_for(name)), None):
        sender.send(auth, "POST", server.private, body, headers=headers)
    assert server.verdicts == ["accepted", "unsigned"]
    with_auth, without = ((seen.method, sorted(seen.fields), seen.body) for seen in other_origin.seen)
    assert with_auth == without


@every_sender
def test_a_redirect_to_market_data_has_nothing_of_ours(running, sender):
    server = running(Exchange("Kraken"))
    server.replies.append(redirect(307, server.public))
    sender.send(sender.auth(scheme_for("Kraken")), "POST", server.private, data={"a": "1"})
    assert (server.verdicts, server.seen[1].body) == (["accepted", "unsigned"], b"a=1")


@every_sender
def test_after_a_303_the_parameters_are_not_signed_again(running, sender):
    server = running(Exchange("Gemini"))
    server.replies.append(redirect(303, "/v1/result"))
    sender.send(sender.auth(scheme_for("Gemini")), "POST", server.private, json={"amount": "5"})
    assert [(seen.verdict, seen.body != b"") for seen in server.seen] == [
        ("accepted", True),
        ("accepted", False),
    ]


@pytest.mark.parametrize("sender", ["httpx", "requests"])
def test_the_history_shows_the_bodies_that_were_sent(running, sender):
    server, client = running(Exchange("Kraken")), CLIENTS[sender]
    server.reject_next("bad_nonce")
    server.replies.append(redirect(307, server.private))
    response = client.send(client.auth(scheme_for("Kraken")), "POST", server.private, b"a=1").response
    sent = [each.request for each in (*response.history, response)]
    assert [each.read() if sender == "httpx" else each.body for each in sent] == [
        seen.body for seen in server.seen
    ]


@pytest.mark.parametrize("lost", ["the hooks", "the tripwire", "nothing, but the redirect is sent by hand"])
def test_on_httpx_another_origin_gets_the_callers_body_even_if_a_hook_is_lost(running, monkeypatch, lost):
    server, other_origin = running(Exchange("CryptoCom")), running(Exchange("CryptoCom"))
    server.default = redirect(307, other_origin.private)
    if lost == "the hooks":
        for kind in (interception._RequestHooks, interception._ResponseHooks):
            monkeypatch.delattr(kind, "__iter__")
    elif lost == "the tripwire":
        monkeypatch.delattr(interception.Tripwire, "fragment")
    with httpx.Client(auth=HttpxAuth(scheme_for("CryptoCom"))) as client:
        response = client.post(server.private, content=b"{}", follow_redirects=lost.startswith("the"))
        if response.next_request:
            client.send(response.next_request)
    assert [seen.body for seen in other_origin.seen] == [b"{}"]


@pytest.mark.parametrize("how", ["unpickled", "with no hooks", "copied in another way"])
def test_on_requests_another_origin_gets_the_callers_body_even_if_a_hook_is_lost(running, monkeypatch, how):
    server, other_origin = running(Exchange("CryptoCom")), running(Exchange("CryptoCom"))
    server.default = redirect(307, other_origin.private)
    request = requests.Request(
        "POST", server.private, data=b"{}", auth=RequestsAuth(scheme_for("CryptoCom"))
    ).prepare()
    if how == "unpickled":
        request = pickle.loads(pickle.dumps(request))
    elif how == "with no hooks":
        request.hooks["response"].clear()
    else:
        monkeypatch.setattr(type(request), "copy", requests.PreparedRequest.copy)
    running(requests.Session()).send(request)
    assert [seen.body for seen in other_origin.seen] == [b"{}"]


def test_a_request_that_is_signed_a_second_time_has_one_nonce(running):
    server, scheme = running(Exchange("Kraken")), scheme_for("Kraken")
    with httpx.Client(auth=HttpxAuth(scheme)) as client:
        client.send(client.post(server.private, json={"a": 1}).request)
    auth = RequestsAuth(scheme)
    request = auth(requests.Request("POST", server.private, data={"a": 1, "nonce": 5}, auth=auth).prepare())
    running(requests.Session()).send(request)
    assert [(seen.verdict, seen.body.count(b"nonce")) for seen in server.seen] == [("accepted", 1)] * 3


def test_a_body_that_waited_for_a_connection_is_signed_again_with_the_time_of_sending(client, running):
    server = running(Exchange("CryptoCom"))
    server.replies.append(Reply(delay=0.7))
    auth = client.auth(scheme_for("CryptoCom"))
    asks = [Ask("POST", server.private, b"{}", {"headers": JSON})] * 2
    client.gather(auth, asks, pool=1)
    assert server.verdicts == ["accepted"] * 2
    assert (server.seen[1].nonce - server.seen[0].nonce > 500) is (client is not CLIENTS["requests"])


def test_a_scheme_that_returns_what_anothers_sign_gave_it_leaves_the_body_alone(client, relay):
    class Delegating(Scheme):
        def build(self, request, timestamp, nonce):
            return scheme_for("Blokko").sign(request.method, request.path, timestamp=timestamp)

    client.send(client.auth(Delegating("secret")), "POST", relay.url, b"pay")
    assert [seen.body for seen in relay.seen] == [b"pay"]


BAD_BODIES = {
    "multipart": ({"files": {"a": ("a", b"data")}}, "is not (a form|JSON)"),
    "XML": ({"content": b"<a/>", "headers": {"Content-Type": "text/xml"}}, "is not (a form|JSON)"),
    "bytes with no type": ({"content": b"\xff\x00"}, "is not (a form|JSON)"),
    "a JSON list": ({"json": ["confidential"]}, "one JSON object"),
    "broken JSON": ({"content": b'{"confidential', "headers": JSON}, "one JSON object"),
    "too large": ({"json": {"a": "a" * 5_000_000}}, "at most 4,194,304 bytes"),
}


@pytest.mark.filterwarnings("ignore:Sending a large body:ResourceWarning")  # aiohttp's, with or without us
@pytest.mark.parametrize("name", ["Kraken", "Gemini", "CryptoCom"])
@pytest.mark.parametrize("kind", BAD_BODIES)
def test_a_body_that_cannot_be_written_into_fails_before_anything_is_sent(client, running, name, kind):
    server, (options, cause) = running(Exchange(name)), BAD_BODIES[kind]
    with pytest.raises(ConfigError, match=cause) as raised:
        client.send(client.auth(scheme_for(name)), "POST", server.private, **options)
    assert server.seen == []
    assert "confidential" not in repr(raised.value) + repr(raised.value.__context__)


DOCUMENTS = st.dictionaries(
    st.sampled_from(["nonce", "a", "}", '"nonce":', "é"]),
    st.recursive(
        st.none() | st.integers() | st.text(max_size=5),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["nonce", ","]), inner),
        max_leaves=4,
    ),
)


@given(DOCUMENTS, st.sampled_from([None, 0, 2]), st.booleans())
def test_any_json_object_gains_one_nonce_and_keeps_the_rest(document, indent, is_ascii):
    text = json.dumps(document, indent=indent, ensure_ascii=is_ascii)
    body = scheme_for("Kraken").sign("POST", "/0/private/a", text, nonce="7").body
    assert json.loads(body, object_pairs_hook=list)[0] == ("nonce", "7")
    assert json.loads(body) == document | {"nonce": "7"}
