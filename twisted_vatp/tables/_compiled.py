"""Compiled rows: a row with its shape, which turns texts into messages and messages into texts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from attrs import fields_dict

from .._protocol import messages as m
from .._protocol.errors import ProtocolError, Unreadable
from .._protocol.messages import Action, Message, Reason
from .._protocol.readings import names_in
from ._lines import Lines, first_of
from ._ordinary import traits_of
from ._rows import Bad, Row
from ._shapes import Exact, Mismatch, Shape, Values, name_of
from ._slots import ANY_TEXT
from ._syntax import PLACEHOLDER
from ._values import Spellings, read_values

_NEVER_LEFT_OUT = {"speed", "battery", "value"}
_FREE_TEXT = {"name", "user", "password", "users"}


class CompiledRow:
    """A row whose message is one frame. Its ``shapes`` are tried in their order."""

    spans_frames = False

    def __init__(self, row: Row, shapes: list[Shape]) -> None:
        self.source = row
        self.kind = kind = row.kind
        self.shapes = shapes
        self.shape = shape = first_of(
            [each for each in shapes if not (each.is_lenient or isinstance(each, Exact))]
        )
        """What it writes and explains with."""
        self.match = shape.match
        self.slots = shape.slots
        self.names = {slot.name for slot in shape.slots}
        self.shows = {slot.name for slot in shape.slots if slot.is_shown} - {ANY_TEXT, "length"}
        """What it spells of the connection or the time."""
        self.carries_token = (
            "token" in self.shows
            and kind is not None
            and issubclass(kind, m.Request)
            and kind not in m.LOGINS
        )
        self.holds_names = not (row.text.isascii() and self.names.isdisjoint(_FREE_TEXT))
        """Whether its lines are forgiven for not being UTF-8."""
        self.fuller_rows: list[CompiledRow] = []
        """Later JSON rows that are this one with more keys."""
        self._extras = [*dict.fromkeys(slot.name for slot in shape.slots if slot.is_extra)]
        self._attributes = tuple(fields_dict(kind)) if kind else ()
        self._implied: dict[str, Any] = dict.fromkeys(self._attributes)
        self._implied |= {"users": ()} if kind is m.UserList else {}
        self._implied |= {name: values[0] for name, values in row.fixed.items()}
        self._actions: tuple[Any, ...] = row.fixed.get("action", ())
        self._reasons: tuple[Any, ...] = row.fixed.get("reason", ())
        self._is_simple = not (self._extras or self._actions or self.shows or kind is m.Refusal)
        self.is_selective = bool(row.fixed) or kind is m.Command
        """Whether there are messages of its kind that it does not fit."""
        lacking = [
            f"{{{name}}}"
            for name in traits_of(kind).required
            if self.names.isdisjoint({name, "users"}) and name not in row.fixed
        ]
        if kind is m.Telemetry and not (row.fixed or any(slot.is_read for slot in self.slots)):
            lacking.append("{speed}, or another value")
        if lacking:
            advice = filter(None, [row.printf_advice()])
            raise ValueError("; ".join([f"{row.kind_name} needs {lacking[0]}", *advice]))

    def link(self, earlier: Sequence[CompiledRow], later: Sequence[CompiledRow]) -> None:
        """Learn what depends on the other rows of the table."""
        for other in later:
            is_json = (
                self.shape.is_json and other.shape.is_json and not isinstance(other.source, Bad)
            )
            if self.has_the_words_of(other):
                self._actions += other.source.fixed.get("action", ())
                self._reasons += other.source.fixed.get("reason", (Reason.OTHER,))
            elif is_json and self.shape.unknown_keys(other.shape.example(0).strip()):
                self.fuller_rows.append(other)

    def has_the_words_of(self, later: CompiledRow) -> bool:
        """Replies of one kind may have the same words. The first of their rows reads them."""
        is_reply = self.kind is not None and issubclass(self.kind, m.Reply)
        same = self.source.text == later.source.text and self.kind is later.kind
        differs = (is_reply and self.source.fixed != later.source.fixed) or later.source.polled
        return same and later.source.writes and differs

    def line_shapes(self) -> list[Shape]:
        """The shapes that its first frame and any others have."""
        return [self.shape]

    def later_lines(self) -> list[Shape]:
        return self.line_shapes()[1:]

    def written_shapes(self) -> list[Shape]:
        """The shapes of the texts that its author wrote."""
        return [self.shape]

    def describe_shape(self) -> str:
        return (self.shapes[-1] if self.shapes[-1].is_lenient else self.shape).name

    def may_begin_with(self, shape: Shape, character: str) -> bool:
        """Whether a line that begins so is worth a try in one of its shapes."""
        return (shape.initial() or character).lower() == character.lower()

    @cached_property
    def characters(self) -> set[str]:
        """The characters of a typical line, in lower case."""
        return set(self.shape.example(0).lower())

    def mismatch(self, text: str) -> Mismatch:
        """Why ``match`` gave None."""
        return self.line_shapes()[0].mismatch(text)

    def own_texts(self) -> list[str]:
        """The row's text around its fields, and the words of its fields."""
        words = [
            word for slot in self.slots if slot.field.known_values() for word in slot.examples()
        ]
        return [PLACEHOLDER.sub(" ", self.source.text), *words]

    def examples(self) -> Iterator[str]:
        choices = max((len(slot.examples()) for slot in self.shape.slots), default=1)
        return map(self.shape.example, range(choices))

    def build(self, values: dict[str, Any], asked: Action | None) -> Message | None:
        """``asked`` is the action of the last command, for a reply that stands for several."""
        if self.kind is None:
            return None
        own = self._implied | values
        if self._is_simple:
            return self.kind(**own)  # type: ignore[no-any-return]
        token = own.pop("token", None) if "token" in self.shows else None
        if self._extras:
            extras = {name: own.pop(name, None) for name in self._extras}
            own["extras"] = {k: value for k, value in extras.items() if value is not None} or None
        if self._actions and "action" not in values:
            # With no command before it, nothing tells which of its actions a reply is for.
            is_unknown = asked is None and len(self._actions) > 1 and self.kind is not m.Command
            if is_unknown or asked in self._actions:
                own["action"] = asked
        if self.kind is m.Refusal:
            return self._refusal(m.Refusal(**own), asked)
        message: Any = self.kind(**own)
        return m.WithToken(message, token) if self.carries_token else message

    def _refusal(self, refusal: m.Refusal, asked: Action | None) -> m.Refusal:
        if isinstance(self.source, Bad):
            raise ProtocolError(self.source.complaint, self.source.reason)
        reason, action, text = refusal.reason, refusal.action, refusal.text
        if self.source.catches_all:
            explained = m.reason_explained_by(text)
            reason, text = (explained, None) if explained else (Reason.OTHER, text)
        elif command := action or asked:
            reason = m.likeliest_reason(self._reasons, command)
        refusal = m.Refusal(reason, action, text)
        return refusal.answering(action) if action else refusal

    def fits(self, message: object) -> bool:
        if getattr(message, "value", None) is not None and "value" not in (
            *self.names,
            *self.source.fixed,
        ):
            return False
        # A client need not know its role, and a row's role then does no harm.
        return all(
            (value := getattr(message, name)) in values or (name == "role" and value is None)
            for name, values in self.source.fixed.items()
        )

    def distance_from(self, message: m.Telemetry | m.Alert) -> tuple[int, int]:
        """How many of a message's values it would leave out, and how many it would lack."""
        own, given = {*self.names, *self.source.fixed}, {*names_in(message)}
        return len(given - own), len(own - given - self.shows - {ANY_TEXT})

    def write(self, message: Any, context: Values) -> str:
        """``context`` holds what is shown of the connection. Raises CannotSpell."""
        values = {**context, **(message.extras or {})} if self._extras else dict(context)
        for name in self._attributes:
            values[name] = getattr(message, name)
        return self.shape.write(values)


class Unfinished:
    """What has been read of a message that spans frames."""

    row: SpanningRow
    is_complete = False
    survives_errors = False
    """Whether it goes on after a line with a bad value."""

    def take(self, text: str) -> bool:
        """Read a frame, if that goes on with this message. Raises ProtocolError."""
        raise NotImplementedError

    def awaited(self) -> list[Shape]:
        """The shapes that the next frame may have."""
        raise NotImplementedError

    def message(self, asked: Action | None) -> Message | None:
        """The message so far. Raises ProtocolError if more of it is known to be due."""
        raise NotImplementedError

    def missing_line(self) -> Unreadable:
        line = self.awaited()[0]
        expected = f"a line like {line.text}"
        return Unreadable(f"{expected} is missing", expected=expected, field=name_of(line.slots))


class SpanningRow(CompiledRow):
    """A row whose message has a frame for each line. ``match`` is for its first frame."""

    spans_frames = True
    ends_when_another_begins = False
    """Whether an unfinished message of this row counts as whole once the next has begun."""

    def begin(self, text: str) -> Unfinished:
        """Read a frame that ``match`` has taken. Raises ProtocolError."""
        raise NotImplementedError


class LinesRow(SpanningRow):
    def __init__(self, row: Row, shape: Lines) -> None:
        super().__init__(row, [shape])
        self.lines = shape.lines
        self.match = shape.lines[0].match

    def line_shapes(self) -> list[Shape]:
        return self.lines

    def begin(self, text: str) -> Unfinished:
        unfinished = _UnfinishedLines(self)
        unfinished.take(text)
        return unfinished


class _UnfinishedLines(Unfinished):
    row: LinesRow

    def __init__(self, row: LinesRow) -> None:
        self.row = row
        self._next = 0
        self._spellings: Spellings = []
        self._values: dict[str, Any] = {}

    def take(self, text: str) -> bool:
        line = self.row.lines[self._next]
        if (spellings := line.match(text)) is None:
            return False
        self._values = read_values(self._spellings + spellings)
        self._spellings += spellings
        self._next += 1
        self.is_complete = self._next == len(self.row.lines)
        return True

    def awaited(self) -> list[Shape]:
        return [self.row.lines[self._next]]

    def message(self, asked: Action | None) -> Message | None:
        needed = {*traits_of(self.row.kind).required}
        if self.row.kind in (m.Telemetry, m.Command):
            needed |= self.row.names & _NEVER_LEFT_OUT
        if not (self.is_complete or needed <= {*self._values, *self.row.source.fixed}):
            raise self.missing_line()
        return self.row.build(self._values, asked)
