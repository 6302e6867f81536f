"""A capture's lines, without what terminals and sniffers put around them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._protocol.decoder import LONGEST_REPLY
from ..._protocol.splitter import PREAMBLE
from .remarks import Remarks
from .wrappers import Audited

_ANY_NEWLINE = re.compile(rb"\r*\n|\r(?=[^\r])")
_COLOUR = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|\([A-Z])")
_BANNER = re.compile(
    rb"=~=~=~.*PuTTY log.*|Script (started|done) on .*|Trying \S+\.\.\.|Connected to \S+\."
    rb"|Escape character is .*|Connection (to .* succeeded!|closed by foreign host\.)|Ncat: .*"
)
_DUMP = re.compile(
    rb"\bIP6? \S+ > \S+: "  # tcpdump
    rb"|^[\d:. ]*(?:\[pid +\d+\] )?(?:recv|send|read|write)\w{0,4}\(\d+\S*, .*\) += -?\d"  # strace
    rb"|^\s*(?:0x)?[0-9a-f]{4,8}:?(?:  ?[0-9a-f]{2}|  ?[0-9a-f]{4}){8}"  # a hex dump
)
_DUMP_SHOWS_BY = 200
_TSHARK_RULE = re.compile(rb"={40,}")
_TSHARK_HEAD = re.compile(rb"(Follow|Filter|Node [01]): .*")
_TSHARK_COUNT = re.compile(rb"(\t?)(\d{1,9})")


class Line(NamedTuple):
    number: int
    text: bytes
    ended: bool = True
    address: bytes = b""
    """The connection that a log says it belongs to."""
    is_logged: bool = False
    """Whether it may as well be a logger's own remark."""
    audited: Audited | None = None


def split_lines(chunks: Iterable[bytes], delimiter: bytes) -> Iterator[Line]:
    """Editors change line ends, so any newline stands for a delimiter that is one."""
    is_newline = delimiter in (b"\n", b"\r\n")
    ending = _ANY_NEWLINE if is_newline else re.compile(re.escape(delimiter))
    keep = max(8, len(delimiter))
    begun: list[bytes] = []
    tail, number = b"", 0
    for chunk in chunks:
        *ended, rest = ending.split(tail + chunk)
        for line in ended:
            yield Line(number := number + 1, b"".join([*begun, line]))
            begun = []
        # Only the last bytes can belong to a delimiter, so only they are searched again.
        tail = rest[-keep:]
        if sum(map(len, begun)) <= LONGEST_REPLY:
            begun.append(rest[:-keep])
    last = b"".join([*begun, tail]).rstrip(b"\x1a")
    if last.strip():
        yield Line(number + 1, last.rstrip(b"\r"), ended=last.endswith(b"\r"))


def cleaned(lines: Iterable[Line], remarks: Remarks) -> Iterator[Line]:
    for line in _without_tshark(lines, remarks):
        text = PREAMBLE.sub(b"", line.text, count=1) if line.number == 1 else line.text
        if b"\x1b" in text and (plain := _COLOUR.sub(b"", text)) != text:
            remarks.once("skipping colour codes")
            text = plain
        if line.number <= _DUMP_SHOWS_BY and _DUMP.search(text[:1000]):
            remarks.found_errors = True
            remarks.once(
                "this looks like a dump, which cuts or changes the bytes; use vatp record instead"
            )
        if _BANNER.fullmatch(text.strip()):
            remarks.once("skipping the lines that the terminal program wrote")
        else:
            yield line._replace(text=text)


def _without_tshark(lines: Iterable[Line], remarks: Remarks) -> Iterator[Line]:
    """tshark puts a count before each packet, and a newline after it even in mid-line."""
    following, side, due = False, b"", 0
    held: Line | None = None
    begun: dict[bytes, Line] = {}
    for line in lines:
        rule = _TSHARK_RULE.fullmatch(line.text)
        count = due <= 0 and _TSHARK_COUNT.fullmatch(line.text)  # a packet may begin with digits
        if not following and not (rule and line.number <= 2):
            yield line
        elif rule or count or _TSHARK_HEAD.fullmatch(line.text):
            remarks.once(
                "skipping tshark's header and byte counts; it shows what is not ASCII as dots"
            )
            following = True
            if held and held.text:
                begun[side] = held
            if rule:  # The next stream does not go on with this one's last line.
                yield from (each._replace(ended=False) for each in begun.values())
                begun = {}
            held, side, due = (None, count[1], int(count[2])) if count else (None, side, 0)
        else:
            if held:
                yield held
            due -= len(line.text + b"\r\n")
            start = begun.pop(side, None)
            held = start._replace(text=start.text + line.text) if start else line
    yield from (
        each._replace(ended=False) for each in (*begun.values(), held) if each and each.text
    )
