"""Finding the row that reads a frame. The first row that fits wins."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

from attrs import Factory, define

from .._protocol.errors import ProtocolError, Unreadable
from .._protocol.masking import words_in
from .._protocol.messages import Action, Message
from ._compiled import CompiledRow, SpanningRow, Unfinished
from ._explanations import explain
from ._rows import Bad
from ._shapes import Shape
from ._syntax import trimmed
from ._values import read_values

_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}


@define
class Progress:
    """How far one connection has come in its reading."""

    unfinished: list[list[Unfinished]] = Factory(list)
    """The messages that have begun, oldest first. Each has an entry for every row it may be."""
    asked: Action | None = None
    """The action of the last command, which tells what a reply for several of them means."""
    row: CompiledRow | None = None
    """The row that took the last frame."""


class _Tries(NamedTuple):
    """Some rows with each of their shapes, in the order in which they are tried."""

    ordinary: list[tuple[CompiledRow, Shape]]
    lenient: list[tuple[CompiledRow, Shape]]

    @classmethod
    def of(cls, rows: Iterable[CompiledRow], initial: str | None = None) -> _Tries:
        """With an ``initial``, only those for a line that begins with it."""
        tries = cls([], [])
        for row in rows:
            for shape in row.shapes:
                if initial is None or row.may_begin_with(shape, initial):
                    (tries.lenient if shape.is_lenient else tries.ordinary).append((row, shape))
        return tries


class Reader:
    def __init__(self, rows: Sequence[CompiledRow]) -> None:
        self._rows = rows
        initials = {shape.initial() or "" for row in rows for shape in row.shapes}
        self._by_initial = {
            character: _Tries.of(rows, character)
            for initial in initials
            for character in (initial.lower(), initial.upper())
        }
        self._for_any_initial = _Tries.of(rows, "")
        self._with_names = _Tries.of(row for row in rows if row.holds_names)
        self.own_words = words_in(" ".join(text for row in rows for text in row.own_texts()))

    def read(self, frame: bytes, progress: Progress) -> Message | None:
        """The message that a frame completes, if any. Raises ProtocolError."""
        text, tries = self._decode(frame)
        progress.row = None
        if not text:
            return None
        try:
            message = self._read(text, tries, progress)
            if progress.row is None:
                message = self._read_leniently(text, tries, progress)
        except ProtocolError as error:
            raise self._completed(error, progress.row) from None
        if progress.row is not None:
            return message
        if tries is self._with_names:
            raise ProtocolError("the line is not valid UTF-8")
        raise self._completed(*explain(text, self._rows, progress.unfinished))

    def _completed(self, error: ProtocolError, row: CompiledRow | None) -> ProtocolError:
        """The error, with its nearest row."""
        if row is None or isinstance(row.source, Bad):
            return error
        error = error if isinstance(error, Unreadable) else Unreadable(str(error))
        error.args = (f"{error}, in the row {row.source.text!r}",)
        error.row, error.kind, error.fields = row.source.text, row.kind, row.names
        error.own_words = self.own_words
        return error

    def is_whole(self, frame: bytes) -> bool:
        """Whether a frame is a good message, or one of the lines of one."""
        text, tries = self._decode(frame)
        if not text:
            return True
        with suppress(ProtocolError):
            self._read(text, tries, progress := Progress())
            if progress.row:
                return True
        return any(line.match(text) is not None for row in self._rows for line in row.later_lines())

    def flush(self, progress: Progress) -> Message | None:
        """The message that has begun and has no end marker. Raises ProtocolError."""
        if not progress.unfinished:
            return None
        first, *others = progress.unfinished[-1]
        if any(not isinstance(other.row.source, Bad) for other in others):
            raise first.missing_line()
        message = first.message(progress.asked)
        progress.unfinished.clear()
        progress.row = first.row
        return message

    def _decode(self, frame: bytes) -> tuple[str, _Tries]:
        """A frame's text, and the rows that may read it."""
        try:
            text = trimmed(frame.decode())
        except UnicodeDecodeError:
            # This goes byte by byte, since one user list may hold names in both encodings.
            text = trimmed(frame.decode(errors="surrogateescape").translate(_STRAY_BYTES))
            return text, self._with_names
        return text, self._by_initial.get(text[:1], self._for_any_initial)

    def _read(self, text: str, tries: _Tries, progress: Progress) -> Message | None:
        """This leaves ``progress.row`` at None if no row takes the text."""
        if progress.unfinished:
            for candidates in progress.unfinished[::-1]:
                if going_on := self._continue(candidates, text, progress):
                    candidates[:] = going_on
                    return self._if_complete(candidates, progress)
        for row, shape in tries.ordinary:
            progress.row = row
            if row.spans_frames:
                if row.match(text) is not None:
                    rows = [each for each, _ in tries.ordinary]
                    return self._begin(text, rows[rows.index(row) :], progress)
            elif (values := shape.read(text)) is not None:
                for fuller in row.fuller_rows:
                    if (more := fuller.match(text)) is not None and _knows_more(fuller, row, text):
                        progress.row = row = fuller
                        values = read_values(more)
                return row.build(values, progress.asked)
        progress.row = None
        return None

    def _read_leniently(self, text: str, tries: _Tries, progress: Progress) -> Message | None:
        """Try again at a text that no row has taken. It must not fit two kinds of message."""
        matches = [(row, shape.match(text)) for row, shape in tries.lenient]
        fits = [(row, spellings) for row, spellings in matches if spellings is not None]
        if len({row.kind for row, _ in fits}) != 1:
            return None
        progress.row, spellings = fits[0]
        return progress.row.build(read_values(spellings), progress.asked)

    def _continue(
        self, candidates: list[Unfinished], text: str, progress: Progress
    ) -> list[Unfinished]:
        going_on: list[Unfinished] = []
        for candidate in candidates:
            try:
                if candidate.take(text):
                    going_on.append(candidate)
            except ProtocolError:
                if not going_on:
                    progress.row = candidate.row
                    if not candidate.survives_errors:
                        progress.unfinished.remove(candidates)
                    raise
        return going_on

    def _begin(self, text: str, rows: Sequence[CompiledRow], progress: Progress) -> Message | None:
        """Begin a message of the first row, or of any later one that has the same first line."""
        first, *others = (
            cast(SpanningRow, row)
            for row in rows
            if row.spans_frames and row.match(text) is not None
        )
        candidates = [first.begin(text)]
        for other in others:
            with suppress(ProtocolError):
                candidates.append(other.begin(text))
        earlier = [each for each in progress.unfinished if each[0].row is first]
        progress.unfinished = [each for each in progress.unfinished if each not in earlier]
        progress.unfinished.append(candidates)
        message = self._if_complete(candidates, progress)
        if message is None and earlier and first.ends_when_another_begins:
            return earlier[0][0].message(progress.asked)
        return message

    def _if_complete(self, candidates: list[Unfinished], progress: Progress) -> Message | None:
        first = candidates[0]
        progress.row = first.row
        if not first.is_complete:
            candidates[:] = [each for each in candidates if not each.is_complete]
            return None
        progress.unfinished.remove(candidates)
        return first.message(progress.asked)


def _knows_more(fuller: CompiledRow, row: CompiledRow, text: str) -> bool:
    return fuller.shape.unknown_keys(text) < row.shape.unknown_keys(text)
