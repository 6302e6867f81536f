"""Finding the row that writes a message: its own, or else the nearest that the table has."""

from __future__ import annotations

from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeGuard

from attrs import evolve

from .._protocol import messages as m
from .._protocol.errors import ProtocolError, Unsupported, shown_as
from .._protocol.framing import Framing
from .._protocol.messages import Message, Reason, Refusal
from ._compiled import CompiledRow
from ._lists import ListRow
from ._ordinary import traits_of
from ._shapes import Values
from ._slots import UNKNOWN, CannotSpell

SUCCESSES = tuple({type(reply) for reply in m.SUCCESS.values()})
_BROADER_REASONS = {
    Reason.EMPTY_BATTERY: Reason.LOW_BATTERY,
    Reason.BAD_TOKEN: Reason.NOT_ADMIN,
    Reason.BAD_LOGIN: Reason.NOT_ADMIN,
    Reason.UNKNOWN_ACTION: Reason.MALFORMED,
    Reason.MISSING_NAME: Reason.MALFORMED,
    Reason.TOO_LONG: Reason.MALFORMED,
}


@shown_as(Unsupported)
class NoRow(Unsupported):
    """No row can write a message. ``nearest`` is the first that tried, with why it failed."""

    def __init__(self, message: Message, nearest: tuple[CompiledRow, CannotSpell] | None) -> None:
        why = f": {nearest[1]}, in the row {nearest[0].source.text!r}" if nearest else ""
        super().__init__(f"this dialect has no words for {message!r}{why}")
        self.nearest = nearest


class Writer:
    def __init__(
        self,
        rows: Sequence[CompiledRow],
        silent: Collection[type | None],
        framing: Framing,
        limit: float,
    ) -> None:
        self._silent = silent
        self._framing = framing
        self._limit = limit
        written = [row for row in rows if row.source.writes]
        self.catch_alls = [row for row in written if row.source.catches_all]
        self.polled = [row for row in written if row.source.polled]
        self.shows = {name for row in rows for name in row.shows}
        self._by_kind: dict[type | None, list[CompiledRow]] = {}
        for row in sorted(written, key=_precedence):
            if not row.source.catches_all:
                self._by_kind.setdefault(row.kind, []).append(row)

    def has_own_row(self, message: Message) -> bool:
        return any(row.fits(message) for row in self._by_kind.get(type(message), ()))

    def write(self, message: Message, context: Values, *, polled: bool = False) -> bytes:
        """``polled`` says that the message is the reply to a Poll. Raises ProtocolError."""
        nearest = None
        own = self._by_kind.get(type(message), ())
        if polled and type(message) is m.Telemetry:
            own = [*self.polled, *own]
        if len(own) > 1 and _may_fit_only_some_rows(message):
            own = sorted(own, key=lambda row: row.distance_from(message))
        for row in own:
            try:
                if not row.is_selective or row.fits(message):
                    return self._write(row, message, context)
            except CannotSpell as error:
                nearest = nearest or (row, error)
        if isinstance(message, m.WithToken):
            context = {**context, "token": message.token}
        for row, said in self._other_ways(message):
            with suppress(CannotSpell):
                return self._write(row, said, context)
        raise NoRow(message, nearest)

    def write_in_steps(self, message: m.UserList, context: Values) -> Generator[None, None, bytes]:
        """As ``write``, but it yields after each entry."""
        match self._by_kind.get(m.UserList):
            case [ListRow() as row]:
                with suppress(CannotSpell):  # Writing it whole says what is wrong.
                    entries = []
                    for entry in row.entries(message, context):
                        entries.append(entry)
                        yield
                    return self._framing.write(row.assemble(message, entries, context))
        return self.write(message, context)

    def _other_ways(self, message: Any) -> Iterator[tuple[CompiledRow, Message]]:
        """Rows, each with what it would say, from the most exact to the least."""
        kind = type(message)
        if kind is m.WithToken:
            yield from (way for way in self._rows_for(message.request) if way[0].carries_token)
        for said in self._broader(message):
            yield from self._rows_for(said)
        if kind is Refusal:
            said = evolve(message, text=message.text or m.EXPLANATIONS[message.reason])
            yield from ((row, said) for row in self.catch_alls if row.fits(said))
        if lacking := [n for n in traits_of(kind).may_be_unknown if getattr(message, n) is None]:
            yield from self._rows_for(evolve(message, **dict.fromkeys(lacking, UNKNOWN)))

    def _rows_for(self, message: Message) -> Iterator[tuple[CompiledRow, Message]]:
        return ((row, message) for row in self._by_kind.get(type(message), ()) if row.fits(message))

    def _broader(self, message: Message) -> Iterator[Message]:
        """The messages that say less, and nothing that is wrong."""
        match message:
            case Refusal(reason) if self.catch_alls and reason in _BROADER_REASONS:
                yield evolve(message, reason=_BROADER_REASONS[reason])
            case m.LoggedIn(m.Role.OBSERVER) if self.catch_alls:
                yield m.Watching(m.Role.OBSERVER)
            case m.Goodbye(Reason()):
                return  # It is no reply, so an OK would be wrong.
        if isinstance(message, SUCCESSES) and type(message) not in self._silent:
            yield m.Done()

    def _write(self, row: CompiledRow, message: Message, context: Values) -> bytes:
        text = row.write(message, context)
        try:
            data = self._framing.write(text)
        except ProtocolError:
            if len(text.encode()) > self._framing.room and (shorter := _shortened(message)):
                return self._write(row, shorter, context)
            raise
        if len(data) > self._limit:
            raise ProtocolError(f"the line would be over {self._limit} bytes")
        return data


def _may_fit_only_some_rows(message: Message) -> TypeGuard[m.Telemetry | m.Alert]:
    if isinstance(message, m.Telemetry):
        return message.speed is None or message.battery is None
    return isinstance(message, m.Alert)


def _precedence(row: CompiledRow) -> tuple[bool, int, bool]:
    """An extension's rows come first. Then a row that implies values is more exact than others."""
    return row.source.polled, row.source.times_inherited, not row.source.fixed


def _shortened(message: Message) -> Message | None:
    """The message with less of its free text, for a frame of a fixed size."""
    match message:
        case Refusal(text=str(text)) | m.Alert(text=str(text)) if len(text) > 1:
            return evolve(message, text=text[: len(text) * 3 // 4])
        case m.Greeted(str(name)) if len(name) > 1:
            return m.Greeted(name[:-1])
    return None
