"""Ways to break one row's lines, each in one place. A line counts only if our reader refuses it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

from .._protocol.errors import ProtocolError
from .._protocol.splitter import split
from ..tables._checksums import Checked
from ..tables._fields import Text
from ..tables._numbers import Number
from ..tables._reader import Progress
from ..tables._slots import Slot, Verbatim
from ._choices import Choices
from ._row_source import RowSource
from ._source import Damage

NO_NUMBERS = ["nan", "inf", "abc", "1.2.3"]
# Tables refuse more, such as a speed of 100,000, which no parser need mind.
OUT_OF_RANGE = {"speed": [-1], "battery": [-1, 101], "heading": [-1, 361], "port": [65536]}

_MARK = "\x01"
_BAD_BYTE = "\x02"  # It stands for a byte that is no UTF-8, until the line has its framing.

Edit = Callable[[str], str]


class DamagingRowSource(RowSource):
    """A row's valid lines, and its damaged ones."""

    def damages(self) -> Iterator[Damage]:
        return _damages_of(self)


def _damages_of(source: RowSource) -> Iterator[Damage]:
    slots = [slot for slot in (*source.slots, *source.entry_slots) if slot.is_read]
    counts = [slot for slot in source.row.shape.slots if slot.name == "count" and slot not in slots]
    for slot in (*counts, *slots):
        for what, respell, edit in _of_a_slot(slot):
            yield Damage(f"{slot} {what}", partial(_broken, source, slot, respell, edit))
    yield Damage("it has an extra part", partial(_broken, source, None, str, _with_an_extra_part))
    if isinstance(source.row.shape, Checked):
        for what, spelling in (("wrong", None), ("missing", "")):
            yield Damage(f"its checksum is {what}", partial(_badly_signed, source, spelling))


def _of_a_slot(slot: Slot) -> Iterator[tuple[str, Edit, Edit]]:
    """What is wrong, how the slot's text changes, and how the line does; ``str`` keeps it."""
    yield "is missing", lambda _: _MARK, _without_the_part
    yield "and all after it are missing", lambda _: _MARK, _cut_at_the_part
    yield "is empty", lambda _: "", str
    yield "is not UTF-8", lambda own: own[:1] + _BAD_BYTE + own[1:], str
    if isinstance(field := slot.field, Text):
        if field.pattern:
            yield "is too short for its pattern", lambda own: own[:-1], str
            yield "has a character too many", lambda own: own + own[-1:], str
            yield (
                "does not fit its pattern",
                lambda own: ("a" if own.isdigit() else "~") * len(own),
                str,
            )
        return
    yield "has a letter after it", lambda own: own + "X", str
    if not field.is_numeric():
        yield "is an unknown word", lambda _: "WRONG", str
        yield "is cut short", lambda own: own[:-1], str
        return
    wrong = {f"is {each}": each for each in NO_NUMBERS}
    if isinstance(field, Number):
        for value in OUT_OF_RANGE.get(slot.name, ()):
            digits = f"{value / min(1, field.unit) if value > 0 else value:.{field.decimals or 0}f}"
            wrong[f"is out of its range, at {digits}"] = digits
    for what, spelling in wrong.items():
        yield what, partial(_instead, spelling), str


def _instead(spelling: str, own: str) -> str:
    return spelling


def _without_the_part(text: str) -> str:
    """Take out the mark with its key and one separator, so that ``a=1 b=MARK`` becomes ``a=1``."""
    part = rf'(?:"[^"]*": ?|(?<![\w.])[A-Za-z][\w-]*=)?"?{_MARK}"?'
    return re.sub(rf"{part}[^\w\s}}\]]|[^\w{{\[\n]?{part}", "", text, count=1)


def _cut_at_the_part(text: str) -> str:
    """End the line before the mark, so that ``T|1:MARK:3`` becomes ``T|1``."""
    start = text.partition(_MARK)[0]
    shorter = re.sub(r"\W(?:[A-Za-z][\w-]*=)?$", "", start)
    return start if re.fullmatch(r"\W*\w*", shorter) else shorter  # The type keeps its sign.


def _with_an_extra_part(text: str) -> str:
    line = text.rstrip("\r\n")
    return line + "".join(re.findall(r"[,;:| ]", line)[-1:] or " ") + "1" + text[len(line) :]


def _broken(
    source: RowSource, slot: Slot | None, respell: Edit, edit: Edit, choices: Choices
) -> bytes | None:
    content = source.choose(choices, entries=1)
    content.tail = ""
    if slot:
        values = content.entries[0] if slot in source.entry_slots else content.values
        value = values.get(slot.name)
        own = slot.spelling_of(getattr(value, "given", value)) or slot.examples()[0]
        values[slot.name] = Verbatim(respell(own))
    data = source.write(content, edit)
    if data and source.table.framing.typed:
        data = data.replace(_BAD_BYTE.encode(), b"\xff")
    elif data:  # A binary length may hold that byte too.
        frames = split(source.table.framing, data)[0]
        data = b"".join(
            source.table.framing.wrap(f.replace(_BAD_BYTE.encode(), b"\xff")) for f in frames
        )
    return _refused_frame(source, data)


def _badly_signed(source: RowSource, spelling: str | None, choices: Choices) -> bytes | None:
    shape = source.row.shape
    assert isinstance(shape, Checked)
    rests: list[str] = []

    def keep(rest: str) -> str:
        rests.append(rest)
        return rest

    source.write(source.choose(choices, entries=1), keep)
    for rest in rests:
        right = shape.checksum_of(rest)
        wrong = right[:-1] + ("1" if right.endswith("0") else "0")
        line = shape.sign(rest, wrong if spelling is None else spelling)
        return _refused_frame(source, source.table.framing.wrap(line.encode()))
    return None


def _refused_frame(source: RowSource, data: bytes | None) -> bytes | None:
    """The frame that is refused, both within its message and alone."""
    if data and isinstance(source.read(data)[1], ProtocolError):
        try:
            frames = split(source.table.framing, data)[0]
        except ProtocolError:
            return None
        for frame in frames:
            try:
                source.table.reader.read(frame, Progress())
            except ProtocolError:
                return None if source.another_row_reads(frame) else frame
    return None
