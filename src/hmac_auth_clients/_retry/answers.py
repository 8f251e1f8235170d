"""Parses a vendor's response (JSON, XML, HTML or text), so that the retry rules can search it for errors."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from html import unescape

INSPECTED_BYTES = 64 * 1024  # the retry rules see at most this much of a response's body

# Of the JSON keys or tags that enclose a value, only about this many of the innermost are recorded, so that a
# deeply nested body costs little memory.
_DEEPEST = 16
_JSON_START = re.compile(r'\s*(\{\s*"|\[\s*["{\[])')
_JSON_STRING = re.compile(r'"((?:[^"\\]|\\.)*+)(?:"(\s*+(?::|$))?)?', re.DOTALL)
_SIGN_OF_MARKUP = re.compile(r"</[a-z]|/>|<[!?]|<(html|body|p|br|h1)\b", re.IGNORECASE)
# HTML and XML are split with a regular expression, and not with a parser. The body may be cut short or
# malformed, and `html.parser` takes quadratic time on some such bodies.
_MARKUP = re.compile(
    r"""<!\[CDATA\[ (?P<text>.*?) (?:]]>|\Z)
      | <!-- .*? (?:-->|\Z)
      | <(?P<program>script|style)\b .*? (?:</(?P=program)\s*>|\Z)
      | (?P<inline></?(?:b|i|em|strong)>)
      | <[a-z/!?] (?:"[^"]*+"|'[^']*+'|[^>])*+ >?""",
    re.DOTALL | re.IGNORECASE | re.VERBOSE,
)
_TAG = re.compile(r"<(/?)(?:[\w.-]++:)?([\w.-]++)")
_ATTRIBUTE = re.compile(r"""\s(?:[\w.-]++:)?([\w.-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_POSITION = re.compile(r"\[([0-9]{1,4})\]")
_CHALLENGE_ERROR = re.compile(r'\b(?:error|error_description|oauth_problem)="([^"]*)"')

# The keys and list positions that lead to a JSON value, or the names of the elements around a text in markup.
Path = tuple[str | int, ...]


class Answer:
    """A response's status, headers and the start of its decoded body."""

    def __init__(self, status: int, headers: Mapping[str, str], head: bytes = b"") -> None:
        self.status = status
        self.headers = headers
        self.is_too_long = len(head) >= INSPECTED_BYTES
        self._text = head.decode(json.detect_encoding(head), "replace")

    @cached_property
    def messages(self) -> list[str]:
        """The string values of JSON, the texts of HTML or XML, or else the whole body as one message.

        Keys, tags and attributes are left out, so that a name such as `"expired"` in `{"expired": false}` is
        not taken for an error message.
        """
        if self.is_cut_json:
            return [match[1] for match in _JSON_STRING.finditer(self._text) if match[2] is None]
        if self.members is not None:
            return [value for _, value in self.members if isinstance(value, str)]
        return [text for _, text in self.elements] if self.tags else [self._text]

    @cached_property
    def members(self) -> list[tuple[Path, object]] | None:
        """The path and value of each string, number, boolean or null in JSON. None for any other body.

        If the JSON was cut short, only the values before its last comma are listed.
        """
        document = _parsed(_up_to_the_cut(self._text)) if self.is_cut_json else self._document
        try:
            return None if document is None else list(_leaves(document))
        except RecursionError:
            return None

    @cached_property
    def tags(self) -> set[str]:
        """The names of the elements in an HTML or XML body. The set is empty for any other body."""
        is_markup = not self._is_json and _SIGN_OF_MARKUP.search(self._text)
        return {name for slash, name in _TAG.findall(self._text) if not slash} if is_markup else set()

    @cached_property
    def elements(self) -> list[tuple[Path, str]]:
        """Each text in an HTML or XML body, with the names of the elements that enclose it."""
        return list(_texts_with_paths(self._text)) if self.tags else []

    @cached_property
    def fields(self) -> Sequence[tuple[Path, object]]:
        """The path and value of each piece of data in the body, in the same form for JSON and for XML.

        In XML, these are the texts, the attributes and the empty elements. An HTML page holds prose and not
        data, so it has none.
        """
        if self.members is not None:
            return self.members
        root = _TAG.search(self._text)
        if not self.tags or (root and root[2].lower() == "html"):
            return []
        return [*self.elements, *_attributes_in(self._text)]

    @property
    def challenge_errors(self) -> list[str]:
        """The error texts in the `WWW-Authenticate` header, such as `oauth_problem="timestamp_refused"`.

        Some servers give their reason for refusing a call there, and not in the body.
        """
        return _CHALLENGE_ERROR.findall(self.headers.get("www-authenticate", ""))

    @property
    def is_cut_json(self) -> bool:
        """Whether the body starts like JSON but does not parse.

        That is usually because we stopped reading it at our limit on size or on time.
        """
        return self._is_json and self._document is None

    @cached_property
    def wording(self) -> str:
        """The body's `messages` as one lower-case text, so that a search for a phrase ignores case."""
        return "\n".join(self.messages).lower()

    def says(self, phrase: str) -> bool:
        """Return whether any message contains `phrase`, without regard to case.

        A phrase with markup in it, like `<Code>Expired</Code>`, is also sought in the raw text of a body that
        is not JSON.
        """
        in_source = not self._is_json and re.search(r"[<>=&]", phrase)
        return phrase.lower() in self.wording or bool(in_source and phrase.lower() in self._text.lower())

    def has_member(self, name: str, value: object) -> bool:
        return any(last_key(path) == name and str(found) == str(value) for path, found in self.members or ())

    def at(self, path: str) -> str | None:
        """Return, as text, the JSON value at a path from the top, like `"errors[0].code"`."""
        node = self._document
        for step in steps_of(path):
            if isinstance(step, str):
                node = node.get(step) if isinstance(node, dict) else None
            else:
                node = node[step] if isinstance(node, list) and step < len(node) else None
        return str(node) if isinstance(node, str | int | float) else None

    @property
    def _is_json(self) -> bool:
        return bool(_JSON_START.match(self._text))

    @cached_property
    def _document(self) -> object:
        return _parsed(self._text)


def _parsed(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _up_to_the_cut(text: str) -> str:
    """Repair JSON that was cut short, by ending it at its last comma and closing the open brackets.

    For example, `{"a": [1, 2, 3` becomes `{"a": [1, 2]}`.
    """
    bare = _JSON_STRING.sub(lambda string: " " * len(string[0]), text)
    end, closers = max(bare.rfind(","), 0), []
    for bracket in re.findall(r"[][{}]", bare[:end]):
        if bracket in "[{":
            closers.append("]" if bracket == "[" else "}")
        else:
            del closers[-1:]
    return text[:end] + "".join(reversed(closers))


@lru_cache(maxsize=256)
def steps_of(path: str) -> Path:
    """Split a path such as `"errors[0].code"` into its keys and list positions."""
    steps: list[str | int] = []
    for part in path.split("."):
        key = _POSITION.sub("", part)
        if key or not part:
            steps.append(key)
        steps += map(int, _POSITION.findall(part))
    return tuple(steps)


def last_key(path: Path) -> str | None:
    return next((step for step in reversed(path) if isinstance(step, str)), None)


def _leaves(node: object, path: Path = ()) -> Iterator[tuple[Path, object]]:
    if isinstance(node, dict | list):
        for step, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(value, (*path[-_DEEPEST:], step))
    else:
        yield path, node


def _texts_with_paths(source: str) -> Iterator[tuple[Path, str]]:
    """Yield each stretch of text between tags, with the names of the elements that are open around it."""
    open_tags: list[str] = []
    text, start = "", 0
    for markup in _MARKUP.finditer(source):
        text += source[start : markup.start()] + (markup["text"] or "")
        start = markup.end()
        if markup["text"] or markup["inline"]:
            continue
        if text.strip():
            yield tuple(open_tags[-_DEEPEST:]), unescape(text)
        text = ""
        if not markup["program"]:
            _open_or_close(markup[0], open_tags)
    if (text := text + source[start:]).strip():
        yield tuple(open_tags[-_DEEPEST:]), unescape(text)


def _attributes_in(source: str) -> Iterator[tuple[Path, object]]:
    """Yield each attribute's value. An empty element, such as `<Paid/>`, is a flag, and its value is True."""
    for markup in _MARKUP.finditer(source):
        if tag := _TAG.match(markup[0]):
            if markup[0][tag.end() :].strip() == "/>":
                yield (tag[2],), True
            for name, double_quoted, single_quoted in _ATTRIBUTE.findall(markup[0]):
                yield (tag[2], name), double_quoted or single_quoted


def _open_or_close(markup: str, open_tags: list[str]) -> None:
    tag = _TAG.match(markup)
    if tag is None or markup.endswith("/>"):
        return
    is_closing, name = tag.groups()
    if not is_closing:
        open_tags.append(name)
    elif name in open_tags[-_DEEPEST:]:
        while open_tags.pop() != name:  # HTML may leave an inner element, such as a paragraph, unclosed
            pass
