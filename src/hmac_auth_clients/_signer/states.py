"""The states of a call, and the steps that lead from one to the next."""

import enum


class State(enum.StrEnum):
    """How far a call has got with its latest request, which is the first, a redirect or a retry."""

    NEW = enum.auto()
    # The signature is still unsent. `Call.sign` may reuse a signature only in this state, because the vendor
    # may refuse one that it has already seen as a replay.
    SIGNED = enum.auto()
    SENT = enum.auto()
    ANSWERED = enum.auto()
    RETRY_DUE = enum.auto()
    LEFT_ORIGIN = enum.auto()


class Step(enum.StrEnum):
    """An event that moves a call to its next `State`. `_TRANSITIONS` lists those that each state allows."""

    SIGN = enum.auto()
    SEND = enum.auto()
    RECEIVE = enum.auto()
    EARN_RETRY = enum.auto()
    LEAVE_ORIGIN = enum.auto()


NEW, SIGNED, SENT, ANSWERED, RETRY_DUE, LEFT_ORIGIN = State
SIGN, SEND, RECEIVE, EARN_RETRY, LEAVE_ORIGIN = Step

_TRANSITIONS = {
    NEW: {
        SIGN: SIGNED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    SIGNED: {
        SIGN: SIGNED,  # the request is signed again, because it has waited or a hook has changed it
        SEND: SENT,
        RECEIVE: ANSWERED,  # some HTTP clients can't tell us when a request is sent, so SEND is skipped
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    SENT: {
        SIGN: SIGNED,  # the request got no answer, and the HTTP client is about to resend it
        SEND: SENT,  # the HTTP client has resent the request by itself, with the same signature
        RECEIVE: ANSWERED,
        LEAVE_ORIGIN: LEFT_ORIGIN,
    },
    ANSWERED: {
        SIGN: SIGNED,  # the answer was a redirect, and the request that follows it is being signed
        SEND: SENT,  # the user sends a signed request again
        RECEIVE: ANSWERED,  # the user resends a request, on a client that can't tell when it is sent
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


def next_state(state: State, step: Step) -> State:
    try:
        return _TRANSITIONS[state][step]
    except KeyError:
        raise RuntimeError(f"a call in the state {state} can't take the step {step}; this is a bug") from None
