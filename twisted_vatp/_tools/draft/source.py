"""A draft as Python source that loads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from textwrap import wrap
from typing import Any, cast

from ..._protocol import messages as m
from ..._protocol.interfaces import IDialect
from ..._support.text import escape
from .entry import Entry
from .table import DraftTable
from .template import python

UNSURE = "UNSURE"

_ORDINARY = {"timestamp": "unix_time()"}
_FILE = "<draft>"
_WIDTH = 100
_LONGEST_SHOWN = 160
_INDENT = " " * 8

_Line = tuple[str, Entry | None]


def write_source(name: str, table: DraftTable) -> tuple[str, IDialect]:
    """A row that the table refuses becomes a comment. Raises ValueError if none can be kept."""
    while True:
        lines = list(_lines(name, table))
        source = "".join(f"{text}\n" for text, _ in lines)
        if not isinstance(result := _load(source), Exception):
            return source, result
        rows = [each for each in (*table.requests, *table.replies) if not each.is_a_comment]
        location = getattr(result, "location", None)
        entry = lines[location[1] - 1][1] if location else None
        if entry not in rows and not rows:
            raise ValueError("no framing of a table fits its messages")
        entry = entry if entry and entry in rows else _culprit(name, table, rows)
        complaint = str(result).removeprefix(f"in the row {entry.text!r}: ")
        table.set_aside(entry, f"The table does not load with this row: {complaint}.")
        if any(
            each.kind is entry.kind and f"{each.text!r} reads its" in complaint for each in rows
        ):
            table.forget(entry)


def _load(source: str) -> IDialect | Exception:
    namespace: dict[str, Any] = {}
    try:
        exec(compile(source, _FILE, "exec"), namespace)
    except Exception as error:  # The rows are made from any text at all.
        return error
    return cast(IDialect, namespace["dialect"])


def _culprit(name: str, table: DraftTable, rows: list[Entry]) -> Entry:
    """The row without which the table loads, or else the last one."""
    for entry in reversed(rows):
        entry.is_a_comment = True
        result = _load("\n".join(text for text, _ in _lines(name, table)))
        entry.is_a_comment = False
        if not isinstance(result, Exception):
            return entry
    return rows[-1]


def _lines(name: str, table: DraftTable) -> Iterator[_Line]:
    replies = table.all_replies()
    rows = [each for each in (*table.requests, *replies) if not each.is_a_comment]
    texts = "".join(each.source({}) for each in rows)
    fields = _shared_fields(rows) | {k: v for k, v in table.fields.items() if f"{{{k}}}" in texts}
    head = [
        *_comment(f"vatp drafted this table from a recording. Look at each {UNSURE}."),
        *_comment("When a row is right, delete its guessed=True."),
        *(line for each in table.lacks() for line in _comment(f"{each[0].upper()}{each[1:]}.")),
        "from twisted_vatp import *",
        "from twisted_vatp.tables import *",
        "",
        "dialect = Dialect(",
        f"    {python(name)},",
        "    draft=True,  # Delete this once the table has all that your protocol has.",
        *(f"    {each}" for each in _options(table, fields)),
    ]
    yield from ((each, None) for each in head)
    for side, entries in (("requests", table.requests), ("replies", replies)):
        yield f"    {side}=[", None
        for entry in entries:
            yield from ((_INDENT + each, entry) for each in _row(table, entry, fields))
        yield "    ],", None
    yield ")", None


def _shared_fields(entries: list[Entry]) -> dict[str, str]:
    """For each name, the field that most rows want."""
    wanted = Counter(pair for each in entries for pair in each.fields.items())
    return dict(reversed([pair for pair, _ in wanted.most_common()]))


def _options(table: DraftTable, fields: dict[str, str]) -> Iterator[str]:
    asking, answering = (table.framings[side] for side in ("client", "server"))
    if not (asking.framing.has_an_end and answering.framing.has_an_end):
        why = "some messages came with no end. If that is a bug, mend it and write Delimiter(...)."
        yield from _comment(f"{UNSURE}: {why}", _WIDTH - 4)
    framings = {"request_framing": asking.source, "reply_framing": answering.source}
    if asking.source == answering.source:
        framings = {"framing": asking.source}
    yield from (f"{key}={each}," for key, each in framings.items() if each != r'Delimiter("\n")')
    has_steps = all(not e.is_a_comment for e in table.requests if e.kind in (m.Step, m.Hello))
    if rules := [f"{k}={v}" for k, v in table.rules.items() if has_steps or k != "before_login"]:
        yield f"rules=Rules({', '.join(rules)}),"
    if own := sorted(pair for pair in fields.items() if pair not in _ORDINARY.items()):
        yield "fields={"
        yield from (f'    "{key}": {each},' for key, each in own)
        yield "},"


def _row(table: DraftTable, entry: Entry, fields: dict[str, str]) -> Iterator[str]:
    width = _WIDTH - len(_INDENT)
    if entry.seen is None:
        yield f"# {UNSURE}: no such line was seen. Our server needs one, so this is made up."
    elif entry.doubt or entry.remark:
        seen = table.known.masked(entry.seen)
        yield f"# {UNSURE}: {seen[:_LONGEST_SHOWN]!r}"
        yield from _comment(table.known.masked(f"{entry.doubt} {entry.remark}".strip()), width)
    own = {name: field for name, field in entry.fields.items() if fields.get(name) != field}
    source = entry.source(own)
    yield f"# {table.known.masked(source)}" if entry.is_a_comment else source


def _comment(text: str, width: int = _WIDTH) -> list[str]:
    return wrap(escape(text), width, initial_indent="# ", subsequent_indent="# ")
