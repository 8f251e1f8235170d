"""The states of a call, and the steps that lead from one to the next.

A call's state has two parts, and each part has a table: how far the latest request has got, and whether the
call has used its one retry. A step moves every part whose table mentions that step. If one of those tables
has no entry for the step in the part's present state, the step is refused.
"""

import enum
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple


class Progress(enum.StrEnum):
    """How far a call has got with its latest request, which is the first, a redirect or a retry."""

    NEW = enum.auto()
    # The request is ready to go. Its signature is unsent, unless a resend has had to keep it (`copies.py`).
    SIGNED = enum.auto()
    # The request bears a signature that `Call.sign` must not reuse. It is an earlier call's, because the
    # program is sending a prepared request again, or it was made with a secret that has since been replaced.
    OUTDATED = enum.auto()
    SENT = enum.auto()
    ANSWERED = enum.auto()
    RETRY_DUE = enum.auto()
    LEFT_ORIGIN = enum.auto()


class RetryState(enum.StrEnum):
    """Whether a call has used its one retry."""

    RETRY_UNUSED = enum.auto()
    RETRY_USED = enum.auto()


class Step(enum.StrEnum):
    """An event that moves a call to its next `State`."""

    SIGN = enum.auto()
    OUTDATE = enum.auto()
    SEND = enum.auto()
    FAIL_TO_CONNECT = enum.auto()
    RECEIVE = enum.auto()
    EARN_RETRY = enum.auto()
    LEAVE_ORIGIN = enum.auto()


NEW, SIGNED, OUTDATED, SENT, ANSWERED, RETRY_DUE, LEFT_ORIGIN = Progress
RETRY_UNUSED, RETRY_USED = RetryState
SIGN, OUTDATE, SEND, FAIL_TO_CONNECT, RECEIVE, EARN_RETRY, LEAVE_ORIGIN = Step

_PROGRESS = {
    NEW: {
        SIGN: SIGNED,
        OUTDATE: OUTDATED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    SIGNED: {
        SIGN: SIGNED,  # the request is signed again, because it has waited or a hook has changed it
        OUTDATE: OUTDATED,
        SEND: SENT,
        RECEIVE: ANSWERED,  # some HTTP clients can't tell us when a request is sent, so SEND is skipped
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    OUTDATED: {
        SIGN: SIGNED,
        SEND: SENT,  # a plain `HTTPAdapter` sends the request as it is
        RECEIVE: ANSWERED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    SENT: {
        SIGN: SIGNED,  # the request got no answer, and the HTTP client is about to resend it
        SEND: SENT,  # the HTTP client has resent the request by itself, with the same signature
        FAIL_TO_CONNECT: SIGNED,  # the send was reported early, and nothing was written after all
        RECEIVE: ANSWERED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    ANSWERED: {
        SIGN: SIGNED,  # the answer was a redirect, and the request that follows it is being signed
        EARN_RETRY: RETRY_DUE,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    RETRY_DUE: {
        SIGN: SIGNED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    LEFT_ORIGIN: {
        SEND: LEFT_ORIGIN,
        RECEIVE: LEFT_ORIGIN,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
}

_RETRY = {
    RETRY_UNUSED: {EARN_RETRY: RETRY_USED},
    RETRY_USED: {},  # no step leads back, so a call has only one retry
}

TABLES: tuple[Mapping[Any, Mapping[Step, Any]], ...] = (_PROGRESS, _RETRY)


class State(NamedTuple):
    """The whole state of a call. Its parts are in the same order as `TABLES`."""

    progress: Progress
    retry: RetryState

    def allows(self, step: Step) -> bool:
        for part, table in zip(self, TABLES, strict=True):
            is_mentioned = any(step in steps for steps in table.values())
            if is_mentioned and step not in table[part]:
                return False
        return True


FIRST_STATE = State(NEW, RETRY_UNUSED)


@functools.cache
def next_state(state: State, step: Step) -> State:
    if not state.allows(step):
        raise RuntimeError(
            f"a call in the state {', '.join(state)} can't take the step {step}; this is a bug"
        )
    return State(*(table[part].get(step, part) for part, table in zip(state, TABLES, strict=True)))
