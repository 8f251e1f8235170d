"""Recognises "stale timestamp" and "nonce already used" errors from vendors whose exact text is unknown.

A keyword alone proves nothing. "Card nonce already used" and "row 3: invalid timestamp" are an application's
errors, and may follow work that the application has done. They can be recognised by a word, such as "card" or
"row", that a signature check would never use. So a message counts as stale or as a replay only if:

- its words are all in the vocabulary (`words.py`), apart from any advice at its end;
- it is in a part of the body where an error for the whole call would be; and
- nothing in the answer reports work done (`work.py`).

The test is strict on purpose. If we miss a real signature error, one call goes without its retry. If we take
an application's error for a signature error, a payment may be made twice.
"""

import re
from itertools import pairwise, takewhile

from ..answers import Answer, Path
from .own_errors import own_errors
from .words import clauses_of, is_plain, words_of
from .work import is_a_report, reports_work

# The next four patterns are matched against normalised text: lower-case words with one space between them,
# and every number written as 0. "Timestamp is 45 seconds old." becomes "timestamp is 0 seconds old".
_STALE = re.compile(
    r"""(?=.*\b(timestamp|date\ header|clock)\b) .* \b(
            stale | expired | outdated | older | (seconds|minutes)\ old | too\ (old|new|far|late|early|long)
            | (?<!be\ in\ the\ )future | ahead | behind | skew(ed)? | drift(ed)? | differs | deviates
            | exceed(s|ed) | outside | beyond | out\ of | (not|be)\ within
            | not\ (current|fresh|recent|in\ (\w+\ ){0,2}(window|range))
        )\b
      | .* \b(
            (invalid|bad|incorrect|wrong)\ (or\ missing\ )?((request|signature|auth)\ )?timestamp
            | timestamp\ (refused|rejected|invalid|(or|and)\ recv\ window)
            | timestamp\ (\w+\ ){0,3}(is|was)\ (invalid|not\ valid|no\ longer\ valid|in\ the\ past)
            | timestamp\ (validation|verification|check)\ failed | (signed|created)\ too\ long\ ago
            | (stale|expired|outdated)\ (or\ \w+\ )?(request|signature)
            | (request(\ time)?|signature)\ ((is|was|has)\ )?
              (expired?|stale|too\ old|in\ the\ future|no\ longer\ valid|not\ yet\ (valid|current))
            | time\ (\w+\ ){0,2}(skew(ed)?|drift) | request\ time\ (\w+\ ){0,5}(too\ large|outside|out\ of)
        )\b""",
    re.VERBOSE,
)
_REPLAYED = re.compile(
    r"""(?=.*\b(nonce|signature)\b) .* \b(
            (?<!be\ )used | reused? | replay(ed)? | duplicated? | repeated | seen | consumed
            | collision | already\ (been\ )?(exists|processed|received|submitted|taken)
            | (not|be)\ unique | used\ (only\ once|once|twice|again)
        )\b
      | .* \b(
            replay\ (was\ )?(attack|attempt|detected|protection) | (a|detected|possible|suspected)\ replay
            | replayed\ (request|call|message) | (request|call)\ ((is|was|has\ been|already)\ )*replay(ed)?
        )\b""",
    re.VERBOSE,
)
_WRONG_SIGNATURE = re.compile(
    r"""(invalid|bad|wrong|incorrect)\ ((request|hmac)\ )?(signature|hmac|mac)
      | ((the|request|hmac)\ )*signature\ ((is|was)\ )?
        (invalid | incorrect | wrong | not\ valid | mismatch | (does|did)\ not\ match
         | (validation|verification)\ failed)""",
    re.VERBOSE,
)
_INVALID_NONCE = re.compile(r"\b(invalid nonce|nonce (is )?invalid)\b")

_ADVICE = re.compile(r"(please|make sure|ensure|check|fix|try|see|visit|contact|sync|no|nothing)\b")

# A nested JSON message is about the whole call, and not about one item in it, only if each JSON key around it
# has one of these words: `_ERRORS` for a key that holds a list, and `_ENVELOPES` for a key that holds an
# object. Passing this test is not enough. The message's own words must still say "stale" or "replay".
_ERRORS = frozenset(
    ["error", "errors", "err", "detail", "details", "message", "messages", "fault", "reasons"]
)
_ENVELOPES = _ERRORS | {"response", "result", "data", "meta", "status", "body", "extensions", "info"}

# The next two patterns are sought anywhere in an answer's messages, in lower case. They can be loose, because
# a match only ever prevents a retry.
_HINT_OF_A_COPY = re.compile(r"nonce|duplicat|already|replay|previous|repeat|reuse|used|seen")
_BAD_SIGNATURE = re.compile(
    r"(invalid|bad|wrong|incorrect|missing).?signature|signature.?(is.)?(invalid|mismatch|does.?not.?match)"
)

# Errors about a signature are short, so the `says_` functions below match no message longer than this.
_LONGEST_MESSAGE = 500  # characters


def says_stale(answer: Answer) -> bool:
    return any(map(_STALE.match, _statements(answer))) and not reports_work(answer)


def says_replayed(answer: Answer) -> bool:
    # Hawk and OAuth servers say "invalid nonce" for a nonce that has been used. In a 400, those words may be
    # about a blockchain transaction's nonce, so there they do not count.
    return any(
        _REPLAYED.match(statement) or (answer.status != 400 and _INVALID_NONCE.search(statement))
        for statement in _statements(answer)
    ) and not reports_work(answer)


def says_wrong_signature(answer: Answer) -> bool:
    """Return whether the answer's error code or main message says that the request's signature is wrong.

    A whole clause must say so and nothing more, because "invalid signature on the contract" is an
    application's error.
    """
    for message in _short_ones(own_errors(answer)):
        clauses = clauses_of(message)
        others = [words for words in clauses if not _WRONG_SIGNATURE.fullmatch(" ".join(words))]
        if len(others) < len(clauses) and all(map(_is_plain_or_advice, others)):
            return not (reports_work(answer) or mentions_a_duplicate(answer))
    return False


def blames_only_the_signature(answer: Answer) -> bool:
    if not _BAD_SIGNATURE.search(answer.wording) or "timestamp" in answer.wording:
        return False
    return not (says_stale(answer) or says_replayed(answer))


def mentions_a_duplicate(answer: Answer) -> bool:
    """Return whether the answer hints at a second copy of the request, like "invalid timestamp or nonce".

    If there were two copies, the first may have been accepted, and a retry would repeat its work.
    """
    return bool(_HINT_OF_A_COPY.search(answer.wording))


def _statements(answer: Answer) -> list[str]:
    """Return each message about the whole call as normalised text, ready for `_STALE` and `_REPLAYED`.

    Advice at a message's end, like "check your NTP daemon", is dropped. A message that has any other word
    that a signature check would not use, like "card", becomes an empty string, which matches nothing.
    """
    return [_statement(message) for message in _messages_about_the_call(answer)]


def _messages_about_the_call(answer: Answer) -> list[str]:
    if answer.members is not None:
        members = [(path, value) for path, value in answer.members if isinstance(value, str)]
        is_a_batch = is_a_report(answer.members) or any(path[:1] == (1,) for path, _ in answer.members)
        messages = [] if is_a_batch else [text for path, text in members if _is_about_the_call(path)]
    else:
        messages = [] if answer.is_cut_json else answer.messages
    return _short_ones([*messages, *answer.challenge_errors])


def _short_ones(messages: list[str]) -> list[str]:
    return [text for text in messages if len(text.strip()) <= _LONGEST_MESSAGE]


def _is_about_the_call(path: Path) -> bool:
    """Return whether the JSON value at `path` is about the call as a whole.

    `errors[0].message` is. `payment.status` and `data[1].error` are about one thing that the call handled.
    """
    return all(
        isinstance(outer, int) or set(words_of(outer)) & (_ERRORS if isinstance(inner, int) else _ENVELOPES)
        for outer, inner in pairwise(path)
    )


def _statement(message: str) -> str:
    clauses = clauses_of(message)
    plain = list(takewhile(is_plain, clauses))
    rest = clauses[len(plain) :]
    return " ".join(word for words in plain for word in words) if all(map(_is_plain_or_advice, rest)) else ""


def _is_plain_or_advice(words: list[str]) -> bool:
    return is_plain(words) or bool(_ADVICE.match(" ".join(words)))
