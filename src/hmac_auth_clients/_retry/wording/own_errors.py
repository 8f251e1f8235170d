"""An answer's own error: the code and the main message that say why the whole call failed.

An application may do its work, and then report that some other call has failed:

    400 {"id": "pay_1", "status": "succeeded", "receipt_error": "An error occurred (ExpiredToken) when ..."}

`ExpiredToken` is in that answer, but it is not about our key, and sending the call again would charge the
card twice. So the rules for a wrong key read only the places where a vendor puts its own refusal.
"""

from collections.abc import Sequence

from ..answers import Answer, Path
from .words import clauses_of, is_plain, words_of

# A name counts if all its words are in one of these sets. So `error_code` does, and `receipt_error` does not.
_ERROR_WORDS = {
    *("auth", "authentication", "code", "description", "detail", "err", "error", "label", "message", "msg"),
    *("oauth", "problem", "reason", "title", "type"),
    *("body", "h1", "h2", "p", "pre"),  # where an HTML page has its text
}
_ENVELOPE_WORDS = {"detail", "error", "errors", "fault", "meta", "response", "status", "body", "head", "html"}
# These are the main message only in an answer that has no `message`.
_LESSER_NAMES = {"description", "detail", "reason", "title"}


def own_errors(answer: Answer) -> list[str]:
    """The answer's error codes and main messages, from its body and from `WWW-Authenticate`."""
    if answer.members is not None:
        errors = _errors_among(answer.members)
    elif answer.tags:
        errors = _errors_among(answer.elements)
    else:
        errors = [] if answer.is_cut_json else answer.messages
    return [*errors, *answer.challenge_errors]


def is_own_error(answer: Answer, phrase: str) -> bool:
    """Whether one of the answer's own errors says `phrase`, and is not quoting another call's error."""
    for error in own_errors(answer):
        at = error.lower().find(phrase.lower())
        if at >= 0 and _is_only_a_lead_in(error[:at]):
            return True
    return False


def _is_only_a_lead_in(text: str) -> bool:
    """`Error: The ` is one, but `The receipt failed: ` and `An error occurred (` introduce a quotation."""
    if text.endswith("#"):  # a namespace, as in `com.example#ExpiredToken`
        return " " not in text
    return "(" not in text and all(map(is_plain, clauses_of(text)))


def _errors_among(members: Sequence[tuple[Path, object]]) -> list[str]:
    has_a_message = any(_names_in(path) == ["message"] for path, _ in members)
    is_one_listed_error = _is_one_listed_error(members)
    errors = []
    for path, value in members:
        names = _names_in(path)
        is_in_a_list = len(names) < len(path)
        if not isinstance(value, str) or (is_in_a_list and not is_one_listed_error):
            continue
        if has_a_message and len(names) == 1 and names[0].lower() in _LESSER_NAMES:
            continue
        if _leads_to_an_error(names):
            errors.append(value)
    return errors


def _names_in(path: Path) -> list[str]:
    return [step for step in path if isinstance(step, str)]


def _is_one_listed_error(members: Sequence[tuple[Path, object]]) -> bool:
    """`{"errors": [...]}` is about the whole call if it has one entry, and no result stands beside it."""
    return all(
        path[:2] == ("errors", 0) or (len(path) == 1 and not isinstance(value, str))
        for path, value in members
    )


def _leads_to_an_error(names: list[str]) -> bool:
    if not names:  # the whole body is one JSON string
        return True
    *envelopes, last = names
    are_envelopes = all(_is_made_of(name, _ENVELOPE_WORDS) for name in envelopes)
    return are_envelopes and (last == "errors" or _is_made_of(last, _ERROR_WORDS))


def _is_made_of(name: str, words: set[str]) -> bool:
    return bool(found := words_of(name)) and words.issuperset(found)
