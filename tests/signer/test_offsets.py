"""What one call's answer teaches about an origin's clock, while other calls are under way."""

from hmac_auth_clients._core.urls import Origin
from hmac_auth_clients._retry.clock_offset import ClockOffset, Success
from hmac_auth_clients._signer.offsets import Offsets

HOME = Origin("https", "vendor.test", None)


def offsets_with(offset):
    offsets = Offsets()
    offsets.by_origin[HOME] = offset
    return offsets


def test_a_call_under_way_learns_that_another_has_proved_its_offset():
    on_trial = ClockOffset().trying(900)
    offsets = offsets_with(on_trial)
    offsets.confirm(HOME, on_trial)
    assert offsets.updated(HOME, on_trial) == ClockOffset(900)


def test_a_success_proves_only_the_offset_that_it_was_signed_with():
    offsets = offsets_with(ClockOffset().trying(900))
    offsets.confirm(HOME, ClockOffset())
    assert offsets.of(HOME).is_on_trial


def test_a_success_ends_the_doubt_about_an_offset():
    offsets = offsets_with(ClockOffset(900, is_doubted=True))
    offsets.confirm(HOME, ClockOffset(900))
    assert offsets.of(HOME) == ClockOffset(900)


def test_successes_take_no_more_room_with_each_new_origin():
    offsets = Offsets()
    offsets.confirm(HOME, ClockOffset())
    for port in range(1, 2000):
        offsets.record_success(HOME._replace(port=port), Success(0, 0, 0, ""))
    assert (len(offsets._last_success), offsets.by_origin) == (1024, {})
