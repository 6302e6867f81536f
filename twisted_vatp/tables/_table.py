"""A table: the rows that one side may send, compiled for one framing."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from attrs import evolve

from .._protocol.framing import Framing
from .._protocol.messages import Telemetry, UserList
from ._compiled import CompiledRow, LinesRow
from ._fields import Field
from ._lines import Lines, shapes_of_frame
from ._lists import CountRow, compile_list
from ._ordinary import traits_of
from ._reader import Reader
from ._rows import Bad, Row, Users
from ._shapes import Exact, Positional
from ._slots import Scope, Slot
from ._syntax import Syntax
from ._writer import Writer


class Table:
    def __init__(
        self,
        rows: Sequence[Row],
        fields: Mapping[str, Field],
        framing: Framing,
        *,
        strict: bool,
        limit: float,
    ) -> None:
        self.limit = limit
        spelled = [row for row in rows if row.text or row.tail]
        self.silent = {row.kind for row in rows if not row.text and row.writes}
        """The kinds of reply that the table says are never sent."""
        self.rows = _compile_all(spelled, fields, framing, strict)
        starts = [start for row in self.rows for start in row.shape.starts()]
        self.framing = framing.for_messages(starts, lambda frame: self.reader.is_whole(frame))
        if self.framing.marks != framing.marks:  # Names must be kept clear of the new ones.
            self.rows = _compile_all(spelled, fields, self.framing, strict)
        self.reader: Reader = Reader(self.rows)
        self.writer = Writer(self.rows, self.silent, self.framing, limit)

    def writes(self, kind: type) -> bool:
        return any(row.kind is kind and row.source.writes for row in self.rows)

    def slots_named(self, name: str) -> list[Slot]:
        """The slots that write a message's own value of that name."""
        slots = [slot for row in self.rows if row.source.writes for slot in row.slots]
        return [slot for slot in slots if slot.name == name and slot.is_read and not slot.is_extra]


def _compile_all(
    rows: Sequence[Row], fields: Mapping[str, Field], framing: Framing, strict: bool
) -> list[CompiledRow]:
    marks = tuple(mark.decode(errors="replace") for mark in framing.marks)
    scope, compiled = Scope(Syntax(strict, marks), fields), []
    for row in rows:
        try:
            compiled.append(_compile(row, scope, framing))
        except (ValueError, re.error) as error:
            raise row.mistake(error) from None
    for at, each in enumerate(compiled):
        each.link(compiled[:at], compiled[at + 1 :])
    return compiled


def _compile(row: Row, scope: Scope, framing: Framing) -> CompiledRow:
    text = framing.frame_of_row(row.text)
    scope = evolve(scope, fields={**scope.fields, **row.fields}, kind=row.kind)
    if isinstance(row, Users):
        return compile_list(row, text, scope, framing)
    if "\n" in text.strip() and not framing.holds_lines:
        return LinesRow(row, Lines(text, scope, row.tail))
    shapes = shapes_of_frame(text, scope, row.tail, holds_lines=framing.holds_lines)
    first = shapes[0]
    if row.kind is Telemetry and Exact.suits(first, row.tail):
        shapes.insert(0, Exact(first))
    if (first.is_json or traits_of(row.kind).may_have_pairs) and not isinstance(row, Bad):
        scope = evolve(scope, is_lenient=True)
        lenient, *_ = shapes_of_frame(text, scope, row.tail, holds_lines=framing.holds_lines)
        lenient.is_lenient = True
        if not isinstance(lenient, Positional):  # That is the same shape again.
            shapes.append(lenient)
    return (CountRow if row.kind is UserList else CompiledRow)(row, shapes)
