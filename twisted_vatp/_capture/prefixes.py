"""Where a message may begin in a line of a log."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from .._wire.interfaces import Sender

_LONGEST_PREFIX = 300
_TIME = rb"\d\d:\d\d(?::\d\d)?|\d{4}[-/]\d\d[-/]\d\d|\b\d{10,13}\b"
_ADDRESS = re.compile(rb"\d{1,3}(?:\.\d{1,3}){3}:\d{1,5}|\[[0-9a-fA-F:]+\]:\d{1,5}")
_LEVEL = rb"(?:TRACE|DEBUG|INFO|NOTICE|WARN(?:ING)?|ERROR|CRITICAL|FATAL|SEVERE)"
_LOGGED = re.compile(
    rb"\s*(?:[\[(<>]|->|\xe2\x86[\x90\x92]|[CS] ?[:<>]|" + _LEVEL + rb"\b"
    rb"|(?i:[tr]x|in|out|sent|recv|received|client|server)\b\W)"
    rb"|[^|=]{0,24}?(?:" + _TIME + rb"|" + _ADDRESS.pattern + rb")"
)
_TRAFFIC = re.compile(rb"\s*(?:[<>]|[CS] ?[:<>]|(?:\[[^\]]*\] ?)*?\[[^\]]*\b[TR]X\b[^\]]*\])")
_PIECE = re.compile(rb"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\([^()]*\)|[^\s:|>\]'\"]*")
_BETWEEN = re.compile(rb"[\s:|>\]'\"]*")
_AUDIT = re.compile(
    rb"(?:\S+ \[twisted_vatp.audit#info\] )?"
    rb"\[[-\d :]{19}\] \[(\S+)\] \[[^\]]*\] \[([A-Z]{3,4})\] (.*)"
)


class Audited(NamedTuple):
    """A line of our own audit log. With no sender, it is about the connection."""

    address: bytes
    sender: Sender | None
    text: bytes


def audited(line: bytes) -> Audited | None:
    if not (match := _AUDIT.fullmatch(line)):
        return None
    senders: dict[bytes, Sender] = {b"REQ": "client", b"RESP": "server"}
    sender = None if match[3].startswith(b"(") else senders.get(match[2])
    return Audited(match[1], sender, unescaped(match[3]))


def unescaped(text: bytes) -> bytes:
    return re.sub(
        rb"\\(?:[rnt]|x[01][0-9a-f])",
        lambda each: codecs.decode(each[0], "unicode_escape").encode(),
        text,
    )


def is_logged(line: bytes) -> bool:
    """Whether it begins as loggers and transcripts begin their lines."""
    return _LOGGED.match(line) is not None


def is_traffic(line: bytes) -> bool:
    """Whether its prefix says that the rest went over the wire."""
    return _TRAFFIC.match(line) is not None


def is_level(rest: bytes, line: bytes) -> bool:
    """Whether the rest of a line begins with the logger's level, and not with a message."""
    prefix = line[: line.rfind(rest)]
    has_one = re.search(_LEVEL, prefix) or is_traffic(prefix) or not prefix
    return not has_one and re.match(_LEVEL + rb"[\s:]+(?![A-Z\d])", rest) is not None


def address_in(prefix: bytes) -> bytes:
    return match[0] if (match := _ADDRESS.search(prefix)) else b""


def rests(line: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each prefix with what follows it, the shortest first. None ends inside brackets."""
    at = 0
    while at < min(len(line), _LONGEST_PREFIX):
        piece = _PIECE.match(line, at)
        between = piece and _BETWEEN.match(line, piece.end())
        at = max(between.end() if between else 0, at + 1)
        if rest := line[at:].strip():
            if line[at - 1] in b"'\"" and rest[-1] == line[at - 1]:  # a string, as repr writes it
                rest = unescaped(rest[:-1]).strip()
            yield line[:at], rest
