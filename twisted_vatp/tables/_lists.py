"""User lists: within a line, on the lines of one frame, or with a frame for each line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any

from attrs import evolve, fields_dict

from .._protocol.errors import ProtocolError, Unreadable
from .._protocol.framing import Framing
from .._protocol.messages import Action, Message, User, UserList
from ._compiled import CompiledRow, SpanningRow, Unfinished
from ._fields import Field, Value
from ._json import json_entry
from ._lines import HeaderLines, shape_of_frame, shape_of_line
from ._rows import Users
from ._shapes import Mismatch, Positional, Shape, Values, Wrapper
from ._slots import Scope
from ._syntax import PLACEHOLDER, lines_of
from ._values import Spellings, read_values

USERS = "{users}"

_MOST_USERS = 500_000
_USER_FIELDS = tuple(fields_dict(User))


def compile_list(row: Users, text: str, scope: Scope, framing: Framing) -> ListRow:
    if USERS in text.splitlines() and not row.between:
        return (BlockList if framing.holds_lines else LineList)(row, text, scope, framing)
    if "\n" in text.strip() and not framing.holds_lines:
        raise ValueError("a list with between must be one line, or one block")
    return InlineList(row, text, scope, framing)


def _entry_scope(row: Users, text: str, scope: Scope) -> Scope:
    before, _, after = text.partition(USERS)
    signs = PLACEHOLDER.sub("", row.each) + row.between + (before[-1:] + after[:1]).strip()
    return evolve(scope, kind=User, punctuation=re.sub(r"[\w.]", "", signs))


def user_of(values: Values) -> User:
    return User(*map(values.get, _USER_FIELDS))


def _with_users(scope: Scope, users: Field) -> Scope:
    return evolve(scope, fields={**scope.fields, "users": users})


def _raw_text(pattern: str, example: str) -> Field:
    return Value(str, str, pattern, description="the entries", samples=(example,))


def _total(listed: UserList) -> int:
    return len(listed) if listed.count is None else listed.count


class CountRow(CompiledRow):
    """A list that is only a count."""

    def write(self, message: Any, context: Values) -> str:
        return super().write(UserList((), _total(message)), context)


class ListRow(CompiledRow):
    source: Users

    def __init__(
        self, row: Users, shape: Shape, entry: Shape, between: str, framing: Framing
    ) -> None:
        super().__init__(row, [shape])
        self.entry = entry
        self.slots = [*shape.slots, *entry.slots]
        self.names |= {slot.name for slot in entry.slots}
        self._between = between
        self._framing = framing
        self._other_lines: list[Shape] = []
        """What an entry that begins with a name must not be taken for."""

    def written_shapes(self) -> list[Shape]:
        return [self.shape, self.entry]

    def describe_shape(self) -> str:
        return f"list, {self.entry.name}"

    def write(self, message: Any, context: Values) -> str:
        return self.assemble(message, list(self.entries(message, context)), context)

    def entries(self, message: UserList, context: Values) -> Iterator[str]:
        """The entries one by one, and only as many as fit."""
        if self._framing.room == inf and not self.source.limit:
            return self._spell(message.users)
        return self._fitting(message, context)

    def _fitting(self, message: UserList, context: Values) -> Iterator[str]:
        empty = self.assemble(message, [], context)
        room = self._framing.room - len(empty.encode())
        if self.source.limit:
            room = min(room, self.source.limit - len(self._framing.write(empty)))
        for entry in self._spell(message.users):
            room -= len(entry.encode()) + len(self._between)
            if room < 0:
                return
            yield entry

    def _spell(self, users: Iterable[User]) -> Iterator[str]:
        begins_with_name = self.entry.text.lstrip().startswith("{name")
        others = self._other_lines if begins_with_name else []
        for index, user in enumerate(users):
            entry = self.entry.write(
                {
                    "index": index,
                    "number": index + 1,
                    "name": user.name,
                    "host": user.host,
                    "port": user.port,
                    "role": user.role,
                    "authenticated": user.authenticated,
                }
            )
            if others and any(line.match(entry.strip()) is not None for line in others):
                indent = len(entry) - len(entry.lstrip())
                entry = f"{entry[:indent]}_{entry[indent:]}"
            yield entry

    def assemble(self, message: UserList, entries: list[str], context: Values) -> str:
        text = self._write({"count": self._count(message, entries), **context}, entries)
        if entries and self._framing.pads_with(text.rstrip().encode()[-1:]):
            raise ProtocolError("a name ends as the frame's padding does")
        return text

    def _count(self, message: UserList, entries: list[str]) -> int:
        return _total(message)

    def _write(self, values: Values, entries: list[str]) -> str:
        raise NotImplementedError

    def _read(self, entries: Iterable[Spellings | None], count: int | None) -> UserList:
        users: list[User] = []
        for spellings in entries:
            if spellings is None:
                each = repr(self.source.each)
                raise Unreadable(f"entry {len(users) + 1} is not like {each}", expected=each)
            users.append(user_of(read_values(spellings)))
        return UserList(tuple(users), count)


class InlineList(ListRow):
    """The entries share a line."""

    def __init__(self, row: Users, text: str, scope: Scope, framing: Framing) -> None:
        each, between = row.each, row.between
        before, _, after = text.partition(USERS)
        if between:  # A separator next to {users} goes with the entries.
            self._lead = between if between.strip() and before.endswith(between) else ""
            self._trail = between if between.strip() and after.startswith(between) else ""
            before, after = before.removesuffix(self._lead), after.removeprefix(self._trail)
        else:  # Each entry brings its own separators.
            self._lead, *_, self._trail = PLACEHOLDER.split(each)
            each = each.removeprefix(self._lead).removesuffix(self._trail)
            between = self._trail + self._lead
        entry_scope = _entry_scope(row, text, scope)
        entry: Shape = Positional(each, entry_scope, after=between)
        if between.strip() == "," and before.rstrip().endswith("["):
            entry = json_entry(each, entry_scope, entry) or entry
        lead = r"[ \t]*" + scope.syntax.literal(self._lead.lstrip())
        pattern = f"(?:{lead}.*)?" if self._lead.strip() else ".*"
        scope = _with_users(scope, _raw_text(pattern, self._lead + entry.example(0)))
        shape = shape_of_frame(before + USERS + after, scope, holds_lines=framing.holds_lines)
        super().__init__(row, shape, entry, between, framing)
        self._opening = re.compile(f"(?:{lead})?" if self._lead else "", scope.syntax.flags)

    def build(self, values: dict[str, Any], asked: Action | None) -> UserList:
        text = values["users"].rstrip(" ").removesuffix((self._trail or self._between).strip())
        start = opening.end() if (opening := self._opening.match(text)) else 0
        return self._read(self.entry.match_entries(text, start), values.get("count"))

    def _write(self, values: Values, entries: list[str]) -> str:
        users = self._lead + self._between.join(entries) + self._trail if entries else ""
        return self.shape.write({**values, "users": users})


class _ListOfLines(ListRow):
    """Each entry has a line of its own."""

    shape: HeaderLines

    def __init__(self, row: Users, text: str, scope: Scope, framing: Framing) -> None:
        entry = shape_of_line(row.each, _entry_scope(row, text, scope))
        shape = HeaderLines(text, _with_users(scope, _raw_text(".*", entry.example(0))))
        super().__init__(row, shape, entry, "\r\n" if "\r\n" in text else "\n", framing)
        self.own_lines = [line for line in shape.lines if line.text != USERS]
        self.head = shape.lines[0] if shape.lines[0].text != USERS else None
        self._other_lines = self.own_lines

    def mismatch(self, text: str) -> Mismatch:
        first = lines_of(text)[0]
        if self.head and self.head.match(first) is not None:
            return Mismatch(len(self.head.text), f"a line like {self.own_lines[-1].text!r}")
        shape = self.head or (self.own_lines[0] if self.entry.match(first) is not None else None)
        return (shape or self.entry).mismatch(first)

    def may_begin_with(self, shape: Shape, character: str) -> bool:
        return True

    def _write(self, values: Values, entries: list[str]) -> str:
        users = self._between.join(entries) or None
        lines = self.shape.lines
        return self.shape.join(
            users if line.text == USERS else line.write(values) for line in lines
        )


class _MatchedByTheRow(Wrapper):
    def __init__(self, row: CompiledRow) -> None:
        super().__init__(row.shape)
        self._row = row

    def match(self, text: str) -> Spellings | None:
        return self._row.match(text)


class BlockList(_ListOfLines):
    """All the lines are in one frame."""

    def __init__(self, row: Users, text: str, scope: Scope, framing: Framing) -> None:
        super().__init__(row, text, scope, framing)
        self.match = self._match
        self.shapes = [_MatchedByTheRow(self)]

    def _match(self, text: str) -> Spellings | None:
        first = lines_of(text.partition("\n")[0])[0]
        spellings = self.head.match(first) if self.head else []
        if spellings is None or not (self.own_lines or self.entry.match(first) is not None):
            return None
        lines = lines_of(text)[1 if self.head else 0 :]
        others = self.shape.take([line for line in self.own_lines if line is not self.head], lines)
        users = next(slot for slot in self.shape.slots if slot.name == "users")
        return None if others is None else [*spellings, *others, (users, "\n".join(lines))]

    def build(self, values: dict[str, Any], asked: Action | None) -> UserList:
        return self._read(map(self.entry.match, lines_of(values["users"])), values.get("count"))


class LineList(_ListOfLines, SpanningRow):
    """Each line is a frame. The list ends with its last line, or else with its count.

    Other servers leave out the head and the end, so an entry or the end alone begins a list too.
    """

    ends_when_another_begins = True

    def __init__(self, row: Users, text: str, scope: Scope, framing: Framing) -> None:
        super().__init__(row, text, scope, framing)
        self.end = self.shape.lines[-1] if self.shape.lines[-1].text != USERS else None
        self.earlier_rows: Sequence[CompiledRow] = ()
        # An entry that is all fields could be any line.
        entry = self.entry if PLACEHOLDER.sub("", row.each).strip() else None
        self._first_lines = [line for line in (self.head, entry, self.end) if line]
        self.match = self._match

    def link(self, earlier: Sequence[CompiledRow], later: Sequence[CompiledRow]) -> None:
        super().link(earlier, later)
        self.earlier_rows = earlier
        others = [line for row in (*earlier, *later) for line in row.line_shapes()]
        self._other_lines = [*self.own_lines, *others]

    def line_shapes(self) -> list[Shape]:
        return self.own_lines

    def later_lines(self) -> list[Shape]:
        return [*self.own_lines, self.entry]

    def _match(self, text: str) -> Spellings | None:
        matches = (line.match(text) for line in self._first_lines)
        return next((spellings for spellings in matches if spellings is not None), None)

    def begin(self, text: str) -> Unfinished:
        unfinished = _UnfinishedList(self)
        unfinished.take_as(next(s for s in self._first_lines if s.match(text) is not None), text)
        return unfinished

    def _count(self, message: UserList, entries: list[str]) -> int:
        return len(entries)  # A reader waits for as many lines as the count says.


class _UnfinishedList(Unfinished):
    row: LineList
    survives_errors = True

    def __init__(self, row: LineList) -> None:
        self.row = row
        self._count: int | None = None
        self._users: list[User] = []
        self._first_index: int | None = None

    def take(self, text: str) -> bool:
        row = self.row
        if any(self.take_as(line, text) for line in row.own_lines if line is not row.head):
            return True
        begins_a_list = row.head is not None and row.head.match(text) is not None
        if begins_a_list or any(other.match(text) is not None for other in row.earlier_rows):
            return False
        return self.take_as(row.entry, text)

    def take_as(self, line: Shape, text: str) -> bool:
        if (spellings := line.match(text)) is None:
            return False
        values = read_values(spellings)
        if line is not self.row.entry:
            self._count = values.get("count", self._count)
        elif not self._add(values):
            return False
        has_all = len(self._users) == self._count and line in (self.row.head, self.row.entry)
        self.is_complete = line is self.row.end if self.row.end else has_all
        return True

    def _add(self, values: Values) -> bool:
        index = values.get("index", values.get("number"))
        if not self._users:
            self._first_index = index
        elif index is not None and index == self._first_index:
            return False  # It begins the next list.
        if len(self._users) >= _MOST_USERS:
            raise ProtocolError(f"a list of more than {_MOST_USERS} users")
        self._users.append(user_of(values))
        return True

    def awaited(self) -> list[Shape]:
        return [line for line in self.row.later_lines() if line is not self.row.head]

    def message(self, asked: Action | None) -> Message:
        if not self.is_complete and len(self._users) < (self._count or 0):
            raise ProtocolError(f"the list stops after {len(self._users)} of {self._count} users")
        return UserList(tuple(self._users), self._count)
