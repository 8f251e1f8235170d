"""Gathers a scheme's settings for reading its vendor's answers, and checks that the settings are valid."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence

from .._core.errors import ConfigError
from .._core.time_formats import ServerTime
from .answers import Answer
from .rejections import REFUSALS, FinalAnswer, Rejection, is_pair, one_or_many
from .wording.usual import blames_only_the_signature, says_wrong_signature


class Rules:
    """Classifies a vendor's answers by a scheme's `retry_on`, `never_retry` and window.

    Attributes:
        retry_on: The rules for refusals that a fresh signature can cure. Rules for a wrong key are left out.
        server_time: A function that finds the server's time in an answer.
        has_exact_wording: Whether the rules give the vendor's own words, code or header for a stale
            timestamp, and none of them relies on common phrases or on the `Date` alone. If not, even an
            unexplained 400, 401 or 403 may mean that our clock is wrong.
        may_be_a_rejection: A function that says whether an answer with a given status may be about the
            signature, so that its body is worth reading.
    """

    def __init__(
        self,
        retry_on: Sequence[Rejection],
        never_retry: Sequence[FinalAnswer],
        window: float,
        window_ahead: float,
        server_time: Callable[[Answer], ServerTime | None],
    ) -> None:
        self.retry_on = [rule for rule in retry_on if rule.reason != "key"]
        self._wrong_key = [rule for rule in retry_on if rule.reason == "key"]
        self.never_retry = one_or_many(never_retry)
        self.window, self.window_ahead = window, window_ahead
        self.server_time = server_time
        stale = [rule for rule in self.retry_on if rule.reason == "timestamp"]
        is_worded = any(rule.phrases or rule.code or rule.code_at or rule.header for rule in stale)
        self.has_exact_wording = is_worded and not any(rule.is_usual or rule.date_only for rule in stale)
        self.may_be_a_rejection = functools.cache(self._may_be_a_rejection)

    def covers(self, status: int) -> bool:
        """Return whether any rule in `retry_on` applies to this status."""
        return any(rule.covers(status) for rule in self.retry_on)

    def may_blame_the_key(self, status: int) -> bool:
        """Return whether any rule for a wrong key applies to this status."""
        return any(rule.covers(status) for rule in self._wrong_key)

    def _may_be_a_rejection(self, status: int) -> bool:
        is_named = self.covers(status) or self.may_blame_the_key(status)
        return is_named or status in REFUSALS or self.may_hide_a_wrong_clock(status)

    def may_hide_a_wrong_clock(self, status: int) -> bool:
        """Return whether an answer with this status may be about a stale timestamp, yet match no rule.

        That can happen when the scheme does not know its vendor's exact error. The answer's `Date` header is
        then still worth checking, so that later calls can correct for a wrong clock.
        """
        return status in (400, *REFUSALS) and not self.has_exact_wording

    def matched_by(self, answer: Answer) -> list[Rejection]:
        return [rule for rule in self.retry_on if rule.matches(answer)]

    def blames_the_key(self, answer: Answer) -> bool:
        """Return whether the answer says that the signature or the key is wrong.

        A vendor checks the signature first, so such an answer means that it did no work for this request.
        """
        if any(rule.matches(answer) for rule in self._wrong_key):
            return True
        return answer.status in REFUSALS and says_wrong_signature(answer)

    def wrong_key_label(self, answer: Answer) -> str | None:
        """Return the phrase or code of our own rule for a wrong key that the answer matches, if any does."""
        rule = next((rule for rule in self._wrong_key if rule.matches(answer)), None)
        if rule is None:
            return None
        if code := rule.code_at or rule.code:
            return f"code {code[1]!r}"
        return next((repr(phrase) for phrase in rule.phrases if answer.says(phrase)), None)

    def is_final(self, answer: Answer) -> bool:
        """Return whether the answer is final, which means that signing again with the same key can't help.

        "Invalid signature" is an example. A final answer is not retried with that key, whatever its `Date`.
        """
        blames_only_the_key = any(rule.matches(answer) and not rule._may_be_stale for rule in self._wrong_key)
        if blames_only_the_key and not self.matched_by(answer):
            return True
        # A scheme's subclass may add a retry rule for a phrase that it inherits in `never_retry`. The retry
        # rule then wins. A rule from `usual_rejection` does not win, because its phrase is only our own
        # example, which the scheme's author did not ask for.
        asked_for = {phrase.lower() for rule in self.retry_on if not rule.is_usual for phrase in rule.phrases}
        for final in self.never_retry:
            if isinstance(final, str):
                if answer.says(final) and final.lower() not in asked_for:
                    return True
            # Here `final` is the name and value of a JSON member that rules out a retry. If we read only the
            # start of the JSON, that member may be in the rest, so assume that it is.
            elif answer.has_member(*final) or answer.is_cut_json:
                return True
        # A scheme that has no retry rules, or has one from `usual_rejection`, may not know its vendor's exact
        # errors. So the common ways of saying "invalid signature" are final too, unless a retry rule matches
        # the answer.
        has_usual_rules = not self.retry_on or any(rule.is_usual for rule in self.retry_on)
        return has_usual_rules and blames_only_the_signature(answer) and not self.matched_by(answer)


def checked_rules(retry_on: object) -> tuple[Rejection, ...]:
    if not isinstance(retry_on, list | tuple) or not all(isinstance(rule, Rejection) for rule in retry_on):
        raise ConfigError("retry_on takes a list of rules, like [Rejection('timestamp', text='expired')]")
    return tuple(retry_on)


def checked_finals(never_retry: object) -> tuple[FinalAnswer, ...]:
    finals = one_or_many(never_retry)
    is_a_bare_member = isinstance(never_retry, Mapping) or (
        len(finals) == 2 and re.fullmatch(r"(?i)(err(or)?|ret|status)?_?code|error|status", str(finals[0]))
    )
    if is_a_bare_member or not all(
        final and (isinstance(final, str) or is_pair(final, (str, int))) for final in finals
    ):
        raise ConfigError(
            "never_retry takes a list of phrases and JSON members,"
            " like ['invalid signature', ('code', -1022)]"
        )
    return finals
