"""A call's steps come in the order of one table, and one that comes out of order raises."""

import functools
import re
from itertools import product

import pytest

from hmac_auth_clients._signer.states import (
    EARN_RETRY,
    FIRST_STATE,
    LEAVE_ORIGIN,
    RECEIVE,
    SEND,
    SIGN,
    TABLES,
    next_state,
)

from support.schemes import ROOT

HOP = [SIGN, SEND, RECEIVE]


def state_after(steps):
    return functools.reduce(next_state, steps, FIRST_STATE)


def test_a_call_with_a_redirect_and_a_retry_ends_answered():
    assert state_after([*HOP, *HOP, EARN_RETRY, *HOP]) == ("answered", "retry_used")


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param([SEND], id="sent unsigned"),
        pytest.param([SIGN, SEND, EARN_RETRY], id="retried with no answer"),
        pytest.param([SIGN, RECEIVE, EARN_RETRY, SEND], id="retried with the old signature"),
        pytest.param([SIGN, RECEIVE, LEAVE_ORIGIN, SIGN], id="signed after leaving the origin"),
        pytest.param([SIGN, RECEIVE, LEAVE_ORIGIN, RECEIVE, EARN_RETRY], id="retried at another origin"),
        pytest.param([*HOP, EARN_RETRY, *HOP, EARN_RETRY], id="retried twice"),
    ],
)
def test_a_step_out_of_order_raises(steps):
    state = state_after(steps[:-1])
    with pytest.raises(RuntimeError, match="can't take the step"):
        next_state(state, steps[-1])


def test_the_diagrams_for_contributors_show_the_tables():
    allowed = {
        (state.name, step, end.name)
        for table in TABLES
        for state in table
        for step, end in table[state].items()
    }
    page, drawn = (ROOT / "CONTRIBUTING.md").read_text(), set()
    arrows = re.findall(r"(\w+) --> (\w+): (.*)", page)
    notes = [(state, state, steps) for state, steps in re.findall(r"of (\w+): unchanged by (.*)", page)]
    for start, end, steps in arrows + notes:
        starts = [state.name for state in TABLES[0]] if start == "ANY" else [start]
        drawn.update(product(starts, steps.split(", "), [end]))
    assert drawn == allowed
