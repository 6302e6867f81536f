"""The shape of a message of several lines, and choosing the shape for a row's text."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial

from ._checksums import with_a_checksum
from ._json import json_shapes
from ._ordinary import traits_of
from ._shapes import FirstOf, Mismatch, Pairs, Positional, Shape, Values, can_be_missing, name_of
from ._slots import Scope
from ._syntax import BLANKS, lines_of, trimmed, with_its_indent
from ._values import Spellings, bad_value, comes_twice

_HEADER_LINE = re.compile(r"[\w -]+[=:]")


def shape_of_line(text: str, scope: Scope, tail: str = "") -> Shape:
    return first_of(_shapes_of_line(text, scope, tail))


def shape_of_frame(text: str, scope: Scope, *, holds_lines: bool) -> Shape:
    return first_of(shapes_of_frame(text, scope, "", holds_lines=holds_lines))


def first_of(shapes: list[Shape]) -> Shape:
    return shapes[0] if len(shapes) == 1 else FirstOf(shapes)


def _shapes_of_line(text: str, scope: Scope, tail: str) -> list[Shape]:
    if checked := with_a_checksum(text, scope, tail, shape_of_line):
        return [checked]
    if tail:
        return [Positional(text, scope, tail)]
    pairs = Pairs.parse(text, scope) if traits_of(scope.kind).may_have_pairs else None
    plain = pairs or Positional(text, scope)
    return json_shapes(text, scope, plain, lambda head: Positional(head, scope))


def shapes_of_frame(text: str, scope: Scope, tail: str, *, holds_lines: bool) -> list[Shape]:
    """The shapes of a message that is one frame, in the order in which they are tried."""
    if not holds_lines and "\n" not in text:
        return _shapes_of_line(text, scope, tail)
    if checked := with_a_checksum(
        text, scope, tail, partial(shape_of_frame, holds_lines=holds_lines)
    ):
        return [checked]
    lines = HeaderLines(text, scope, tail)
    if tail or not holds_lines:
        return [lines]
    return json_shapes(text, scope, lines, lambda head: HeaderLines(head, scope))


def _key_of(line: str) -> str:
    return found[0].lower() if (found := _HEADER_LINE.match(line[:100])) else ""


class Lines(Shape):
    """Several lines in their order. Each is a frame, so each is matched by its own shape."""

    order = "lines in order"

    def __init__(self, text: str, scope: Scope, tail: str = "") -> None:
        self.text = text
        body = text.strip("\r\n")
        self._opening, _, self._closing = text.partition(body) if body else ("", "", text)
        pieces = re.split(r"((?:\r?\n)+)", body)
        self._newlines = ["", *pieces[1::2]]
        *earlier, last = pieces[::2]
        self.lines = [shape_of_line(line, scope) for line in earlier]
        self.lines.append(shape_of_line(last, scope, tail))
        self.slots = [slot for line in self.lines for slot in line.slots]
        self.is_json = any(line.is_json for line in self.lines)
        inner = dict.fromkeys(line.name for line in self.lines if line.name != Positional.name)
        self.name = ", ".join([self.order, *inner]) if earlier else self.lines[0].name

    def write(self, values: Values) -> str:
        return self.join(line.write(values) for line in self.lines)

    def join(self, lines: Iterable[str | None]) -> str:
        """Put the row's newlines between lines. None stands for a line that is left out."""
        text, newline = "", ""
        for before, line in zip(self._newlines, lines, strict=True):
            newline = max(newline, before, key=len)  # A blank line stays, whatever follows it.
            if line is not None:
                text, newline = (text + newline if text else "") + line, ""
        blank_line = newline if newline.count("\n") > 1 else ""
        return self._opening + text + (self._closing or blank_line)

    def starts(self) -> list[str]:
        return self.lines[0].starts()

    def initial(self) -> str | None:
        return self.lines[0].initial()

    def example(self, choice: int) -> str:
        return self.join(line.example(choice) for line in self.lines)


class HeaderLines(Lines):
    """Several lines in one frame. After the first they come in any order, among unknown ones."""

    order = "header lines"

    def __init__(self, text: str, scope: Scope, tail: str = "") -> None:
        super().__init__(text, scope, tail)
        self._optional = [
            line
            for line in self.lines[1:]
            if _HEADER_LINE.match(line.text) and can_be_missing(line.slots)
        ]
        keys = [_key_of(line.text) for line in self.lines[1:] if name_of(line.slots)]
        self._keys = {key for key in keys if key and keys.count(key) == 1}

    def match(self, text: str) -> Spellings | None:
        first, _, rest = with_its_indent(text).partition("\n")
        spellings = self.lines[0].match(trimmed(first))
        if spellings is None or len(self.lines) == 1:
            return spellings
        if (others := self.take(self.lines[1:], left := lines_of(rest))) is None:
            return None
        for key in self._keys & {_key_of(line) for line in left}:
            if sum(_key_of(line) == key for line in lines_of(rest)) > 1:
                return [comes_twice(f"the line {key}")]
        return spellings + others

    def take(self, shapes: list[Shape], lines: list[str]) -> Spellings | None:
        """Match each shape with a line, and take that line out of ``lines``."""
        spellings: Spellings = []
        for shape in shapes:
            initial = (isinstance(shape, Positional) and shape.initial()) or ""
            for at, line in enumerate(lines):
                if initial.lower() in line[:1].lower() and (found := shape.match(line)) is not None:
                    spellings += found
                    del lines[at]
                    break
            else:
                if name_of(shape.slots) == "value" and _key_of(shape.text) in map(_key_of, lines):
                    spellings.append(bad_value())
                elif shape not in self._optional:
                    return None
        return spellings

    def mismatch(self, text: str) -> Mismatch:
        first, *others = (line.strip(BLANKS) for line in text.split("\n")[:100])
        head, *shapes = self.lines
        if head.match(first) is None:
            return head.mismatch(first)._replace(line=0 if others else None)
        score = len(head.text)
        for shape in shapes:
            if self.take([shape], list(others)) is None:
                near = [shape.mismatch(line)._replace(line=n) for n, line in enumerate(others, 1)]
                nearest = max(near, key=lambda each: each.score, default=None)
                if nearest and nearest.score > 2:
                    return nearest._replace(score=score + nearest.score)
                return Mismatch(score, f"a line like {shape.text!r}", field=name_of(shape.slots))
            score += len(shape.text)
        return Mismatch(score, "a line of its own for each line of the row")

    def write(self, values: Values) -> str:
        return self.join(
            None if self._is_left_out(line, values) else line.write(values) for line in self.lines
        )

    def _is_left_out(self, line: Shape, values: Values) -> bool:
        return line in self._optional and all(
            slot.is_left_out(values.get(slot.name)) for slot in line.slots
        )
