"""Signs, anywhere in an answer, that the application has got as far as doing some work."""

import re
from collections.abc import Sequence
from itertools import starmap

from ..answers import Answer, Path, last_key
from .words import DENIALS, VOCABULARY, clauses_of, reports_an_action, words_of

_PART_OF_THE_WORK = re.compile(r"\b(part(ly|ial|ially)|0 of 0)\b")
# A signature check uses these too, so they tell of work only beside a count or a word of the application's.
_OUTCOMES = {"accepted", "created", "processed", "received", "sent", "submitted", "success"}

# These read the keys of JSON and the tags of markup.
_ITEMS = {"row", "rows", "line", "index", "item", "items", "record", "records", "td"}
_BUSINESS = {
    *("amount", "balance", "charge", "fee", "invoice", "order", "payment", "payout", "refund"),
    *("provider", "transaction", "transfer", "tx", "upstream"),
}
_POINTERS = {"field", "param", "parameter", "pointer", "property"}
_NOTHING = (None, 0, "", "0", "false")
_AUTH_FIELD = re.compile(r"(?i)([a-z]+-)*(timestamp|nonce|date|signature|authorization)")
_MOST_NAMING = 4000  # characters, in all the paths of an answer


def reports_work(answer: Answer) -> bool:
    """Whether a name or a message tells of something done, or of a part of the application's work."""
    members = [*(answer.members or ()), *(((tag,), True) for tag in answer.tags)]
    clauses = (words for message in answer.messages for words in clauses_of(message))
    return is_a_report(members) or any(starmap(_names_work, members)) or any(map(_reports_work, clauses))


def has_a_result(members: Sequence[tuple[Path, object]]) -> bool:
    """Whether JSON tells of work by its names, like `"accepted": 4`, or by a status like `"succeeded"`.

    Unlike `reports_work`, this reads no message, since real refusals say "the signature we calculated".
    """
    statuses = (words_of(str(value)) for path, value in members if path in (("status",), ("state",)))
    return is_a_report(members) or any(starmap(_names_work, members)) or any(map(reports_an_action, statuses))


def is_a_report(members: Sequence[tuple[Path, object]]) -> bool:
    """No refusal is this elaborate. The limit also bounds the time that reading one takes."""
    return sum(len(str(step)) for path, _ in members for step in path) > _MOST_NAMING


def _names_work(path: Path, value: object) -> bool:
    name = words_of(last_key(path) or "")
    if _ITEMS.intersection(name):
        return True
    if value in _NOTHING:
        return False
    if _POINTERS.intersection(name) and isinstance(value, str):
        return not _AUTH_FIELD.fullmatch(value)
    is_a_time = {"at", "on", "time", "date"}.intersection(name)  # like "created_at"
    # A key called "received" only echoes the timestamp that was refused.
    is_done = reports_an_action(name) or (_OUTCOMES - {"received"}).intersection(name)
    return bool((is_done and not is_a_time) or _BUSINESS.intersection(words_of(" ".join(map(str, path)))))


def _reports_work(words: list[str]) -> bool:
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
