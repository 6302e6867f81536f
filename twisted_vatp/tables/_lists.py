"""The two shapes of a user list."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from attrs import Factory, asdict, define

from .._wire.errors import ProtocolError
from .._wire.messages import Message, User, UserList
from ._fields import Field
from ._forms import NO_MATCH, Form, Memory, NoMatch
from ._templates import Lexicon, Template

_MOST_USERS = 500_000


class InlineList(Form):
    """One line: a head, then the entries, each behind a separator, as far as ``limit`` allows."""

    holds_names = True

    def __init__(self, head: str, separator: str, entry: str, limit: float = float("inf")) -> None:
        super().__init__(head, UserList, tail=f"(?P<entries>{separator}.*|)")
        self._separator = separator
        self._entry = Form(separator + entry, User)
        self._limit = limit

    def bind(self, lexicon: Lexicon) -> None:
        super().bind(lexicon)
        self._entry.bind(lexicon)

    def read(self, line: str, memory: Memory) -> Message | NoMatch:
        if not (head := self.template.regex.fullmatch(line)):
            return NO_MATCH
        entries = head["entries"].removesuffix(self._separator)
        template = self._entry.template
        users: list[User] = []
        position = 0
        while position < len(entries):
            if not (entry := template.regex.match(entries, position)):
                raise ProtocolError(f"entry {len(users) + 1} is not like {template.text[1:]}")
            users.append(self._entry.build(template.values(entry)))
            position = entry.end()
        return UserList(tuple(users), **self.template.values(head))

    def write(self, message: UserList) -> str:
        parts = [self.template.write(_counted(message))]
        room = self._limit - len(parts[0]) - len("\n")
        for user in message.users:
            entry = self._entry.write(user)
            room -= len(entry.encode())
            if room < 0:
                break
            parts.append(entry)
        return "".join(parts)


@define
class _Begun:
    count: int | None
    users: list[User] = Factory(list)
    first_index: int | None = None

    def add(self, user: User, index: int | None) -> None:
        if len(self.users) >= _MOST_USERS:
            raise ProtocolError(f"a list of more than {_MOST_USERS} users")
        if not self.users:
            self.first_index = index
        self.users.append(user)


class BlockList(Form):
    """A head line, a line for each user, and an end line or else as many users as the head says.

    Other servers leave out the head and the end, so a user's line alone begins a list too.
    ``fields`` replace the dialect's own within an entry.
    """

    holds_names = True

    def __init__(self, head: str, entry: Form, end: str | None = None, **fields: Field) -> None:
        super().__init__(head, UserList)
        self._entry = entry
        self._end_text = end
        self._fields = fields

    def bind(self, lexicon: Lexicon) -> None:
        super().bind(lexicon)
        self._entry.bind(lexicon.replacing(self._fields))
        self._end = Template(self._end_text, lexicon) if self._end_text else None

    def read(self, line: str, memory: Memory) -> Message | NoMatch | None:
        earlier = None
        if (values := self.template.read(line)) is not None:
            earlier, memory[self] = memory.get(self), _Begun(values["count"])
        elif (values := self._entry.template.read(line)) is not None:
            index = values.pop("index", None)
            begun = memory.setdefault(self, _Begun(None))
            if index is not None and index == begun.first_index:
                earlier, begun = begun, _Begun(None)
                memory[self] = begun
            begun.add(self._entry.build(values), index)
        elif self._end and self._end.read(line) is not None:
            begun = memory.pop(self, _Begun(None))
            return UserList(tuple(begun.users), begun.count)
        else:
            return NO_MATCH
        if not self._end and len(memory[self].users) == memory[self].count:
            return self.finish(memory.pop(self))
        # Without an end line, only the start of the next list shows that one is over.
        return self.finish(earlier) if earlier else None

    def finish(self, begun: _Begun) -> UserList:
        if begun.count is not None and len(begun.users) < begun.count:
            raise ProtocolError(f"the list stops after {len(begun.users)} of {begun.count} users")
        return UserList(tuple(begun.users), begun.count)

    def write(self, message: UserList) -> str:
        lines = [self.template.write(UserList((), len(message.users)))]
        for index, user in enumerate(message.users):
            numbered: Any = SimpleNamespace(index=index, **asdict(user, recurse=False))
            lines.append(self._entry.write(numbered))
        if self._end:
            lines.append(self._end.text)
        return "\n".join(lines)


def _counted(message: UserList) -> UserList:
    return message if message.count is not None else UserList(message.users, len(message.users))
