import asyncio
import base64
import dataclasses
import json
import pickle
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from unittest import mock

import anyio
import pytest
from hypothesis import given, settings, strategies as st

from hmac_auth_clients import (
    Bloonio,
    BodyTooLarge,
    ConfigError,
    InvalidSignature,
    KeyAux,
    MemoryLedger,
    MissingSignature,
    ReplayedRequest,
    StaleTimestamp,
    StandardWebhooks,
    Template,
    VerificationError,
    Verifier,
)

from support.checkers import KEY_ID, RULES, SECRET
from support.schemes import BLOONIO, BLUEFIN, SCHEMES

NOW = 1_800_000_000
URL, BODY = "https://a.test/pay?a=1", b"100"


def signed(scheme, at=NOW, **options):
    return scheme.sign("POST", URL, BODY, timestamp=at, **options).headers


def verifier_at(now, *schemes, **options):
    return Verifier(*schemes, clock=lambda: now, **options)


def test_a_request_passes_once_on_any_ledger(scheme, ledger):
    verifier, headers = verifier_at(NOW, scheme, ledger=ledger), signed(scheme)
    verified = verifier.verify("post", URL, headers, BODY)
    assert (verified.scheme, verified.key_id, verified.timestamp) == (scheme, scheme.key_id, NOW)
    as_asgi = [
        (b"host", b"a.test"),
        *((name.lower().encode(), value.encode()) for name, value in headers.items()),
    ]
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", b"/pay?a=1", as_asgi, BODY)


SIGNED_PARTS = {
    "bloonio": "body",
    "webhooks": "body",
    "keyaux": "body method path",
    "blokko": "body method path query",
    "bluefin": "body method path query",
    "rfc9421": "body method path query host",
    "aws": "body method path query host",
    "oauth1": "method path query host",
    "hawk": "body method path query host",
    "edgegrid": "body method path query host",
}
CHANGES = {
    "body": ("POST", URL, b"900"),
    "method": ("PUT", URL, BODY),
    "path": ("POST", "https://a.test/pai?a=1", BODY),
    "query": ("POST", "https://a.test/pay?a=2", BODY),
    "host": ("POST", "https://b.test/pay?a=1", BODY),
}


@pytest.mark.parametrize("part", CHANGES)
def test_a_change_is_caught_exactly_where_the_scheme_signs(vendor, scheme, part):
    method, url, body = CHANGES[part]
    with pytest.raises(InvalidSignature) if part in SIGNED_PARTS[vendor] else nullcontext():
        verifier_at(NOW, scheme).verify(method, url, signed(scheme) | {"Host": "a.test"}, body)


@pytest.mark.parametrize("side", [1, -1])
def test_the_window_includes_its_edge_and_is_checked_after_the_signature(vendor, scheme, side):
    edge = NOW + side * RULES[vendor].window
    assert verifier_at(edge, scheme).verify("POST", URL, signed(scheme), BODY)
    with pytest.raises(StaleTimestamp) as raised:
        verifier_at(edge + side, scheme).verify("POST", URL, signed(scheme), BODY)
    assert (raised.value.age, raised.value.window) == (edge + side - NOW, RULES[vendor].window)
    with pytest.raises(InvalidSignature):
        verifier_at(edge + side, scheme).verify("PUT", URL, signed(scheme), b"other")


def test_replay_memory_lasts_while_a_timestamp_from_the_future_could_be_accepted(vendor, scheme):
    ledger, window, headers = MemoryLedger(), RULES[vendor].window, signed(scheme)
    verifier_at(NOW - window, scheme, ledger=ledger).verify("POST", URL, headers, BODY)
    with pytest.raises(ReplayedRequest):
        verifier_at(NOW + window, scheme, ledger=ledger).verify("POST", URL, headers, BODY)


def test_a_window_that_closes_during_the_check_lets_nothing_through():
    times = iter([NOW + 30, NOW + 40])
    with pytest.raises(StaleTimestamp):
        Verifier(BLOONIO, clock=times.__next__).verify("POST", URL, signed(BLOONIO), BODY)


def test_each_header_is_needed_and_may_come_only_once(scheme):
    headers = signed(scheme)
    for name, value in headers.items():
        with pytest.raises(InvalidSignature if name == "Content-Digest" else MissingSignature):
            verifier_at(NOW, scheme).verify(
                "POST", URL, {k: v for k, v in headers.items() if k != name}, BODY
            )
        with pytest.raises(InvalidSignature):
            verifier_at(NOW, scheme).verify("POST", URL, [*headers.items(), (name, value + "x")], BODY)


def test_no_other_spelling_gets_around_the_replay_check(scheme):
    verifier, headers = verifier_at(NOW, scheme), signed(scheme)
    verifier.verify("POST", URL, headers, BODY)
    for name, value in headers.items():
        spellings = [
            value.upper(),
            value[:-8] + value[-8:].upper(),
            value + "=",
            value.replace("=:", ":"),
            value.rstrip("="),
        ]
        for spelling in (*spellings, f" {value} ", value.replace(", ", ","), f"0{value}", f"{value} {value}"):
            with pytest.raises(VerificationError):
                verifier.verify("POST", URL, headers | {name: spelling}, BODY)


def test_a_bad_or_stale_request_uses_up_no_nonce_and_a_good_one_does():
    verifier = verifier_at(NOW, BLUEFIN)
    for at, body in [(NOW, b"forged"), (NOW - 1000, BODY)]:
        with pytest.raises((InvalidSignature, StaleTimestamp)):
            verifier.verify("POST", URL, signed(BLUEFIN, at, nonce="n"), body)
    verifier.verify("POST", URL, signed(BLUEFIN, nonce="n"), BODY)
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", URL, signed(BLUEFIN, NOW + 1, nonce="n"), BODY)


def test_of_equal_requests_at_once_one_passes(ledger):
    verifier, headers, barrier = (
        verifier_at(NOW, BLOONIO, ledger=ledger),
        signed(BLOONIO),
        threading.Barrier(8),
    )

    def attempt():
        barrier.wait()
        return verifier.verify("POST", URL, headers, BODY)

    with ThreadPoolExecutor(8) as threads:
        errors = [future.exception() for future in [threads.submit(attempt) for _ in range(8)]]
    assert sorted(type(error).__name__ for error in errors) == ["NoneType"] + ["ReplayedRequest"] * 7


def test_the_result_says_which_key_signed():
    old, new, other = Bloonio("a", "old"), Bloonio("a", "new"), Bloonio("b", "other")
    verifier = verifier_at(NOW, old, new, other, BLUEFIN)
    for scheme in (new, old, other, BLUEFIN):
        assert verifier.verify("POST", URL, signed(scheme), BODY).scheme is scheme
    for impostor, cause in [(Bloonio("b", "old"), "does not match"), (Bloonio("c", "old"), "not known")]:
        with pytest.raises(InvalidSignature, match=cause):
            verifier.verify("POST", URL, signed(impostor, NOW + 1), BODY)


def test_an_app_secret_must_match():
    with pytest.raises(InvalidSignature, match="X-App-Secret"):
        verifier_at(NOW, SCHEMES["keyaux"]).verify(
            "POST", URL, signed(KeyAux(SECRET, app_secret="other")), BODY
        )


def test_replay_checking_can_be_turned_off():
    verifier = verifier_at(NOW, BLOONIO, replay=False)
    assert all(verifier.verify("POST", URL, signed(BLOONIO), BODY) for _ in range(2))


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_averify_keeps_a_blocking_ledger_off_the_event_loop(ledger, backend):
    threads = set()
    verifier = Verifier(BLOONIO, ledger=ledger, clock=lambda: threads.add(threading.get_ident()) or NOW)
    assert anyio.run(verifier.averify, "POST", URL, signed(BLOONIO), BODY, backend=backend).key_id == KEY_ID
    assert (threading.get_ident() in threads) == isinstance(ledger, MemoryLedger)


ODD = st.sampled_from(
    [
        *'"\\,;=:() \t\0\n-.eé٣\ud800\udc80',
        "",
        "9" * 5000,
        "1e999",
        "nan",
        "?1",
        "@0",
        "%",
        '"a"',
        "();",
        ", " * 3000,
        "A" * 100_000,
    ]
)


def test_whatever_arrives_the_outcome_is_a_verification_error(scheme, scaled):
    headers = signed(scheme, nonce="n") | {"Host": "a.test"}
    verifier = verifier_at(NOW, scheme)
    verifier.verify("POST", "/pay?a=1", headers, BODY)  # so even a harmless change ends as a replay

    @settings(max_examples=scaled(300))
    @given(
        st.sampled_from(sorted(headers)),
        st.integers(0, 220),
        st.integers(0, 12),
        st.lists(ODD | st.text(st.characters(exclude_categories=["Cs"]), max_size=3), max_size=3),
    )
    def change_a_header(name, at, length, pieces):
        value = headers[name][:at] + "".join(pieces) + headers[name][at + length :]
        for form in (value, value.encode("utf-8", "replace"), value.encode("latin-1", "replace")):
            with pytest.raises(VerificationError):
                verifier.verify("POST", "/pay?a=1", headers | {name: form}, BODY)

    @given(st.lists(ODD | st.sampled_from(["http://", "[", "]", "/", "?", "@", "#"]), max_size=5))
    def change_the_url(pieces):
        with pytest.raises(VerificationError):
            verifier.verify("POST", "".join(pieces), headers, BODY)

    change_a_header()
    change_the_url()


@pytest.mark.parametrize("schemes", [(), ([BLOONIO],), (SECRET,)])
def test_a_verifier_refuses_anything_but_one_or_more_schemes(schemes):
    with pytest.raises(ConfigError, match="one or more schemes"):
        Verifier(*schemes)


@pytest.mark.parametrize("error", [StaleTimestamp(-61, 30), BodyTooLarge(10)])
def test_a_pickled_error_keeps_its_figures(error):
    assert vars(pickle.loads(pickle.dumps(error))) == vars(error)


@pytest.mark.parametrize("vendor", ["bloonio", "blokko", "bluefin", "keyaux", "aws"])
def test_upper_case_hex_passes_once(scheme):
    verifier, headers = verifier_at(NOW, scheme), signed(scheme)
    shouted = {
        name: re.sub("[0-9a-f]{64}", lambda mac: mac[0].upper(), text) for name, text in headers.items()
    }
    assert shouted != headers
    assert verifier.verify("POST", URL, shouted, BODY)
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", URL, headers, BODY)


def test_a_released_request_may_come_once_more(ledger):
    now = [NOW]
    verifier, headers = Verifier(BLUEFIN, ledger=ledger, clock=lambda: now[0]), signed(BLUEFIN)
    first = verifier.verify("POST", URL, headers, BODY)
    anyio.run(verifier.arelease, first)
    now[0] += 100
    assert verifier.verify("POST", URL, headers, BODY)
    verifier.release(first)  # this claim is no longer its to give up
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", URL, headers, BODY)


def test_a_result_serialises_as_its_scheme_and_timestamp():
    verified = verifier_at(NOW, BLOONIO).verify("POST", URL, signed(BLOONIO), BODY)
    for fields in (dataclasses.asdict(verified), vars(verified)):
        assert json.loads(json.dumps(fields, default=str)) == {"scheme": repr(BLOONIO), "timestamp": NOW}


def test_a_result_can_be_released_after_a_trip_through_a_task_queue():
    verifier, headers = verifier_at(NOW, BLOONIO), signed(BLOONIO)
    verifier.release(pickle.loads(pickle.dumps(verifier.verify("POST", URL, headers, BODY))))
    assert verifier.verify("POST", URL, headers, BODY).key_id == KEY_ID


@pytest.mark.parametrize(
    ("message", "replay"),
    [
        ("{nonce}{timestamp}{body}", {"nonce": "ab1", "timestamp": f"0{NOW}", "body": b"pay"}),
        ("{timestamp}{nonce}{body}", {"nonce": "ab1", "timestamp": f"{NOW}", "body": b"0pay"}),
        ("{timestamp}{body}", {"nonce": "unsigned", "timestamp": f"{NOW}", "body": b"pay"}),
    ],
)
@pytest.mark.parametrize("wrapped", [False, True])
def test_the_same_signed_bytes_are_the_same_request_however_they_are_divided(
    ledger, message, replay, wrapped
):
    headers = {"N": "{nonce}", "T": "{timestamp}", "S": "{login|base64}" if wrapped else "{signature}"}
    scheme = Template(SECRET, message=message, headers=headers, fields={"login": "{nonce}:{signature}"})
    verifier = verifier_at(NOW, scheme, ledger=ledger)
    sent = scheme.sign("POST", URL, b"pay", timestamp=NOW, nonce="ab10").headers
    verifier.verify("POST", URL, sent, b"pay")
    sent |= {"N": replay["nonce"], "T": replay["timestamp"]}
    if wrapped:
        sent["S"] = base64.b64encode(base64.b64decode(sent["S"]).replace(b"ab10", sent["N"].encode(), 1))
    with pytest.raises(ReplayedRequest):
        verifier.verify("POST", URL, sent, replay["body"])


@pytest.mark.parametrize("vendor", ["bluefin", "blokko", "aws", "hawk", "oauth1"])
@pytest.mark.parametrize("comma", [",", ",  ", " , ", ",       "])
def test_any_spaces_may_stand_around_a_comma_between_attributes(scheme, comma):
    headers = {name: value.replace(", ", comma) for name, value in signed(scheme).items()}
    assert verifier_at(NOW, scheme).verify("POST", URL, headers, BODY).scheme is scheme


@pytest.mark.parametrize("vendor", ["bluefin", "aws", "hawk", "oauth1", "edgegrid"])
def test_several_spaces_may_follow_the_name_of_the_auth_scheme(scheme):
    headers = signed(scheme)
    headers["Authorization"] = headers["Authorization"].replace(" ", "  ", 1)
    assert verifier_at(NOW, scheme).verify("POST", URL, headers, BODY).scheme is scheme


def test_a_request_with_no_timestamp_is_remembered_for_a_window_from_its_arrival():
    scheme, ledger = Template("secret", message="{body}", headers={"X-Sig": "{signature}"}), MemoryLedger()
    verifier_at(NOW, scheme, ledger=ledger).verify("POST", URL, signed(scheme), BODY)
    with pytest.raises(ReplayedRequest):
        verifier_at(NOW + 300, scheme, ledger=ledger).verify("POST", URL, signed(scheme), BODY)
    assert verifier_at(NOW + 302, scheme, ledger=ledger).verify("POST", URL, signed(scheme), BODY)


def test_workers_that_list_a_webhooks_secrets_differently_refuse_each_others_replays():
    ledger, headers = MemoryLedger(), signed(StandardWebhooks(b"old"))
    verifier_at(NOW, StandardWebhooks([b"new", b"old"]), ledger=ledger).verify("POST", URL, headers, BODY)
    with pytest.raises(ReplayedRequest):
        verifier_at(NOW, StandardWebhooks(b"old"), ledger=ledger).verify("POST", URL, headers, BODY)


def test_a_release_needs_a_ledger_that_can_forget_unless_nothing_is_remembered():
    class Prefixed(MemoryLedger):
        def claim(self, key, now, until):
            return super().claim(b"ours" + key, now, until)

    verifier = verifier_at(NOW, BLOONIO, ledger=Prefixed())
    with pytest.raises(ConfigError, match="give Prefixed a release"):
        verifier.release(verifier.verify("POST", URL, signed(BLOONIO), BODY))
    verifier = verifier_at(NOW, BLOONIO, ledger=Prefixed(), replay=False)
    verifier.release(verifier.verify("POST", URL, signed(BLOONIO), BODY))


@pytest.mark.parametrize(("key_id", "trips"), [(KEY_ID, 1), ("a stranger", 0)])
def test_a_large_body_is_hashed_in_a_thread_but_only_for_a_known_key(key_id, trips, monkeypatch):
    to_thread, body = mock.Mock(wraps=asyncio.to_thread), bytes(1 << 20)
    monkeypatch.setattr(asyncio, "to_thread", to_thread)
    with pytest.raises(InvalidSignature):
        asyncio.run(Verifier(BLOONIO).averify("POST", URL, signed(Bloonio(key_id, "wrong")), body))
    assert to_thread.call_count == trips
