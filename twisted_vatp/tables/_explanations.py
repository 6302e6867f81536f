"""Saying why no row reads a frame. Nothing here quotes the frame, which may hold a password."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._protocol.errors import UnknownType, Unreadable
from ._compiled import CompiledRow, Unfinished
from ._rows import Bad
from ._shapes import Mismatch

_LONGEST_LOOK = 200


def explain(
    text: str, rows: Sequence[CompiledRow], unfinished: list[list[Unfinished]]
) -> tuple[Unreadable, CompiledRow | None]:
    """An error that says where the text stops fitting the nearest row, and that row."""
    rows = [row for row in rows if row.kind and not isinstance(row.source, Bad)]
    awaited = [
        (each.row, line.mismatch(text))
        for candidates in unfinished[-1:]
        for each in candidates
        for line in each.awaited()
        if each.row in rows and line.match(text) is None
    ]
    near = awaited + [(row, row.mismatch(text)) for row in rows]
    if not near:
        return UnknownType("unknown type of message; the table has no row for this side"), None
    words, characters = _words(text), set(text[:_LONGEST_LOOK].lower())

    def rank(candidate: tuple[CompiledRow, Mismatch]) -> tuple[float, ...]:
        row, mismatch = candidate
        return _nearness(row, mismatch, words), candidate in awaited, _overlap(row, characters)

    row, mismatch = max(near, key=rank)
    complaint = f"{_place(mismatch)}expected {mismatch.expected}"
    keywords = dict.fromkeys(_keyword(each.source.text) for each in rows)
    if _keyword(text) in keywords or (row, mismatch) in awaited:
        return Unreadable(complaint, expected=mismatch.expected, field=mismatch.field), row
    known = ", ".join(filter(None, keywords))
    types = f" (the known ones are {known})" if known else ""
    complaint = f"unknown type of message{types}; {complaint}"
    return UnknownType(complaint, expected=mismatch.expected, field=mismatch.field), row


def _nearness(row: CompiledRow, mismatch: Mismatch, words: set[str]) -> int:
    """A row is near if much of its start fits, or if it has many of the text's words."""
    return mismatch.score + sum(map(len, words & _words(row.source.text)))


def _overlap(row: CompiledRow, characters: set[str]) -> float:
    """Among rows that are as near, the one that is made of the same characters is likeliest."""
    return len(characters & row.characters) / len(characters | row.characters)


def _words(text: str) -> set[str]:
    without_fields = re.sub(r"\{\w+[^{}]*\}", " ", text[:_LONGEST_LOOK])
    return set(re.findall(r"[^\W\d_]{2,}", without_fields.lower()))


def _place(mismatch: Mismatch) -> str:
    places = [f"line {mismatch.line + 1}"] if mismatch.line is not None else []
    places += [f"character {mismatch.column + 1}"] if mismatch.column is not None else []
    return f"at {', '.join(places)} " if places else ""


def _keyword(text: str) -> str:
    start = text[:_LONGEST_LOOK].lstrip()
    return re.split(r"[^\w-]|(?<=\D)\d", start, maxsplit=1)[0].upper()
