"""Samples of one row of a table: all that the row allows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle, islice
from math import inf
from typing import Any

from attrs import define

from .._protocol import messages as m
from .._protocol.errors import ProtocolError
from .._protocol.splitter import split
from ..tables._checksums import Checked
from ..tables._compiled import CompiledRow
from ..tables._fields import Text, Words
from ..tables._lists import ListRow, user_of
from ..tables._reader import Progress
from ..tables._rows import Bad
from ..tables._slots import ANY_TEXT, CannotSpell, Slot, Verbatim
from ..tables._syntax import PLACEHOLDER
from ..tables._table import Table
from ..tables._values import read_values
from ._choices import BYTES_PER_VALUE, Choices
from ._respelling import other_json, sloppy
from ._source import Sample, Source
from ._values import Rounded, matching, value_for

Values = dict[str, Any]

_LIST_LENGTHS = [0, 0, 0, 1, 1, 2, 3, 40, 40]
_DRAWN_ENTRIES = 3
_LONGEST_TEXT = 200
_SET_BY_THE_ROW = {"users", "length", "index", "number"}


@define
class Content:
    """What was chosen for one message."""

    values: Values
    entries: list[Values]
    tail: str


class RowSource(Source):
    def __init__(self, table: Table, row: CompiledRow, *, lenient: bool = False) -> None:
        self.table, self.row = table, row
        self.kind = row.kind or type(None)
        self._lenient = lenient
        self.slots = self._chosen(row.shape.slots)
        self.entry_slots = self._chosen(row.entry.slots) if isinstance(row, ListRow) else []
        literals = PLACEHOLDER.sub("", row.source.text + getattr(row.source, "each", ""))
        self._signs = [*dict.fromkeys(re.findall(r"[^\w\s]", literals))]
        values = len(self.slots) + _DRAWN_ENTRIES * len(self.entry_slots) + bool(row.source.tail)
        self.size = BYTES_PER_VALUE * (values + 1) if values or lenient or row.shape.is_json else 0
        self.weight = max(1, sum(map(self._weight_of, [*self.slots, *self.entry_slots])))
        self.weight += 4 * (bool(row.source.tail) + isinstance(row, ListRow))

    def _chosen(self, slots: Sequence[Slot]) -> list[Slot]:
        """One slot for each value that is ours to choose. Of two with one name, the coarser."""
        # Where a row gives words for text that does not matter, others are a leniency.
        with_words = {slot.name for slot in slots if slot.field.absent and not slot.is_read}
        by_name = {
            slot.name: slot
            for slot in sorted(slots, key=lambda slot: slot.field.precision())
            if slot.name not in _SET_BY_THE_ROW
            and (self._lenient or slot.name not in with_words)
            and not (slot.name == "count" and isinstance(self.row, ListRow))
        }
        return [slot for slot in slots if by_name.get(slot.name) is slot]

    def _weight_of(self, slot: Slot) -> int:
        """Most bugs lie in readings, commands and free text. ``make parsers`` tries the weights."""
        if self.kind is m.Telemetry or self.kind is m.Command:
            return 5
        return 6 if isinstance(slot.field, Text) and slot.is_read else 1

    def try_sample(self, choices: Choices) -> Sample | None:
        style = choices.for_a_value()
        content = self.choose(choices, style.pick(_LIST_LENGTHS))
        plain = self.write(content)
        while plain is None and len(content.entries) > 1:  # The list is longer than it may be.
            del content.entries[len(content.entries) // 2 :]
            plain = self.write(content)
        if plain is None:
            return None
        try:
            meaning = self._meaning(content)
        except ProtocolError:
            return None
        respelled = (
            None if choices.tame else self.write(content, lambda text: self._respell(text, style))
        )
        for data in filter(None, [respelled, plain]):
            if self._is_unambiguous(data, meaning, content):
                return data, meaning
        return None

    def choose(self, choices: Choices, entries: int) -> Content:
        room = min(self.table.limit, self.table.framing.room)
        longest = _LONGEST_TEXT if room == inf else max(1, int(room) // max(2, len(self.slots) + 1))

        def values(slots: list[Slot]) -> Values:
            return {slot.name: self._value(slot, choices.for_a_value(), longest) for slot in slots}

        own, tail = values(self.slots), ""
        if pattern := self.row.source.tail:
            of_the_tail = choices.for_a_value()
            if not re.fullmatch(pattern, "") or (of_the_tail.chance(0.6) and not choices.tame):
                tail = (matching(of_the_tail, pattern) or "").rstrip()
        drawn = [values(self.entry_slots) for _ in range(min(entries, _DRAWN_ENTRIES))]
        users = islice(cycle(drawn), entries if isinstance(self.row, ListRow) else 0)
        return Content(own, [{**u, "index": n, "number": n + 1} for n, u in enumerate(users)], tail)

    def _value(self, slot: Slot, choices: Choices, longest: int) -> Any:
        if slot.name == ANY_TEXT and not choices.chance(0.7):
            return ""
        if self._lenient and isinstance(slot.field, Words) and choices.chance(0.5):
            word = choices.pick(slot.field.samples)  # These include those that are only read.
            return Rounded(Verbatim(word), slot.read(word))
        return value_for(slot, choices, self._signs, longest)

    def write(self, content: Content, edit: Callable[[str], str] = str) -> bytes | None:
        """The content's bytes, if they can be written. A checksum covers what ``edit`` leaves."""
        row, values = self.row, _given(content.values)
        with suppress(ProtocolError, CannotSpell):
            if isinstance(row, ListRow):
                entries = [row.entry.write(_given(each)) for each in content.entries]
                text = edit(row.assemble(m.UserList((), len(entries)), entries, values))
            elif isinstance(row.shape, Checked):
                text = row.shape.sign(edit(row.shape.inner.write(values)))
            else:
                text = edit(row.shape.write(values))
            data = self.table.framing.write(text + content.tail)
            limit = min(self.table.limit, getattr(row.source, "limit", None) or inf)
            return data if text.strip() + content.tail and len(data) <= limit else None
        return None

    def _respell(self, text: str, choices: Choices) -> str:
        text = other_json(text, choices) if self.row.shape.is_json else text
        return sloppy(text, choices) if self._lenient else text

    def _meaning(self, content: Content) -> m.Message | None:
        if isinstance(self.row, ListRow):
            users = tuple(user_of(_meant(each)) for each in content.entries)
            has_a_count = any(slot.name == "count" for slot in self.row.shape.slots)
            return m.UserList(users, len(users) if has_a_count else None)
        read = {slot.name for slot in self.slots if slot.is_read}
        return self.row.build({k: v for k, v in _meant(content.values).items() if k in read}, None)

    def _is_unambiguous(self, data: bytes, meaning: m.Message | None, content: Content) -> bool:
        """Whether no other row takes the bytes, and no value is taken for a part of another."""
        row, message = self.read(data)
        if row is None or (row.source.text, row.kind) != (self.row.source.text, self.row.kind):
            return False
        return message == meaning or self._has_a_faulty_field(content)

    def _has_a_faulty_field(self, content: Content) -> bool:
        """Such a field misreads its own text. The sample is kept, for a test to find that."""
        return not all(
            _reads_back(slot, values[slot.name])
            for slots, each in ((self.slots, [content.values]), (self.entry_slots, content.entries))
            for values in each
            for slot in slots
        )

    def read(self, data: bytes) -> tuple[CompiledRow | None, m.Message | ProtocolError | None]:
        """The row that takes the bytes, and what it makes of them."""
        progress, reader = Progress(), self.table.reader
        try:
            frames = filter(bytes.strip, split(self.table.framing, data)[0])
            messages = [reader.read(frame, progress) for frame in frames] + [reader.flush(progress)]
        except ProtocolError as error:
            return progress.row, error
        whole = [each for each in messages if each is not None]
        return (progress.row, next(iter(whole), None)) if len(whole) < 2 else (None, None)

    def another_row_reads(self, frame: bytes) -> bool:
        """Whether the table allows the frame after all, as with a row for any text."""
        text = frame.decode(errors="replace").strip()
        for row in self.table.rows:
            if row is not self.row and not isinstance(row.source, Bad) and "\ufffd" not in text:
                with suppress(ProtocolError):
                    if (spellings := row.match(text)) is not None:
                        read_values(spellings)
                        return True
        return False


class WritableRowSource(RowSource):
    """Only the samples whose message the table can write, with nothing known of the connection."""

    def try_sample(self, choices: Choices) -> Sample | None:
        with suppress(ProtocolError):
            if (sample := super().try_sample(choices)) and sample[1] is not None:
                return self.table.writer.write(sample[1], {}), sample[1]
        return None


def _given(values: Values) -> Values:
    return {name: v.given if isinstance(v, Rounded) else v for name, v in values.items()}


def _meant(values: Values) -> Values:
    return {name: v.meant if isinstance(v, Rounded) else v for name, v in values.items()}


def _reads_back(slot: Slot, value: Any) -> bool:
    if value is None or isinstance(value, Rounded) or not slot.is_read:
        return True
    with suppress(ProtocolError):
        return bool(slot.read(slot.spelling_of(value) or "") == value)
    return False
