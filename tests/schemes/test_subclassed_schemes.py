"""A subclass of a named scheme keeps the settings and the methods that it declares."""

import hashlib
import inspect
import math
import pickle
import time
from decimal import Decimal
from unittest import mock

import pytest

from hmac_auth_clients import (
    Bloonio,
    ConfigError,
    InvalidSignature,
    Rejection,
    Scheme,
    StaleTimestamp,
    StandardWebhooks,
    Template,
    Verifier,
    vendors,
)
from hmac_auth_clients.testing import LocalVendor

from support.checkers import WEBHOOK_SECRET
from support.vendors import REGISTRY, VECTORS, build, class_of

SETTINGS = {
    "window": 7,
    "window_ahead": 3,
    "retry_on": (Rejection("timestamp", status=409, text="late"),),
    "never_retry": ("half done",),
    "single_use": True,
    "has_nonce": False,
    "step_ms": 250,
    "signs_target": True,
    "body_hashes": ("md5",),
    "several_signatures": True,
}


class Strict(StandardWebhooks):
    window = 30


class StrictByProperty(StandardWebhooks):
    window = property(lambda self: 30)


class StrictBeforeInit(StandardWebhooks):
    def __init__(self, secret):
        self.window = 30
        super().__init__(secret)


@pytest.mark.parametrize("kind", [Strict, StrictByProperty, StrictBeforeInit])
def test_a_subclass_with_a_shorter_window_refuses_an_older_event(kind):
    scheme = pickle.loads(pickle.dumps(kind(WEBHOOK_SECRET)))
    old, recent = (scheme.sign("POST", "/", timestamp=time.time() - age).headers for age in (120, 5))
    assert Verifier(scheme).verify("POST", "/", recent, b"")
    with pytest.raises(StaleTimestamp):
        Verifier(scheme).verify("POST", "/", old, b"")


@pytest.mark.parametrize("name", VECTORS)
def test_a_subclass_may_declare_any_setting_that_the_constructor_does_not_take(name):
    parent = class_of(name)
    settings = {
        key: value for key, value in SETTINGS.items() if key not in inspect.signature(parent).parameters
    }
    scheme = build(type("Mine", (parent,), settings), REGISTRY[name].credentials)
    assert {key: getattr(scheme, key) for key in settings} == settings


LATE = Rejection("timestamp", status=409, text="late")
WRONG_SETTINGS = {
    "retry_on": [LATE, None, "timestamp", ["timestamp"], iter([LATE])],
    "never_retry": [None, ("code", 7), [7], {"code": 7}],
    "window": ["30", 0, None],
    "window_ahead": ["30", -1],
    "single_use": ["false"],
    "has_nonce": ["no"],
    "signs_target": ["no"],
    "step_ms": [0, "1000"],
    "body_hashes": ["sha256", ["sha-256"], None],
    "nonce_header": [("Idempotency-Key",), "Idempotency Key"],
}


@pytest.mark.parametrize("name", VECTORS)
def test_a_wrong_setting_in_a_subclass_fails_each_time_that_the_scheme_is_built(name):
    parent = class_of(name)
    for setting in WRONG_SETTINGS.keys() - inspect.signature(parent).parameters.keys():
        for value in WRONG_SETTINGS[setting] * 2:
            with pytest.raises(ConfigError, match=f"in the class Mine, {setting} "):
                build(type("Mine", (parent,), {setting: value}), REGISTRY[name].credentials)


def test_a_wrong_setting_is_found_in_a_scheme_of_ones_own_and_in_its_constructor():
    class Mine(Scheme):
        build = None

        def __init__(self):
            super().__init__("secret")
            self.retry_on = LATE

    for _ in range(2):
        with pytest.raises(ConfigError, match="retry_on takes a list"):
            Mine()


@pytest.mark.parametrize(
    "settings",
    [{"retry_on": {LATE}}, {"never_retry": "half done"}, {"window": math.inf}, {"single_use": 0}],
    ids=["a set", "one phrase", "no window", "a number for a flag"],
)
def test_an_unusual_spelling_that_works_is_not_refused(settings):
    scheme = type("Mine", (StandardWebhooks,), settings)(WEBHOOK_SECRET)
    assert Verifier(scheme).verify("POST", "/", scheme.sign("POST", "/").headers, b"")


@pytest.mark.parametrize("setting", WRONG_SETTINGS)
def test_a_wrong_setting_from_a_constructor_is_found_after_a_right_one(setting):
    class Mine(StandardWebhooks):
        def __init__(self, **settings):
            super().__init__(WEBHOOK_SECRET)
            for name, value in settings.items():
                setattr(self, name, value)

    for value in WRONG_SETTINGS[setting] * 2:
        Mine()
        with pytest.raises(ConfigError, match=f"in the class Mine, {setting} "):
            Mine(**{setting: value})


@pytest.mark.parametrize(("right", "wrong"), [(30, "30"), (30, Decimal(30)), (1, True)])
def test_a_wrong_setting_from_a_property_is_found_after_a_right_one(right, wrong):
    class Mine(StandardWebhooks):
        window = property(lambda self: self.seconds)

        def __init__(self, seconds):
            self.seconds = seconds
            super().__init__(WEBHOOK_SECRET)

    assert Mine(right).window == right
    with pytest.raises(ConfigError, match="in the class Mine, window "):
        Mine(wrong)


def test_a_setting_is_checked_once_until_it_is_changed():
    class Hashes(list):
        def __iter__(self):
            reads.append(1)
            return super().__iter__()

    class Mine(StandardWebhooks):
        body_hashes = Hashes(["sha256"])

    reads = []
    Mine(WEBHOOK_SECRET)
    count = len(reads)
    Mine(WEBHOOK_SECRET)
    assert len(reads) == count > 0
    with mock.patch.object(Mine, "step_ms", 250):
        assert Mine(WEBHOOK_SECRET).step_ms == 250
    assert Mine(WEBHOOK_SECRET).step_ms == 1000
    with mock.patch.object(Mine, "step_ms", "250"), pytest.raises(ConfigError):
        Mine(WEBHOOK_SECRET)


def test_a_constructors_argument_wins_over_the_class():
    class Slow(vendors.Bybit):
        window = 7

    class Mine(Template):
        window = 7

    assert Slow("key", "secret", window=20).window == 20
    assert Mine("secret", message="{body}", headers={"X": "{signature}"}, window=20).window == 20


def test_a_subclass_may_add_a_rule_to_the_vendors_own(client):
    class Extended(Bloonio):
        retry_on = (*Bloonio.retry_on, Rejection("timestamp", status=409, text="late"))

    scheme = Extended("tenant", "secret")
    assert scheme.retry_on[:-1] == Bloonio("tenant", "secret").retry_on
    with LocalVendor(scheme) as vendor:
        vendor.respond(409, body="late", times=1)
        assert client.send(client.auth(scheme), "POST", vendor.url).history == [409]


def test_an_override_of_mac_signs_and_verifies_with_every_secret():
    class Rehashed(StandardWebhooks):
        def mac(self, *parts, **options):
            return hashlib.sha256(super().mac(*parts, **options)).digest()

    def signed_by(scheme):
        return scheme.sign("POST", "/", nonce="n").headers

    both = Rehashed([b"new", b"old"])
    assert Verifier(both).verify("POST", "/", signed_by(Rehashed(b"old")), b"")
    assert Verifier(Rehashed(b"old")).verify("POST", "/", signed_by(both), b"")
    with pytest.raises(InvalidSignature):
        Verifier(both).verify("POST", "/", signed_by(StandardWebhooks([b"new", b"old"])), b"")


def test_an_override_of_mac_need_not_take_a_key():
    class Reversed(StandardWebhooks):
        def mac(self, *parts):
            return super().mac(*parts)[::-1]

    headers = Reversed(b"old").sign("POST", "/").headers
    assert Verifier(Reversed([b"new", b"old"])).verify("POST", "/", headers, b"")


@pytest.mark.parametrize("name", vendors.__all__)
def test_the_source_of_a_vendor_can_be_shown(name):
    assert inspect.getsource(getattr(vendors, name)).startswith(f"class {name}(")


@pytest.mark.parametrize("key_id", [None, "key-1"], ids=["in read", "in key_ids_in"])
def test_any_error_in_reading_a_request_is_a_refusal_that_quotes_nothing(key_id):
    class Careless(Scheme):
        build = None

        def read(self, request):
            return {}[request.header("X-Auth")]

        key_ids_in = read

    with pytest.raises(InvalidSignature, match="KeyError") as raised:
        Verifier(Careless("secret", key_id=key_id)).verify("POST", "/", {"X-Auth": "confidential"}, b"")
    assert "confidential" not in repr(raised.value) + repr(raised.value.__context__)
