"""Looks through an answer for signs that the application did some work, which a retry would repeat."""

import re
from collections.abc import Sequence
from itertools import starmap

from ..answers import Answer, Path, last_key
from .words import DENIALS, VOCABULARY, clauses_of, reports_an_action, words_of

_PART_OF_THE_WORK = re.compile(r"\b(part(ly|ial|ially)|0 of 0)\b")
# The words below may report work done, but an error about a signature may use them too ("timestamp
# received"). So in a message they show work only after a count ("3 accepted"), or in a clause that has a word
# which signature errors don't use ("payout accepted"). `VOCABULARY` lists the words that they do use.
_OUTCOMES = {"accepted", "created", "processed", "received", "sent", "submitted", "success"}

# The next three sets are matched against the words in JSON keys and in HTML or XML tags. Each shows that the
# application has read the request: the answer names an item of a batch, a business object, or a faulty field.
_ITEMS = {"row", "rows", "line", "index", "item", "items", "record", "records", "td"}
_BUSINESS = {
    *("amount", "balance", "charge", "fee", "invoice", "order", "payment", "payout", "refund"),
    *("provider", "transaction", "transfer", "tx", "upstream"),
}
_POINTERS = {"field", "param", "parameter", "pointer", "property"}
_STATUS = {"status", "state"}
_NOTHING = (None, 0, "", "0", "false")
_AUTH_FIELD = re.compile(r"(?i)([a-z]+-)*(timestamp|nonce|date|signature|authorization)")
# A body whose JSON keys or tags add up to more characters than this is taken for a report of results, because
# no signature error is that elaborate. A key counts once for each value under it.
_MOST_NAMING = 4000


def reports_work(answer: Answer) -> bool:
    """Return whether any key, tag or message in the answer suggests that the application did some work."""
    members = [*answer.fields, *(((tag,), True) for tag in answer.tags)]
    clauses = (words for message in answer.messages for words in clauses_of(message))
    return (
        is_a_report(members) or any(starmap(_names_work, members)) or any(map(_clause_reports_work, clauses))
    )


def has_a_result(answer: Answer) -> bool:
    """Return whether the body's data shows that work was done, as `"accepted": 4` or `"status": "paid"` does.

    The result may be at any depth, in JSON or in XML. Unlike `reports_work`, this ignores the text of
    messages. A real refusal of our signing key may say "the signature we calculated", and "calculated" would
    be taken for work done.
    """
    has_unread_data = answer.is_too_long and bool(answer.fields)
    return has_unread_data or is_a_report(answer.fields) or any(starmap(_names_work, answer.fields))


def states_work_done(answer: Answer) -> bool:
    """Return whether the body's data says outright that work was done, and does not merely name a payment.

    This narrower test is for an answer that has the vendor's exact code in its exact place. Such a refusal
    may carry a `transactionId` that is only a trace.
    """
    return is_a_report(answer.fields) or any(starmap(_states_work_done, answer.fields))


def is_a_report(members: Sequence[tuple[Path, object]]) -> bool:
    """Return whether the body has so many keys or tags that it must be a report of results.

    No refusal of a signature is that elaborate. The limit also bounds the time spent on reading an answer.
    """
    return sum(len(str(step)) for path, _ in members for step in path) > _MOST_NAMING


def _names_work(path: Path, value: object) -> bool:
    name = words_of(last_key(path) or "")
    if _ITEMS.intersection(name):
        return True
    if value in _NOTHING:
        return False
    if _POINTERS.intersection(name) and isinstance(value, str):
        return not _AUTH_FIELD.fullmatch(value)
    return _states_work_done(path, value) or bool(_BUSINESS.intersection(words_of(" ".join(map(str, path)))))


def _states_work_done(path: Path, value: object) -> bool:
    if value in _NOTHING:
        return False
    name, outer_name = words_of(last_key(path) or ""), words_of(last_key(path[:-1]) or "")
    # A JSON key such as "created_at" only gives a time, so its "created" is no sign that work was done.
    if _says_done(name) and not {"at", "on", "time", "date"}.intersection(name):
        return True
    if not _STATUS.intersection(name + outer_name):
        return False
    # A status may be an object, as in `{"status": {"code": "paid"}}`. A sentence in there is only a message.
    words = words_of(str(value))
    return _says_done(words) and (_STATUS.issuperset(name) or len(words) <= 2)


def _says_done(words: list[str]) -> bool:
    # "received" is no sign of work, because refusals use a key of that name to echo the timestamp that we
    # sent.
    return reports_an_action(words) or bool((_OUTCOMES - {"received"}).intersection(words))


def _clause_reports_work(words: list[str]) -> bool:
    if reports_an_action(words) or _PART_OF_THE_WORK.search(" ".join(words)):
        return True
    if DENIALS.intersection(words):
        return False
    is_foreign = not VOCABULARY.issuperset(words)
    return any(
        (word in _OUTCOMES and (is_foreign or "0" in words[max(at - 4, 0) : at]))
        or (word == "failed" and is_foreign)
        for at, word in enumerate(words)
    )
