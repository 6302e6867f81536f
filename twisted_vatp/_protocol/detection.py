"""Detecting which other protocol an unreadable line belongs to."""

from __future__ import annotations

import re

from .decoder import read_alone
from .interfaces import IDialect, Sender
from .registry import bundled_dialects, loaded_dialects

_LONGEST_TRIED = 256
_OTHER_PROTOCOLS = {
    re.compile(rb"\x16\x03"): "the start of TLS",
    re.compile(rb"[A-Z]+ /\S* HTTP/1\."): "HTTP",
}


def looks_like(dialect: IDialect, line: bytes, sender: Sender) -> str | None:
    """Name the other protocol or dialect that the line could belong to, if there is one."""
    for pattern, what in _OTHER_PROTOCOLS.items():
        if pattern.match(line):
            return what
    if len(line) > _LONGEST_TRIED:  # A hint is not worth much work.
        return None
    others = [each for each in (*bundled_dialects(), *loaded_dialects()) if each is not dialect]
    names = [other.name for other in others if read_alone(other, sender, line) is not None]
    return f"the dialect {' or '.join(names)}" if names else None
