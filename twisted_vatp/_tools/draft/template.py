"""A message that was seen, on its way to a row: more and more of its spans become fields."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TypeVar

from ..._support.text import MASK
from ...tables._syntax import PLACEHOLDER

T = TypeVar("T")
Span = tuple[int, int]

NUMBER = r"(?<![\d.])(?:(?<!\w)-)?\d+(?:\.\d+)?(?!\.?\d)"
ADDRESS = r"(?<![\d.])(\d{1,3}(?:\.\d{1,3}){3})(?:[:,; ](\d{4,5})\b)?"
WORD = r"[^\W\d]\w*"

PASSWORD, TOKEN, SECRET = "\ue000", "\ue001", "\ue002"
"""What stands for the admin's password, for a token that a client sends, and for any other."""
STAND_INS = f"[{PASSWORD}{TOKEN}{SECRET}]"

_LABEL = re.compile(r"""(?P<before>.?)\b(?P<label>[^\W\d]\w*)["']? ?(?P<sign>[:=]?) ?["']?$""")
_FREE_TEXT = re.compile(r"\{\.\.\.:[^{}]*\}")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """The text as the vocabulary expects it. Each character keeps its place."""
    plain = (unicodedata.normalize("NFD", each)[0].lower()[0] for each in text)
    return re.sub(r"[-_]", " ", "".join(plain))


def find_words(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d])", fold(text))


def meaning(vocabulary: Mapping[T, str], text: str) -> T | None:
    return next((key for key, pattern in vocabulary.items() if find_words(pattern, text)), None)


def exactly(text: str) -> str:
    """The pattern for a text that is not part of a longer word."""
    before = r"(?<![^\W_])" if text[:1].isalnum() else ""
    return before + re.escape(text) + (r"(?![^\W_])" if text[-1:].isalnum() else "")


def python(text: str) -> str:
    """The text as a Python literal, in double quotes if it has none of its own."""
    text = re.sub(STAND_INS, MASK, text)
    return repr(text) if '"' in text else '"' + repr('"' + text)[2:-1].replace("\\'", "'") + '"'


def shape_of(row: str) -> str:
    """A row without the text that only our own server writes."""
    return _FREE_TEXT.sub("{...}", row)


class Template:
    def __init__(self, text: str) -> None:
        self.text = text
        self.fields: dict[str, str] = {}
        """The source of each field that this row needs."""
        self.holes: dict[Span, str] = {}
        for found in PLACEHOLDER.finditer(text):  # A row cannot spell these.
            self.holes[found.span()] = "{...}"

    def is_free(self, span: Span) -> bool:
        return not any(start < span[1] and span[0] < end for start, end in self.holes)

    def free(self, pattern: str) -> list[re.Match[str]]:
        return [each for each in re.finditer(pattern, self.text) if self.is_free(each.span())]

    def spans_of(self, *names: str) -> list[Span]:
        return sorted(span for span, hole in self.holes.items() if _name(hole) in names)

    def claim(self, span: Span, name: str, spec: str = "", field: str = "") -> None:
        """Make a field of a span. A row has each name once, so a second one is free text."""
        if self.spans_of(name) and name in ("password", "token"):
            self.holes[span] = "{...}"
        elif self.spans_of(name):
            self.let_vary(span)
        else:
            self.holes[span] = f"{{{name}:{spec}}}" if spec else f"{{{name}}}"
            self.fields |= {name: field} if field else {}

    def let_vary(self, span: Span) -> None:
        seen = self.text[slice(*span)]
        self.holes[span] = (
            "{...}" if re.search(rf"[{{}}\n]|{STAND_INS}", seen) else f"{{...:{seen}}}"
        )

    def label_of(self, span: Span) -> tuple[str, bool]:
        """The word before a value, and whether a sign ties it to the value, as in ``lat=6``."""
        found = _LABEL.search(self.text[max(0, span[0] - 40) : span[0]])
        offset = max(0, span[0] - 40)
        if not found or not self.is_free((offset + found.start("label"), span[0])):
            return "", False
        is_first = offset + found.start("label") == 0 and found["sign"] != "="
        return found["label"], found["sign"] not in ("", found["before"]) and not is_first

    def is_labelled(self, span: Span, pattern: str) -> bool:
        return bool(find_words(pattern, self.label_of(span)[0]))

    def _parts(self, start: int, end: int) -> Iterator[tuple[str, str, str]]:
        """Each run of fixed text, with the hole that follows it and what stood there."""
        for (first, last), hole in sorted(self.holes.items()):
            if start <= first and last <= end:
                yield self.text[start:first], hole, self.text[first:last]
                start = last
        yield self.text[start:end], "", ""

    def row(self, start: int = 0, end: int | None = None) -> str:
        parts = self._parts(start, len(self.text) if end is None else end)
        return "".join(re.sub(STAND_INS, "{...}", text) + hole for text, hole, _ in parts)

    @property
    def fixed(self) -> str:
        """The text with a space for each character of a field."""
        return "".join(text + " " * len(seen) for text, _, seen in self._parts(0, len(self.text)))

    def pattern(self, start: int, end: int, hole: str) -> str:
        """A regular expression for a part of the text, with ``hole`` for each of its fields."""
        parts = self._parts(start, end)
        return "".join(re.escape(text) + (hole if field else "") for text, field, _ in parts)

    def match(self, other: str) -> Template | None:
        """The other text with the same fields, if it has the same fixed text. They may be empty."""
        parts = list(self._parts(0, len(self.text)))
        if not (found := re.fullmatch(self.pattern(0, len(self.text), hole="(.*?)"), other)):
            return None
        copy = Template(other)
        copy.holes = {found.span(at): hole for at, (_, hole, _) in enumerate(parts[:-1], 1)}
        copy.fields = self.fields
        return copy

    def value(self, name: str) -> str | None:
        return next((self.text[slice(*span)] for span in self.spans_of(name)), None)


def is_a_version(template: Template, number: re.Match[str]) -> bool:
    before = template.text[max(0, number.start() - 3) : number.start()]
    follows_a_name = re.fullmatch(r"\d\.\d", number[0]) and re.search(r"[A-Z] $", before)
    return bool(follows_a_name or re.search(r"[A-Za-z]/$|\b[vV]$", before))


def _name(hole: str) -> str:
    return hole[1:-1].partition(":")[0]
