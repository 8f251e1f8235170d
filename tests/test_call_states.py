"""A call's steps come in the order of one table, and one that comes out of order raises."""

import functools
import re
from contextlib import suppress
from itertools import product

import pytest

from hmac_auth_clients._signer.states import (
    EARN_RETRY,
    LEAVE_ORIGIN,
    RECEIVE,
    SEND,
    SIGN,
    State,
    Step,
    next_state,
)

from support.schemes import ROOT


def state_after(steps):
    return functools.reduce(next_state, steps, State.NEW)


def test_a_call_with_a_redirect_and_a_retry_ends_answered():
    hop = [SIGN, SEND, RECEIVE]
    assert state_after([*hop, *hop, EARN_RETRY, *hop]) is State.ANSWERED


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param([SEND], id="sent unsigned"),
        pytest.param([SIGN, SEND, EARN_RETRY], id="retried with no answer"),
        pytest.param([SIGN, RECEIVE, EARN_RETRY, SEND], id="retried with the old signature"),
        pytest.param([SIGN, RECEIVE, LEAVE_ORIGIN, SIGN], id="signed after leaving the origin"),
        pytest.param([SIGN, RECEIVE, LEAVE_ORIGIN, RECEIVE, EARN_RETRY], id="retried at another origin"),
    ],
)
def test_a_step_out_of_order_raises(steps):
    state = state_after(steps[:-1])
    with pytest.raises(RuntimeError, match="can't take the step"):
        next_state(state, steps[-1])


def test_the_diagram_for_contributors_shows_the_table():
    allowed, drawn = set(), set()
    for state, step in product(State, Step):
        with suppress(RuntimeError):
            allowed.add((state, step, next_state(state, step)))
    page = (ROOT / "CONTRIBUTING.md").read_text()
    arrows = re.findall(r"(\w+) --> (\w+): (.*)", page)
    notes = [(state, state, steps) for state, steps in re.findall(r"of (\w+): unchanged by (.*)", page)]
    for start, end, steps in arrows + notes:
        starts = State if start == "ANY" else [State[start]]
        drawn.update(product(starts, map(Step, steps.split(", ")), [State[end]]))
    assert drawn == allowed
