"""Saying what broke a law: the message in words, its bytes, and the rows that were used."""

from __future__ import annotations

from contextlib import suppress

from .._protocol import messages as m
from .._protocol.data import in_words
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import IDialect, Sender
from .._protocol.splitter import split
from .._support.text import quote
from ..tables._dialect import tables_of
from ..tables._reader import Progress


def sender_of(message: m.Message) -> Sender:
    return "client" if isinstance(message, m.Request) else "server"


def describe(case: object) -> str:
    """Messages, frames and lists of them, in words. The laws' passwords are made up, and shown."""
    if isinstance(case, bytes):
        return quote(case)
    if isinstance(case, list | tuple):
        return ", then ".join(describe(each) for each in case if each is not None) or "nothing"
    return in_words(case, masked=False) if isinstance(case, m.Message) else str(case)


def written(dialect: IDialect, message: m.Message, data: bytes) -> str:
    """What a message was written as, and by which row."""
    table, bare = tables_of(dialect).get(sender_of(message)), m.bare(message)
    rows = [row for row in table.rows if row.kind is type(bare)] if table else []
    row = next((row.source.text for row in rows if row.source.writes and row.fits(bare)), None)
    return f"{describe(message)} is written {quote(data)}" + (f" by the row {row!r}" if row else "")


def read(dialect: IDialect, message: m.Message, data: bytes) -> str:
    """What bytes were read as, and by which row."""
    progress = Progress()
    if table := tables_of(dialect).get(sender_of(message)):
        with suppress(ProtocolError):
            for frame in filter(bytes.strip, split(table.framing, data)[0]):
                table.reader.read(frame, progress)
    reader = f"the row {progress.row.source.text!r}" if progress.row else "the codec"
    return f"{reader} reads that as {describe(message)}"
