"""Text from outside: reading it however it was saved, and showing it safely."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

MASK = "***"
"""What is shown in place of a password or a token."""

_RUN = re.compile(rb"(.{1,100}?)\1{19,}", re.DOTALL)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # UTF-32's mark begins with UTF-16's, so it is tried first.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: None,
}


def escape(text: str) -> str:
    """The text with every character that could move a cursor or hide itself spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def blank_out(text: str, also: str = "") -> str:
    """The text with ``_`` for each unprintable character, and for each of ``also``."""
    return "".join(c if c.isprintable() and c not in also else "_" for c in text)


def show(data: bytes) -> str:
    """A message's bytes as one line of harmless text."""
    return escape(data.decode(errors="backslashreplace"))


def as_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A file's chunks without a byte-order mark, and recoded if they are UTF-16 or UTF-32."""
    chunks = iter(chunks)
    head = b""
    while len(head) < 4 and (chunk := next(chunks, None)) is not None:
        head += chunk
    mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
    encoding = _MARKS[mark] if mark else _unmarked_utf16(head)
    rest = chain([head.removeprefix(mark)], chunks)
    if encoding is None:
        return rest
    return (text.encode() for text in codecs.iterdecode(rest, encoding, errors="replace"))


def _unmarked_utf16(head: bytes) -> str | None:
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def quote(data: bytes, most: int = 400) -> str:
    """Bytes exactly, as in a Python literal, with a long run counted or else left out."""
    if len(data) <= most:
        return repr(data)[1:]
    parts, at = [], 0
    for run in _RUN.finditer(data, 0, 100_000):
        parts += [quote(data[at : run.start()], most)] if run.start() > at else []
        parts.append(f"{quote(run[1])} * {len(run[0]) // len(run[1])}")
        at = run.end()
    if parts and at < len(data):
        parts.append(quote(data[at:], most))
    if parts and len(counted := " + ".join(parts)) <= 2 * most:
        return counted
    return f"{quote(data[: most // 2])} … {quote(data[-most // 2 :])} ({len(data)} bytes)"
