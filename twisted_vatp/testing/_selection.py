"""Where samples come from: the rows of a table, or the writer of a codec by hand."""

from __future__ import annotations

from functools import lru_cache

from .._protocol.interfaces import IDialect, Sender
from ..tables._dialect import tables_of
from ..tables._rows import Bad
from ..tables._table import Table
from ._codec_source import codec_sources
from ._damage import DamagingRowSource
from ._row_source import WritableRowSource
from ._source import Damage, Source

Kinds = type | tuple[type, ...] | None


def sources(
    dialect: IDialect, sender: Sender, kind: Kinds = None, *, lenient: bool = False
) -> list[Source]:
    """Those that can give a sample. Raises ValueError if there is none."""
    _require_a_sender(sender)
    if table := tables_of(dialect).get(sender):
        found = _row_sources(table, lenient)
    else:
        found = codec_sources(dialect, sender)
    return _of_kind(dialect, sender, found, kind)


def writable_messages(dialect: IDialect, sender: Sender, kind: Kinds) -> list[Source]:
    """Sources whose messages the sender's codec can write. Raises ValueError if there is none."""
    _require_a_sender(sender)
    if table := tables_of(dialect).get(sender):
        rows = [row for row in table.rows if row.source.writes]
        found: list[Source] = [WritableRowSource(table, row) for row in rows]
    else:
        found = codec_sources(dialect, sender)
    return _of_kind(dialect, sender, [source for source in found if source.simplest], kind)


def _require_a_sender(sender: object) -> None:
    if sender not in ("client", "server"):
        raise ValueError('the sender is "client" or "server"')


@lru_cache(maxsize=64)
def _row_sources(table: Table, lenient: bool) -> list[Source]:
    rows = [row for row in table.rows if not isinstance(row.source, Bad)]
    right = [row for row in rows if lenient or row.source.writes or row.kind is None]
    each = [DamagingRowSource(table, row, lenient=lenient) for row in right]
    return [source for source in each if source.simplest]


def _of_kind(dialect: IDialect, sender: Sender, found: list[Source], kind: Kinds) -> list[Source]:
    wanted = kind if isinstance(kind, tuple) else () if kind is None else (kind,)
    if not all(isinstance(each, type) for each in wanted):
        raise TypeError("kind is a class of message, such as Telemetry, or a tuple of them")
    known = dict.fromkeys(source.kind for source in found)
    who = f"a {sender} of {dialect.name}"
    for lacking in (each for each in wanted if each not in known):
        names = ", ".join(each.__name__ for each in known if each is not type(None))
        raise ValueError(f"{who} sends no {lacking.__name__}; it sends {names or 'nothing'}")
    if not found:
        raise ValueError(f"{who} sends nothing")
    return [source for source in found if not wanted or source.kind in wanted]


def damages(dialect: IDialect, sender: Sender, kind: Kinds) -> list[tuple[Damage, bytes]]:
    """Each way to break a line, with its simplest result. Raises ValueError if there is none."""
    found: dict[bytes, tuple[Damage, bytes]] = {}
    for source in sources(dialect, sender, kind):
        for damage, line in source.refused_lines:
            found.setdefault(
                line, (damage._replace(note=f"in a {source.kind.__name__}, {damage.note}"), line)
            )
    if not found:
        raise ValueError(f"{dialect.name} refuses nothing that we can make of such a line")
    return [*found.values()]
