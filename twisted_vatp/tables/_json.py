"""The JSON shape: a row whose text is JSON, but for its fields and any text around it."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from attrs import evolve

from ._json_nodes import Array, Entries, Node, NoFit, Object, Scalar, as_text
from ._shapes import Mismatch, Shape, Spellings, Values
from ._slots import ANY_TEXT, UNKNOWN_MARK, Scope, Slot
from ._syntax import PLACEHOLDER

# While a row is parsed as JSON, a character for private use stands for each of its fields.
_FIRST_MARK = 0xE000
_MARK = re.compile("[\ue000-\ue0ff]")
_STRING_OR_MARK = re.compile(rf'"(?:[^"\\]|\\.)*"|({_MARK.pattern})')
_OBJECT_OR_LIST = re.compile(r'\{\s*"|\[\s*\{users\}\s*\]')
_AFTER_AN_ENTRY = re.compile(r"\s*(?:,\s*|\Z)")


def _plain_decimal(digits: str) -> str:
    return f"{float(digits):.12f}" if "e" in digits.lower() else digits


# Numbers stay text, because a field reads its own digits.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=_plain_decimal, parse_constant=str)


def json_shape(
    text: str, scope: Scope, plain: Shape, shape_of_head: Callable[[str], Shape]
) -> Json | None:
    """The shape of a row that holds a JSON object or list; None for any other row."""
    if not (found := _OBJECT_OR_LIST.search(text)):
        return None
    opening = text[: found.start()]
    if found[0][0] in PLACEHOLDER.sub("", opening):
        return None  # A reader could not tell where the JSON begins.
    body = _parse(text[found.start() :], scope)
    head = shape_of_head(opening.rstrip()) if opening.strip() else None
    return Json(text, head, opening[len(opening.rstrip()) :], body, plain) if body else None


def json_entry(text: str, scope: Scope, plain: Shape) -> Json | None:
    """The shape of a list's entry that is a JSON object or string; None for any other."""
    body = _parse(text, scope) if text.startswith(('{"', '{ "', '"')) else None
    return Json(text, None, "", body, plain) if body and not body.closing else None


class _Body(NamedTuple):
    root: Node
    literals: list[str]
    """The JSON's own text, around the slots."""
    is_bare: list[bool]
    """For each slot, whether it stands outside quotes."""
    closing: str
    """The text after the JSON."""


def _parse(text: str, scope: Scope) -> _Body | None:
    """The JSON value that a text begins with, if it is valid whatever its fields hold."""
    fields = {chr(_FIRST_MARK + at): each[0] for at, each in enumerate(PLACEHOLDER.finditer(text))}
    marks = iter(fields)
    marked = PLACEHOLDER.sub(lambda _: next(marks), text)
    bare = {found[1] for found in _STRING_OR_MARK.finditer(marked)}
    quoted = _STRING_OR_MARK.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], marked)
    scope = evolve(scope, punctuation="")  # No sign in a string can break the row.

    def node(value: Any, where: str) -> Node:
        if isinstance(value, dict):
            members = {key: node(each, f' at the key "{key}"') for key, each in value.items()}
            return Object(members, scope.syntax.fold, where)
        if not isinstance(value, list):
            return Scalar(_MARK.sub(lambda mark: fields[mark[0]], as_text(value)), scope, where)
        items = [node(each, where) for each in value]
        is_entries = len(value) == 1 and fields.get(str(value[0])) == "{users}" and value[0] in bare
        return Entries(items[0].slots[0], where) if is_entries else Array(items, where)

    with suppress(ValueError, LookupError):
        value, end = _DECODER.raw_decode(quoted)
        root, closing = node(value, ""), quoted[end:]
        is_bare = [mark in bare for mark in fields]
        # The counts differ if a field stands in a key, or after the JSON.
        for slot, needs_to_be_valid in zip(root.slots, is_bare, strict=True):
            for example in _written_examples(slot) if needs_to_be_valid else ():
                json.loads(example)
        return _Body(root, _MARK.split(marked.removesuffix(closing)), is_bare, closing)
    return None


def _written_examples(slot: Slot) -> list[str]:
    if slot.name == ANY_TEXT:
        return [slot.write(None)]
    return slot.examples() + ([slot.field.absent] if slot.field.absent else [])


class Json(Shape):
    """It is read in any key order and spacing, among unknown keys, and written as the row is.

    A C program's JSON is often not quite valid, so what ``json`` refuses is read by ``plain``.
    """

    name = "JSON"

    def __init__(self, text: str, head: Shape | None, gap: str, body: _Body, plain: Shape) -> None:
        self.text = text
        self.slots = [*(head.slots if head else ()), *body.root.slots]
        self._head = head
        self._gap = gap
        self._body = body
        self._plain = plain
        self._bracket = body.literals[0][0]
        self._written = list(zip(body.root.slots, body.is_bare, body.literals[1:], strict=True))

    def _decode(self, text: str) -> tuple[str, Any, str] | None:
        """The text before the JSON, its value, and the text after it."""
        if (start := text.find(self._bracket)) >= 0:
            with suppress(ValueError, RecursionError):
                value, end = _DECODER.raw_decode(text, start)
                return text[:start].rstrip(), value, text[end:]
        return None

    def _match(self, head: str, value: Any, rest: str) -> tuple[Spellings, int]:
        """The slots' texts, and how many keys were passed over. Raises NoFit."""
        spellings = self._head.match(head) if self._head else (None if head else [])
        if spellings is None:
            raise NoFit(f"{self._bracket!r} at the start")
        try:
            unknown = self._body.root.match(value, spellings)
        except RecursionError:
            raise NoFit("JSON that is less deeply nested") from None
        if rest.split() != (closing := self._body.closing).split():
            raise NoFit(f"{repr(closing) if closing.strip() else 'nothing'} after the JSON")
        return spellings, unknown

    def match(self, text: str) -> Spellings | None:
        if (decoded := self._decode(text)) is None:
            return self._plain.match(text)
        with suppress(NoFit):
            return self._match(*decoded)[0]
        return None

    def match_entry(self, text: str, start: int) -> tuple[Spellings, int] | None:
        with suppress(ValueError, RecursionError, NoFit):
            value, end = _DECODER.raw_decode(text, start)
            if following := _AFTER_AN_ENTRY.match(text, end):
                return self._match("", value, "")[0], following.end()
        return self._plain.match_entry(text, start)

    def unknown_keys(self, text: str) -> int:
        decoded = self._decode(text)
        return self._match(*decoded)[1] if decoded else 0

    def mismatch(self, text: str) -> Mismatch:
        if (decoded := self._decode(text)) is None:
            return self._plain.mismatch(text)
        head, value, _ = decoded
        if self._head and self._head.match(head) is None:
            return self._head.mismatch(head)
        try:
            self._match(*decoded)
        except NoFit as error:
            score = len(self._head.text) if self._head else 0
            score += 1 + self._body.root.score(value)
            return Mismatch(score, str(error), field=error.field)
        raise AssertionError("it matches")

    def write(self, values: Values) -> str:
        text = (self._head.write(values) if self._head else "") + self._gap + self._body.literals[0]
        for slot, is_bare, literal in self._written:
            spelling = slot.write(values.get(slot.name))
            if not is_bare:
                spelling = json.dumps(spelling, ensure_ascii=False)[1:-1]
            elif spelling.strip() == UNKNOWN_MARK:
                spelling = "null"
            text += spelling + literal
        return text + self._body.closing

    def starts(self) -> list[str]:
        root = self._body.root
        keys = root.members if isinstance(root, Object) and not self._head else ()
        return [*self._plain.starts(), *(f'{{"{key}"' for key in keys)]
