"""Forms: rows that are ready to read and write the frames of one dialect."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from attrs import fields_dict

from .._wire.errors import ProtocolError
from .._wire.messages import (
    LOGINS,
    Command,
    Hello,
    Login,
    Message,
    Reason,
    Refusal,
    Request,
    Telemetry,
    TokenLogin,
    UserList,
    WithToken,
    reason_explained_by,
)
from ._holes import Lexicon
from ._matching import Match
from ._rows import Bad, Row
from ._templates import Template, Values, template

Memory = dict["Form", Any]
"""What each form has read so far of a message that spans frames, on one connection."""

PADDING = " \t\r\n\0\ufeff"

_REQUIRED: dict[type | None, tuple[str, ...]] = {
    Telemetry: ("speed", "battery"),
    Login: ("password",),
    TokenLogin: ("token",),
    Command: ("action",),
    UserList: ("count",),
    Hello: ("name",),
}


class NoMatch:
    """The frame is another form's."""


NO_MATCH = NoMatch()


class Form:
    """A message in one frame. After its first line, the others may come in any order."""

    def __init__(self, row: Row, text: str, lexicon: Lexicon, holds_lines: bool) -> None:
        self.row = row
        self.kind = row.kind
        self._holds_lines = holds_lines
        pieces = re.split(r"((?:\r?\n)+)", text)
        self._newlines = ["", *pieces[1::2]]
        self._trailer = self._newlines.pop() if len(pieces) > 1 and not pieces[-1] else ""
        lines = pieces[::2][: len(self._newlines)]
        self.lines = [
            template(line, lexicon, row.tail if at == len(lines) - 1 else "")
            for at, line in enumerate(lines)
        ]
        holes = [hole for line in self.lines for hole in line.holes]
        self.names = {hole.name for hole in holes}
        self.shows = {hole.name for hole in holes if not hole.held and not hole.extra}
        """The fields that it spells although the message does not hold them."""
        self._extras = [hole.name for hole in holes if hole.extra]
        self._own = tuple(fields_dict(self.kind)) if self.kind else ()
        self._implied = dict.fromkeys(self._own) | {k: v[0] for k, v in row.fixed.items()}
        if self.kind is UserList:
            self._implied["users"] = ()
        self._foreign = self.names - self._implied.keys()
        self.carries_token = (
            "token" in self.shows
            and self.kind is not None
            and issubclass(self.kind, Request)
            and self.kind not in LOGINS
        )
        self.holds_names = not (
            text.isascii() and self.names.isdisjoint({"name", "user", "password", "users"})
        )
        for name in _REQUIRED.get(self.kind, ()):
            if self.names.isdisjoint({name, "users"}) and name not in row.fixed:
                raise ValueError(f"{row.kind_name} needs {{{name}}}")

    def resume(self, text: str, memory: Memory) -> Message | NoMatch | None:
        """Read a frame that only continues what is in the memory."""
        return NO_MATCH

    def finish(self, begun: Any) -> Message | None:
        """Make a message of what this form has put in a Memory."""
        raise NotImplementedError

    def read(self, text: str, memory: Memory) -> Message | NoMatch | None:
        if not self._holds_lines:
            match = self.lines[0].match(text)
            return self.build(self.lines[0].values(match)) if match else NO_MATCH
        if not self.lines[0].match(text.partition("\n")[0].strip(PADDING)):
            return NO_MATCH
        lines = lines_of(text)
        matches = self.match_lines(self.lines, lines)
        if matches is None:
            return NO_MATCH
        return self.build({k: v for each, match in matches for k, v in each.values(match).items()})

    @staticmethod
    def match_lines(
        templates: list[Template], lines: list[str]
    ) -> list[tuple[Template, Match]] | None:
        """Each template with its line, which is taken out of ``lines``."""
        matches = []
        for place, each in enumerate(templates):
            for at, line in enumerate(lines if place else lines[:1]):
                if match := each.match(line):
                    matches.append((each, match))
                    del lines[at]
                    break
            else:
                if not (place and each.optional):
                    return None
        return matches

    def build(self, values: Values) -> Message | None:
        if isinstance(self.row, Bad):
            raise ProtocolError(self.row.complaint, self.row.reason)
        if self.kind is None:
            return None
        own = self._implied | values
        for name in self._foreign:
            own.pop(name, None)
        if self._extras:
            extras = {name: values[name] for name in self._extras if values.get(name) is not None}
            own["extras"] = extras or None
        if self.row.catches_all:
            own["reason"] = reason_explained_by(own["text"])
            own |= {"text": None} if own["reason"] else {"reason": Reason.OTHER}
        message = self.kind(**own)
        if isinstance(message, Refusal) and message.action:
            return message.answering(message.action)
        return WithToken(message, values.get("token")) if self.carries_token else message

    def later_lines(self) -> list[Template]:
        return self.lines[1:]

    def fits(self, message: object) -> bool:
        # A client need not know its role, and a row's role then does no harm.
        return all(
            (value := getattr(message, name)) in values or (name == "role" and value is None)
            for name, values in self.row.fixed.items()
        )

    def values_of(self, message: Any, context: Mapping[str, Any]) -> Values:
        values = {**context, **(message.extras or {})} if self._extras else dict(context)
        for name in self._own:
            values[name] = getattr(message, name)
        return values

    def write(self, values: Values, last_resort: bool = False) -> str:
        if len(self.lines) == 1:
            return self.lines[0].write(values, last_resort) + self._trailer
        return self.join(
            None
            if at and self._holds_lines and line.is_left_out(values)
            else line.write(values, last_resort)
            for at, line in enumerate(self.lines)
        )

    def join(self, lines: Iterator[str | None]) -> str:
        """The lines with the row's newlines. A blank line stays where one after it is left out."""
        text, newline = "", ""
        for before, line in zip(self._newlines, lines, strict=True):
            newline = max(newline, before, key=len)
            if line is not None:
                text, newline = text + newline * bool(text) + line, ""
        return text + (newline if newline.count("\n") > 1 and not self._trailer else self._trailer)

    def examples(self) -> Iterator[str]:
        choices = max((len(hole.examples) for line in self.lines for hole in line.holes), default=1)
        for choice in range(choices):
            yield self.join(line.example(choice) for line in self.lines)


class Lines(Form):
    """A message with a frame for each of its lines, which come in their order."""

    def read(self, text: str, memory: Memory) -> Message | NoMatch | None:
        if not (match := self.lines[0].match(text)):
            return NO_MATCH
        memory[self] = 1, self.lines[0].values(match)
        return None

    def resume(self, text: str, memory: Memory) -> Message | NoMatch | None:
        at, values = memory[self]
        if not (match := self.lines[at].match(text)):
            return NO_MATCH
        del memory[self]
        values |= self.lines[at].values(match)
        if at + 1 == len(self.lines):
            return self.build(values)
        memory[self] = at + 1, values
        return None

    def finish(self, begun: tuple[int, Values]) -> Message | None:
        at, values = begun
        if any(
            name not in values and name not in self.row.fixed
            for name in _REQUIRED.get(self.kind, ())
        ):
            raise ProtocolError(f"a line like {self.lines[at].text} is missing")
        return self.build(values)


def lines_of(text: str) -> list[str]:
    return [line for each in text.split("\n") if (line := each.strip(PADDING))]
