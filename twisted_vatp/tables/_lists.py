"""User lists: within a line, on lines of one frame, or with a frame for each line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from attrs import Factory, define, evolve, fields_dict

from .._wire.errors import ProtocolError
from .._wire.messages import Message, User, UserList
from ._fields import Value
from ._forms import NO_MATCH, Form, Memory, NoMatch, lines_of
from ._holes import Lexicon
from ._rows import Users
from ._templates import HOLE, Template, Values, template

SPELLED = "spelled entries"
"""In a context: the entries of the list, if they were spelled beforehand."""

_MOST_USERS = 500_000
_BLANK_USER = dict.fromkeys(fields_dict(User))


class ListForm(Form):
    """The entries have a line each, in the list's one frame."""

    _lead = ""

    is_taken: Callable[[str], bool] = staticmethod(lambda line: False)
    """Whether a line would be read as something else than an entry."""

    def __init__(self, row: Users, text: str, lexicon: Lexicon, holds_lines: bool) -> None:
        signs = re.sub(r"[\w.]", "", HOLE.sub("", row.each) + row.between + _next_to_users(text))
        self._entry = self._make_entry(row, evolve(lexicon, kind=User, punctuation=signs))
        self._between = row.between or ("\r\n" if "\r\n" in text else "\n")
        pattern = f"(?:{lexicon.literal(self._lead)}.*)?" if self._lead else ".*"
        users = Value(str, str, pattern, examples=(self._lead + self._entry.example(0),))
        super().__init__(
            row, text, evolve(lexicon, fields={**lexicon.fields, "users": users}), holds_lines
        )
        self.names |= {hole.name for hole in self._entry.holes}
        self._at = next(at for at, line in enumerate(self.lines) if "{users}" in line.text)
        self._frame = [line for line in self.lines if line.text != "{users}"]

    def _make_entry(self, row: Users, lexicon: Lexicon) -> Template:
        return template(row.each, lexicon)

    def later_lines(self) -> list[Template]:
        return [*self._frame, self._entry]

    def _user(self, values: Values) -> User:
        return User(**_BLANK_USER | {name: values[name] for name in values if name in _BLANK_USER})

    def _bad_entry(self, users: Sequence[User]) -> ProtocolError:
        return ProtocolError(f"entry {len(users) + 1} is not like {self._entry.text}")

    def read(self, text: str, memory: Memory) -> Message | NoMatch | None:
        lines = lines_of(text)
        matches = self.match_lines(self._frame, lines)
        if matches is None or not (self._at or self._frame or self._entry.match(lines[0])):
            return NO_MATCH
        users: list[User] = []
        for line in lines:
            if not (match := self._entry.match(line)):
                raise self._bad_entry(users)
            users.append(self._user(self._entry.values(match)))
        values = {k: v for each, match in matches for k, v in each.values(match).items()}
        return UserList(tuple(users), values.get("count"))

    def values_of(
        self, message: Any, context: Mapping[str, Any], room: float = float("inf")
    ) -> Values:
        """Only as many entries as fit into ``room`` more bytes."""
        entries = context.get(SPELLED) or self.entries(message.users)
        if room < float("inf"):
            entries = self.fitting(entries, room)
        count = len(message.users) if message.count is None else message.count
        return {**context, "count": count, "users": self._between.join(entries)}

    def fitting(self, entries: Iterable[str], room: float) -> Iterator[str]:
        for entry in entries:
            room -= len(entry.encode()) + len(self._between)
            if room < 0:
                return
            yield entry

    def entries(self, users: Sequence[User]) -> Iterator[str]:
        begins_with_name = self._entry.text.startswith("{name")
        for index, user in enumerate(users):
            entry = self._entry.write(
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
            yield "_" + entry if begins_with_name and self.is_taken(entry) else entry

    def write(self, values: Values, last_resort: bool = False) -> str:
        return self.join(
            line.write(values) or None if line.text == "{users}" else line.write(values)
            for line in self.lines
        )


def _next_to_users(text: str) -> str:
    before, _, after = text.partition("{users}")
    return (before[-1:] + after[:1]).strip()


class InlineList(ListForm):
    """The entries share a line. A separator next to ``{users}`` goes with them."""

    def __init__(self, row: Users, text: str, lexicon: Lexicon, holds_lines: bool) -> None:
        before, _, after = text.partition("{users}")
        separator = row.between if row.between.strip() else "\0"
        self._lead = row.between if before.endswith(separator) else ""
        self._trail = row.between if after.startswith(separator) else ""
        text = f"{before.removesuffix(separator)}{{users}}{after.removeprefix(separator)}"
        super().__init__(row, text, lexicon, holds_lines)

    def _make_entry(self, row: Users, lexicon: Lexicon) -> Template:
        return Template(row.each, lexicon, after=row.between)

    def read(self, text: str, memory: Memory) -> Message | NoMatch | None:
        return Form.read(self, text, memory)

    def build(self, values: Values) -> UserList:
        entries = values["users"].removeprefix(self._lead).removesuffix(self._between.strip())
        users: list[User] = []
        position = 0
        while position < len(entries):
            if not (match := self._entry.match(entries, position)):
                raise self._bad_entry(users)
            users.append(self._user(self._entry.values(match)))
            position = match.end
        return UserList(tuple(users), values.get("count"))

    def write(self, values: Values, last_resort: bool = False) -> str:
        if values["users"]:
            values = values | {"users": self._lead + values["users"] + self._trail}
        return Form.write(self, values)


@define
class _Begun:
    count: int | None = None
    users: list[User] = Factory(list)
    first_index: int | None = None


class LineList(ListForm):
    """Each line is a frame. The list ends with its last line, or else with its count.

    Other servers leave out the head and the end, so an entry alone begins a list too.
    """

    def __init__(self, row: Users, text: str, lexicon: Lexicon, holds_lines: bool) -> None:
        super().__init__(row, text, lexicon, holds_lines)
        self._head = self.lines[0] if self._at else None
        self._end = self.lines[-1] if self._at + 1 < len(self.lines) else None
        self._stands_alone = bool(HOLE.sub("", row.each).strip())

    def resume(self, text: str, memory: Memory) -> Message | NoMatch | None:
        for line in self._frame:
            if line is not self._head and (match := line.match(text)):
                begun = memory[self]
                begun.count = line.values(match).get("count", begun.count)
                if line is not self._end:
                    return None
                del memory[self]
                return UserList(tuple(begun.users), begun.count)
        return NO_MATCH

    def read(self, text: str, memory: Memory) -> Message | NoMatch | None:
        earlier = None
        if self._head and (match := self._head.match(text)):
            earlier, memory[self] = memory.get(self), _Begun(self._head.values(match).get("count"))
        elif (self in memory or self._stands_alone) and (match := self._entry.match(text)):
            earlier = self._add(self._entry.values(match), memory)
        elif self._end and (match := self._end.match(text)):
            return UserList((), self._end.values(match).get("count"))
        else:
            return NO_MATCH
        if not self._end and len(memory[self].users) == memory[self].count:
            return self.finish(memory.pop(self))
        # Without an end line, only the start of the next list shows that one is over.
        return self.finish(earlier) if earlier else None

    def _add(self, values: Values, memory: Memory) -> _Begun | None:
        """Return the list before this one, if the entry's number shows that it is over."""
        index = values.get("index", values.get("number"))
        begun, earlier = memory.setdefault(self, _Begun()), None
        if index is not None and index == begun.first_index:
            earlier, begun = begun, _Begun()
            memory[self] = begun
        if len(begun.users) >= _MOST_USERS:
            raise ProtocolError(f"a list of more than {_MOST_USERS} users")
        if not begun.users:
            begun.first_index = index
        begun.users.append(self._user(values))
        return earlier

    def finish(self, begun: _Begun) -> UserList:
        if begun.count is not None and len(begun.users) < begun.count:
            raise ProtocolError(f"the list stops after {len(begun.users)} of {begun.count} users")
        return UserList(tuple(begun.users), begun.count)

    def values_of(
        self, message: Any, context: Mapping[str, Any], room: float = float("inf")
    ) -> Values:
        values = super().values_of(message, context, room)
        # A reader waits for as many lines as the count says.
        return values | {"count": len(values["users"].splitlines())}
