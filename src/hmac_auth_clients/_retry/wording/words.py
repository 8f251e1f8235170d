"""The words that a vendor's signature check would use in an error, and how a message is cut into words.

A message with any other word, such as "card", probably comes from the application behind the check.
"""

import re
from itertools import takewhile

_VOCABULARY_TEXT = """
    0 a against an and any are as at be because been before being between but by can cannot could did does due
    either for from given had has have in is it its may more must no not of on once only or our s same should
    so still such t than that the this to too was we were which will with within without yet you your

    access api auth authenticate authenticated authentication authenticity authorization authorisation authz
    blocked call check checks client code credentials denied error errors exception failed failure forbidden
    gateway header headers hmac http key message oauth param parameter please problem protection provided
    reason received refused rejected request requests security sent server service sig sign signature signed
    specified submitted supplied unable unauthenticated unauthorised unauthorized validate validation value
    verification verified verify violation webhook

    argument authorised authorized desc e eapi encountered err expected generated malformed occurred one
    powered requested required retry rpc sorry try unexpected

    acceptable accepted age ago ahead allowable allowed behind beyond big boundaries bounds clock clocks
    created current date deviates deviation difference differs drift drifted earlier early exceed exceeded
    exceeds expiration expire expired expires expiry far fresh freshness future gap gmt great greater hour
    hours large late later limit limits long longer max maximum milliseconds min mins minute minutes much ms
    new now off old older out outdated outside past period permitted range recent recv sec second seconds secs
    skew skewed stale sync threshold time timed timestamp timestamps tolerance tolerated utc validity window
    zone

    mon tue wed thu fri sat sun jan feb mar apr jun jul aug sep oct nov dec

    again allow already attack attempt bad collision combination consumed detected duplicate duplicated exists
    illegal incorrect invalid missing nonce nonces possible potential previous previously processed recently
    repeat repeated replay replayed reuse reused seen suspected taken twice unique use used valid wrong
"""
VOCABULARY = frozenset(_VOCABULARY_TEXT.split())

_ACTION = re.compile(r"\w{2,}(?<!e)ed|made|paid|sold|bought|done|written|ok|successful(ly)?")
DENIALS = {"no", "not", "t", "cannot", "never", "nothing"}

_AUTH_HEADER = re.compile(
    r"""\b (?: x(?:-[a-z]++){0,3}?- | [a-z]++[-_](?:api|access|auth)[-_] | [a-z]++-(?=signature) )
        (timestamp|nonce|date|signature) \b""",
    re.IGNORECASE | re.VERBOSE,
)
_CLAUSE_END = re.compile(r"[;:,.!?()\[\]&=\n\u2013\u2014]| - ")
_VALUE = re.compile(r"""\b(?=[a-z]*+\d)[a-z0-9]++ | (?<=nonce\ )['"][^'"]{1,64}['"]""", re.I | re.VERBOSE)
_LINK = re.compile(r"https?://\S++|(?<!\S)/\S++")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+")


def reports_an_action(words: list[str]) -> bool:
    asserted = takewhile(lambda word: word not in DENIALS, words)
    return any(_ACTION.fullmatch(word) and word not in VOCABULARY for word in asserted)


def is_plain(words: list[str]) -> bool:
    """Return whether a clause is *plain*, which means that a signature check could have written it.

    Every word must be in `VOCABULARY`, except that a word for work done may follow a denial such as "not". So
    "the request was not executed" is plain, and "the request was executed" is not.
    """
    return all(word in VOCABULARY or _ACTION.fullmatch(word) for word in words) and not reports_an_action(
        words
    )


def clauses_of(message: str) -> list[list[str]]:
    text = _AUTH_HEADER.sub(r"\1 header", _LINK.sub("", message)).replace("_", " ")
    return [words_of(clause) for clause in _CLAUSE_END.split(_VALUE.sub(" 0 ", text))]


def words_of(clause: str) -> list[str]:
    return " ".join(_WORD.findall(clause)).lower().replace("time stamp", "timestamp").split()
