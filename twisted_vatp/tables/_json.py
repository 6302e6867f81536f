"""The JSON shape: a row whose text is JSON, but for its fields and any text around it."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import compress, filterfalse
from typing import Any, NamedTuple

from attrs import evolve

from ._fields import Value
from ._json_nodes import Array, Entries, Members, Node, NoFit, Object, Scalar, as_text
from ._ordinary import ORDINARY
from ._shapes import Mismatch, Shape, Values, Wrapper
from ._slots import UNKNOWN_MARK, Scope, Slot
from ._syntax import PLACEHOLDER
from ._values import Spellings

# While a row is parsed as JSON, a character for private use stands for each of its fields.
_FIRST_MARK = 0xE000
_MARK = re.compile("[\ue000-\ue0ff]")
_STRING_OR_MARK = re.compile(rf'"(?:[^"\\]|\\.)*"|({_MARK.pattern})')
_OBJECT_OR_LIST = re.compile(r'\{\s*"|\[\s*\{users\}\s*\]')
_AFTER_AN_ENTRY = re.compile(r"\s*(?:,\s*|\Z)")


def _plain_decimal(digits: str) -> str:
    """A huge number stays as it is. No field would take its 300 digits."""
    if "e" in digits.lower() and abs(value := float(digits)) < 1e20:
        return f"{value:.12f}"
    return digits


# Numbers stay text, because a field reads its own digits.
_DECODER = json.JSONDecoder(
    parse_int=str, parse_float=_plain_decimal, parse_constant=str, object_pairs_hook=Members
)


@lru_cache(maxsize=2)
def _decode(text: str, bracket: str) -> tuple[str, Any, str] | None:
    """The text before the JSON, its value, and the text after it. All rows share one parse."""
    if (start := text.find(bracket)) >= 0:
        with suppress(ValueError, RecursionError):
            value, end = _DECODER.raw_decode(text, start)
            return text[:start].rstrip(), value, text[end:]
    return None


def json_shapes(
    text: str, scope: Scope, plain: Shape, shape_of_head: Callable[[str], Shape]
) -> list[Shape]:
    """The shapes of a row that may hold a JSON object or list. If not, ``plain`` learns why."""
    if not (found := _OBJECT_OR_LIST.search(text)):
        return [plain]
    opening = text[: found.start()]
    try:
        if (bracket := found[0][0]) in PLACEHOLDER.sub("", opening):
            raise ValueError(f"a {bracket} stands before the JSON; a row does not double it")
        body = _parse(text[found.start() :], scope)
    except ValueError as error:
        plain.why_not_json = str(error)
        return [plain]
    head = shape_of_head(opening.rstrip()) if opening.strip() else None
    gap = opening[len(opening.rstrip()) :]
    return [Json(text, head, gap, body, plain), NearlyJson(plain, bracket)]


def json_entry(text: str, scope: Scope, plain: Shape) -> Json | None:
    """The shape of a list's entry that is a JSON object or string; None for any other."""
    try:
        body = _parse(text, scope) if text.startswith(('{"', '{ "', '"')) else None
    except ValueError as error:
        plain.why_not_json = str(error)
        return None
    return Json(text, None, "", body, plain) if body and not body.closing else None


class _Body(NamedTuple):
    root: Node
    literals: list[str]
    """The JSON's own text, around the slots."""
    is_bare: list[bool]
    """For each slot, whether it stands outside quotes."""
    closing: str
    """The text after the JSON."""
    allows_unknown_keys: bool


def _parse(text: str, scope: Scope) -> _Body:
    """The JSON value that a text begins with. Raises ValueError unless it is always valid."""
    fields = {chr(_FIRST_MARK + at): each[0] for at, each in enumerate(PLACEHOLDER.finditer(text))}
    marks = iter(fields)
    marked = PLACEHOLDER.sub(lambda _: next(marks), text)
    bare = {found[1] for found in _STRING_OR_MARK.finditer(marked)}
    quoted = _STRING_OR_MARK.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], marked)
    bare_fields = {fields[mark] for mark in bare if mark in fields}
    constants = {
        name: meaning.bare_in_json
        for name, meaning in ORDINARY.items()
        if meaning.bare_in_json and f"{{{name}}}" in bare_fields
    }
    # No sign in a string can break the row.
    syntax = evolve(scope.syntax, in_json=True)
    scope = evolve(scope, syntax=syntax, fields={**constants, **scope.fields}, punctuation="")

    def node(value: Any, where: str) -> Node:
        if isinstance(value, dict):
            members = {key: node(each, f' at the key "{key}"') for key, each in value.items()}
            return Object(members, scope, where)
        if not isinstance(value, list):
            return Scalar(
                _MARK.sub(lambda mark: fields.get(mark[0], mark[0]), as_text(value)), scope, where
            )
        items = [node(each, where) for each in value]
        is_entries = len(value) == 1 and fields.get(str(value[0])) == "{users}" and value[0] in bare
        return Entries(items[0].slots[0], where) if is_entries else Array(items, where)

    try:
        value, end = _DECODER.raw_decode(quoted)
    except json.JSONDecodeError as error:
        if error.pos >= len(quoted.rstrip()):
            raise ValueError("a closing brace or bracket is missing") from None
        raise ValueError(f"it is not valid JSON ({error.msg})") from None
    root, closing = node(value, ""), quoted[end:]
    if not len(root.slots) == len(fields) == len(_MARK.findall(marked)):
        raise ValueError("a field stands in a key, or after the JSON")
    is_bare = [mark in bare for mark in fields]
    for slot in compress(root.slots, is_bare):
        examples = [slot.write(None)] if _may_hold_anything(slot) else slot.written_examples()
        for example in filterfalse(_is_json, examples):
            raise ValueError(f"{slot} stands outside quotes, but may be written {example!r}")
    literals = _MARK.split(marked.removesuffix(closing))
    # Where keys may be missing, an unknown one may be misspelt, or belong to another message.
    return _Body(root, literals, is_bare, closing, allows_unknown_keys=not scope.is_lenient)


def _may_hold_anything(slot: Slot) -> bool:
    """Outside quotes, such a slot is checked each time that it is written."""
    return slot.is_dispensable and not isinstance(slot.field, Value)


def _is_json(text: str) -> bool:
    with suppress(ValueError, RecursionError):
        json.dumps(json.loads(text), allow_nan=False)
        return True
    return False


class NearlyJson(Wrapper):
    """A JSON row as plain text, since a C program's JSON is often not quite valid."""

    def __init__(self, plain: Shape, bracket: str) -> None:
        super().__init__(plain)
        self._bracket = bracket

    def match(self, text: str) -> Spellings | None:
        would_misread_an_escape = "\\" in text and _decode(text, self._bracket)
        return None if would_misread_an_escape else self.inner.match(text)


class Json(Shape):
    """It is read in any key order and spacing, among unknown keys, and written as the row is."""

    name = "JSON"
    is_json = True

    def __init__(self, text: str, head: Shape | None, gap: str, body: _Body, plain: Shape) -> None:
        self.text = text
        self.slots = [*(head.slots if head else ()), *body.root.slots]
        self._head = head
        self._gap = gap
        self._body = body
        self._plain = plain
        self._bracket = body.literals[0][0]
        self._written = list(zip(body.root.slots, body.is_bare, body.literals[1:], strict=True))

    def _match(self, head: str, value: Any, rest: str) -> tuple[Spellings, int]:
        """The slots' texts, and how many keys were passed over. Raises NoFit."""
        spellings = self._head.match(head) if self._head else (None if head else [])
        if spellings is None:
            raise NoFit(f"{self._bracket!r} at the start")
        try:
            unknown = self._body.root.match(value, spellings)
        except RecursionError:
            raise NoFit("JSON that is less deeply nested") from None
        if unknown and not self._body.allows_unknown_keys:
            raise NoFit("no unknown key")
        if rest.split() != (closing := self._body.closing).split():
            raise NoFit(f"{repr(closing) if closing.strip() else 'nothing'} after the JSON")
        return spellings, unknown

    def match(self, text: str) -> Spellings | None:
        if decoded := _decode(text, self._bracket):
            with suppress(NoFit):
                return self._match(*decoded)[0]
        return None

    def match_entries(self, text: str, start: int) -> Iterator[Spellings | None]:
        # Each error of ``json`` scans the whole text, so we do not try it again after one.
        with suppress(ValueError, RecursionError, NoFit):
            while start < len(text):
                value, end = _DECODER.raw_decode(text, start)
                if not (following := _AFTER_AN_ENTRY.match(text, end)):
                    break
                yield self._match("", value, "")[0]
                start = following.end()
        yield from self._plain.match_entries(text, start)

    def unknown_keys(self, text: str) -> int:
        if decoded := _decode(text, self._bracket):
            with suppress(NoFit):
                return self._match(*decoded)[1]
        return 0

    def mismatch(self, text: str) -> Mismatch:
        if (decoded := _decode(text, self._bracket)) is None:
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
            elif _may_hold_anything(slot) and not _is_json(spelling):
                spelling = slot.write(None)
            text += spelling + literal
        return text + self._body.closing

    def starts(self) -> list[str]:
        root = self._body.root
        keys = root.members if isinstance(root, Object) and not self._head else ()
        return [*self._plain.starts(), *(f'{{"{key}"' for key in keys)]
