"""Detecting which other protocol an unreadable line belongs to."""

from __future__ import annotations

import re
from contextlib import suppress

from .interfaces import IDialect, Sender, reader_of
from .registry import bundled_dialects, loaded_dialects

_OTHER_PROTOCOLS = {
    re.compile(rb"\x16\x03"): "the start of TLS",
    re.compile(rb"[A-Z]+ /\S* HTTP/1\."): "HTTP",
}


def looks_like(dialect: IDialect, line: bytes, sender: Sender) -> str | None:
    """Name the other protocol or dialect that the line could belong to, if there is one."""
    for pattern, what in _OTHER_PROTOCOLS.items():
        if pattern.match(line):
            return what
    others = [each for each in (*bundled_dialects(), *loaded_dialects()) if each is not dialect]
    names = [other.name for other in others if reads(other, line, sender)]
    return f"the dialect {' or '.join(names)}" if names else None


def reads(dialect: IDialect, line: bytes, sender: Sender) -> bool:
    """Whether the line is a whole message in the dialect."""
    with suppress(Exception):  # A plugin may fail in any way.
        codec = reader_of(dialect, sender)
        return codec.decode(line) is not None or codec.flush() is not None
    return False
