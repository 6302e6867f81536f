"""The rows of a table, as their author wrote them. Each ties a spelling to a kind of message."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from copy import copy
from typing import Any, get_args

from attrs import fields_dict

from .._protocol.errors import BadTable
from .._protocol.messages import (
    Action,
    Goodbye,
    Message,
    Reason,
    Refusal,
    Role,
    Telemetry,
    UserList,
    WithToken,
)
from ._fields import Field, action_named

_KINDS = [kind for kind in get_args(Message) if kind is not WithToken]
_PRINTF = re.compile(r"(?<![}\w])%[-+]?\d*(?:\.\d+)?l{0,2}[dfisu]|(?<=\w)%\d*\.\d+l?f")
_ENUMS = {"action": Action, "role": Role, "reason": Reason}


class Row:
    """A spelling of ``kind``, which both reads and writes it.

    ``fixed`` holds values that the spelling implies. A tuple there means that it stands for any
    of them. ``fields`` replace the dialect's in this row. ``tail`` is a regular expression for what
    may follow, unread. ``polled`` marks the reading that answers a Poll. The tools blame no server
    for what rests on a row that is ``guessed``.
    """

    writes = True
    is_generated = False
    """Whether the dialect added it, and not the table's author."""
    times_inherited = 0

    def __init__(
        self,
        text: str,
        kind: type[Any] | None,
        /,
        *,
        fields: Mapping[str, Field] | None = None,
        tail: str = "",
        polled: bool = False,
        guessed: bool = False,
        **fixed: object,
    ) -> None:
        self.location = _caller()
        self.text = text
        self.kind = kind
        self.fields = fields or {}
        self.tail = tail
        self.polled = polled
        self.guessed = guessed
        self.fixed = {k: v if isinstance(v, tuple) else (v,) for k, v in fixed.items()}
        if not isinstance(text, str):
            raise self.mistake("a row begins with its spelling, in quotes")
        if kind not in _KINDS and (kind is not None or self.writes):
            raise self.mistake("its second part must be a kind of message, such as Telemetry")
        if polled and kind is not Telemetry:
            raise self.mistake("only a Telemetry row can be polled")
        if "action" in self.fixed:
            try:
                self.fixed["action"] = tuple(map(_as_action, self.fixed["action"]))
            except ValueError as error:
                raise self.mistake(error) from None
        for name, values in self.fixed.items():
            if kind is None or name not in fields_dict(kind):
                raise self.mistake(f"{self.kind_name} has no {name}")
            enum = _ENUMS.get(name)
            if enum and not all(value is None or isinstance(value, enum) for value in values):
                raise self.mistake(f"{name} must be a {enum.__name__}, such as {next(iter(enum))}")
        self.catches_all = kind is Refusal and "reason" not in fixed
        if kind is Goodbye:
            self.fixed.setdefault("reason", (None,))

    @property
    def kind_name(self) -> str:
        return self.kind.__name__ if self.kind else "a line that is passed over"

    def inherited(self) -> Row:
        row = copy(self)
        row.times_inherited += 1
        return row

    def printf_advice(self) -> str | None:
        """What to say if the text has a format of ``printf``, which a row takes literally."""
        if found := _PRINTF.search(self.text):
            return f"{found[0]} is no field; write a name in braces, as in {{speed:.1f}}"
        return None

    def mistake(self, complaint: object) -> BadTable:
        return BadTable(f"in the row {self.text!r}: {complaint}", self.location)


class Seen(Row):
    """A spelling that others use: read, never written. With no kind, it is passed over."""

    writes = False


class Bad(Seen):
    """A request that is wrong in a way that has its own refusal."""

    def __init__(self, text: str, reason: Reason, complaint: str, /, *, tail: str = "") -> None:
        super().__init__(text, Refusal, tail=tail, reason=reason)
        self.reason = reason
        self.complaint = complaint


class Users(Row):
    """A user list, whose entries stand at ``{users}`` and are spelled like ``each``.

    They have ``between`` between them or, if ``{users}`` is alone on its line, a line each. An
    entry that begins or ends with text of its own needs nothing between.
    ``limit`` is the most bytes in the whole message; entries past it are left out.
    """

    def __init__(
        self,
        text: str,
        /,
        *,
        each: str,
        between: str = "",
        limit: int | None = None,
        fields: Mapping[str, Field] | None = None,
        guessed: bool = False,
    ) -> None:
        super().__init__(text, UserList, fields=fields, guessed=guessed)
        self.each = each.rstrip("\r\n")
        if "{name" not in each:  # An entry's user is the one whom it names.
            self.each = re.sub(r"\{user(?=[:}])", "{name", self.each)
        self.between = between.strip("\r\n")
        self.limit = limit
        if text.count("{users}") != 1:
            raise self.mistake("it needs {users} once, where the entries stand")
        if "\n" in self.each or "{" not in self.each:
            raise self.mistake('each must be one line with a field, as in each="{name}"')
        brings_separators = not (self.each.startswith("{") and self.each.endswith("}"))
        if not (self.between or brings_separators or "{users}" in text.splitlines()):
            raise self.mistake('say what is between the entries, as in between=","')


def _as_action(value: object) -> object:
    return action_named(value) if isinstance(value, str) else value


def _caller() -> tuple[str, int]:
    frame: Any = sys._getframe(1)  # noqa: SLF001 (documented, and far cheaper than inspect)
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno
