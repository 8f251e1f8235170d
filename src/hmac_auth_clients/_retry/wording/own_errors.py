"""An answer's own error: the code and the main message that say why the whole call failed.

An application may do its work, and then report that some other call has failed:

    400 {"id": "pay_1", "status": "succeeded", "receipt_error": "An error occurred (ExpiredToken) when ..."}

`ExpiredToken` is in that answer, but it is not about our key, and sending the call again would charge the
card twice. So the rules for a wrong key read only the places where a vendor puts its own refusal.
"""

import re
from collections.abc import Sequence

from ..answers import Answer, Path
from .words import clauses_of, is_plain, words_of
from .work import has_a_result

# A JSON key or an XML tag names an error if all its words are in this set. So `error_code` names an error,
# and `receipt_error` does not.
_ERROR_WORDS = {
    *("auth", "authentication", "code", "description", "detail", "err", "error", "errors"),
    *("label", "message", "msg", "oauth", "problem", "reason", "status", "title", "type"),
}
_ENVELOPE_WORDS = {"detail", "error", "errors", "fault", "meta", "odata", "output", "response", "status"}
# These top-level JSON keys are ignored if the body's `message` has words that a signature error would not
# use, as in "card declined". The error is then the application's, and a key such as `detail` may only be
# quoting some other call's error.
_LESSER_NAMES = {"description", "detail", "reason", "title"}
_HTML_TAGS = {"html", "body", "title", "h1", "p", "pre", "br"}


def own_errors(answer: Answer) -> list[str]:
    """Return the answer's error codes and main messages, from its body and from `WWW-Authenticate`.

    An answer that holds a result has none, because the call as a whole did not fail.
    """
    if has_a_result(answer):
        return []
    if answer.members is not None:
        errors = _errors_in_json(answer.members)
    elif not answer.tags or _HTML_TAGS.intersection(map(str.lower, answer.tags)):
        errors = [] if answer.is_cut_json else _opening_texts(answer.messages)
    else:
        errors = [text for path, text in answer.elements if _is_an_xml_error(_names_in(path))]
    return [*errors, *answer.challenge_errors]


def is_own_error(answer: Answer, phrases: Sequence[str]) -> bool:
    """Return whether the answer's error code or main message says one of `phrases`, outside a quotation."""
    return any(_says(error, phrase) for error in own_errors(answer) for phrase in phrases)


def _says(error: str, phrase: str) -> bool:
    # The phrase must end a word, and a capital letter starts a new word. So `ExpiredToken` is found in
    # `ExpiredTokenException`, but not in `ExpiredTokenizedCard`, which is an unrelated error.
    found = re.search(f"(?i:{re.escape(phrase)})(?![a-z0-9_])", error)
    return found is not None and _is_only_a_lead_in(error[: found.start()])


def _is_only_a_lead_in(text: str) -> bool:
    """Return whether `text`, which comes before a phrase in an error message, is only a harmless opening.

    `Error: The ` is harmless. But `The receipt failed: ` and `An error occurred (` introduce a quotation, so
    the phrase after them is some other call's error.
    """
    if text.endswith("#"):  # a namespace, as in `com.example#ExpiredToken`
        return " " not in text
    return "(" not in text and _is_plain_text(text)


def _is_plain_text(text: str) -> bool:
    return all(map(is_plain, clauses_of(text)))


def _opening_texts(texts: list[str]) -> list[str]:
    """Return the headings and the main message of an error page, given the page's pieces of text in order.

    A heading such as `401 Unauthorized` has only words that are common in signature errors. The first piece
    with any other word is taken for the main message. The pieces after it are dropped, because they may quote
    some other call's error, which could be mistaken for a refusal of our key.
    """
    for at, text in enumerate(texts):
        if not _is_plain_text(text):
            return texts[: at + 1]
    return texts


def _errors_in_json(members: Sequence[tuple[Path, object]]) -> list[str]:
    message = next((value for path, value in members if path == ("message",)), "")
    passed_over = set() if _is_plain_text(str(message)) else _LESSER_NAMES
    nested = [path for path, _ in members if len(path) > 1]
    is_one_listed_error = all(path[:2] == ("errors", 0) for path in nested)
    errors = []
    for path, value in members:
        names = _names_in(path)
        is_in_a_list = len(names) < len(path)
        if not isinstance(value, str) or passed_over.intersection(path[:1]):
            continue
        if _leads_to_an_error(names) and (not is_in_a_list or (names and is_one_listed_error)):
            errors.append(value)
    return errors


def _is_an_xml_error(names: list[str]) -> bool:
    is_named_for_the_error = bool(names) and names[0].endswith("Exception")
    return _leads_to_an_error(names[1:] if is_named_for_the_error else names)


def _names_in(path: Path) -> list[str]:
    return [step for step in path if isinstance(step, str)]


def _leads_to_an_error(names: list[str]) -> bool:
    # `names` are the JSON keys or XML tags around a piece of text. If there are none, as in a body that is
    # just the JSON string "Invalid key", nothing marks the text as other data, so it counts as the error.
    if not names:
        return True
    # An OData server puts its error text in `{"message": {"value": "..."}}`, so the last key is skipped.
    *envelopes, last = names[:-1] if names[-2:] == ["message", "value"] else names
    return all(_is_made_of(name, _ENVELOPE_WORDS) for name in envelopes) and _is_made_of(last, _ERROR_WORDS)


def _is_made_of(name: str, words: set[str]) -> bool:
    return bool(found := words_of(name)) and words.issuperset(found)
