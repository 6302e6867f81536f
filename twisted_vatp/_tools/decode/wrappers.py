"""Lines that hold the wire's bytes in a known way: our audit log, JSON, and Python's literals."""

from __future__ import annotations

import ast
import json
import re
import warnings
from contextlib import suppress
from typing import NamedTuple

from ..._protocol.interfaces import Sender

_AUDIT = re.compile(rb"\[[-\d :]{19}\] \[(\S+)\] \[[^\]]*\] \[([A-Z]{3,4})\] (.*)")
_SENDERS: dict[bytes, Sender] = {b"REQ": "client", b"RESP": "server"}
_LITERAL = re.compile(rb"""(?<![\w\\])b?(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\s*$""")
_LONGEST_SEARCHED = 20_000


class Audited(NamedTuple):
    """A line of our own audit log. With no sender, it is about the connection."""

    address: bytes
    sender: Sender | None
    text: bytes


def audited(line: bytes) -> Audited | None:
    if not (match := _AUDIT.search(line)):
        return None
    sender = None if match[3].startswith(b"(") else _SENDERS.get(match[2])
    text = re.sub(
        rb"\\(?:[rnt]|x[01][0-9a-f])",
        lambda each: each[0].decode("unicode_escape").encode(),
        match[3],
    )
    return Audited(match[1], sender, text)


def literal(line: bytes) -> tuple[bytes, bytes] | None:
    """What stands before a packet that ``repr`` has written, and the packet.

    Text in quotes is taken for a packet only if it has a line end.
    """
    if len(line) < _LONGEST_SEARCHED and (match := _LITERAL.search(line)):
        with suppress(ValueError, SyntaxError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = ast.literal_eval(match[0].decode())
            if isinstance(value, bytes) or "\n" in value:
                return line[: match.start() + 1], value if isinstance(
                    value, bytes
                ) else value.encode()
    return None


def texts_in_json(line: bytes) -> list[bytes]:
    """The texts in a record of a JSON log, the longest first."""
    if (record := line.lstrip(b"\x1e")).startswith(b"{"):
        with suppress(ValueError, RecursionError):
            texts = [each for each in json.loads(record).values() if isinstance(each, str)]
            return sorted((each.encode() for each in texts), key=len, reverse=True)
    return []
