"""What one side may say. The first row that fits wins, in reading and in writing."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import takewhile
from typing import Any

from attrs import evolve

from .._wire.errors import ProtocolError, UnknownType, Unsupported
from .._wire.framing import Delimiter, Framing, NoTerminator, split
from .._wire.length import Length
from .._wire.messages import (
    EXPLANATIONS,
    SUCCESS,
    Accepted,
    Action,
    Command,
    Done,
    Goodbye,
    Greeted,
    LoggedIn,
    Message,
    Reason,
    Refusal,
    Role,
    Telemetry,
    UserList,
    Watching,
    Welcome,
    WithToken,
)
from ._forms import PADDING, Form, Lines, Memory, NoMatch, lines_of
from ._holes import Lexicon
from ._lists import InlineList, LineList, ListForm
from ._rows import Bad, Row, Users
from ._templates import HOLE

Context = Mapping[str, Any]
"""What a row may show of its connection: the user and the token."""

_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_SUCCESSES = tuple({type(reply) for reply in SUCCESS.values()})
_STEADY = {Accepted, Refusal, Command, LoggedIn, Watching, Welcome}  # few, and said again and again
_NEXT_OF_KIN = {
    Reason.EMPTY_BATTERY: [Reason.LOW_BATTERY],
    Reason.BAD_TOKEN: [Reason.NOT_ADMIN],
    Reason.BAD_LOGIN: [Reason.NOT_ADMIN],
    Reason.UNKNOWN_ACTION: [Reason.MALFORMED],
    Reason.MISSING_NAME: [Reason.MALFORMED],
    Reason.TOO_LONG: [Reason.MALFORMED],
}


class Table:
    def __init__(
        self, rows: Sequence[Row], lexicon: Lexicon, framing: Framing, limit: float
    ) -> None:
        self.framing = framing
        self._limit = limit
        self.silences = {row.kind for row in rows if not row.text and row.writes}
        """The replies that the table says are never sent."""
        rows = [row for row in rows if row.text or row.tail]
        self.forms = [self._form(row, lexicon) for row in rows]
        if isinstance(framing, NoTerminator):
            self.framing = framing.knowing(self._starts(), self._is_whole)
        if self.framing.holds_lines or isinstance(framing, NoTerminator):
            marks = tuple(mark.decode(errors="replace") for mark in self.framing.marks)
            self.forms = [self._form(row, evolve(lexicon, marks=marks)) for row in rows]
        self._lines_only = isinstance(framing, Delimiter) and not framing.holds_lines
        self.catch_alls = [form for form in self.forms if form.row.writes and form.row.catches_all]
        self._writers: dict[type | None, list[Form]] = {}
        for form in sorted(self.forms, key=lambda form: not form.row.fixed):
            if form.row.writes and not form.row.catches_all:
                self._writers.setdefault(form.kind, []).append(form)
        self.shows = {name for form in self.forms for name in form.shows} - {"...", "length"}
        # The usual row for a reading is tried without the search for other ways to say it.
        first = next(iter(self._writers.get(Telemetry, ())), None)
        self._reading_form = first if first and not first.row.fixed else None
        self._commands: dict[bytes, Command] = {}
        self._write_steadily = lru_cache(maxsize=256)(lambda message: self._write(message, {}))

    def _form(self, row: Row, lexicon: Lexicon) -> Form:
        text, holds_lines = row.text, self.framing.holds_lines
        hole = self.framing.hole if isinstance(self.framing, Length) else None
        if not holds_lines:
            text = re.sub(r"\r?\n\Z", "", text, count=1)  # C programmers end a line with it
        elif isinstance(self.framing, Delimiter):
            text = text.removesuffix(self.framing.ending.decode(errors="replace"))
        lexicon = evolve(lexicon, fields={**lexicon.fields, **row.fields}, kind=row.kind)
        try:
            if hole:
                text = re.sub(r"\{length(:\w*)?\}", hole, text)
            elif "{length" in text and "length" in dict(HOLE.findall(text)):
                raise ValueError("{length} needs a Length framing whose header has another field")
            if not isinstance(row, Users):
                spans_frames = "\n" in text.strip() and not holds_lines
                return (Lines if spans_frames else Form)(row, text, lexicon, holds_lines)
            if row.between:
                if "\n" in text.strip() and not holds_lines:
                    raise ValueError("a list with between must be one line, or one block")
                return InlineList(row, text, lexicon, holds_lines)
            form = (ListForm if holds_lines else LineList)(row, text, lexicon, holds_lines)
        except (ValueError, re.error) as error:
            raise row.mistake(error) from None
        form.is_taken = lambda line: self._is_taken(line, form)
        return form

    def _starts(self) -> Iterator[str]:
        for form in self.forms:
            for line in form.lines[:1]:
                literal = HOLE.split(line.text)[0].rstrip()
                if literal or not line.holes or line.holes[0].name != "action":
                    yield literal
                else:
                    yield from line.holes[0].examples

    def _is_whole(self, frame: bytes) -> bool:
        with suppress(ProtocolError):
            self.read(frame, {})
            return True
        text = frame.decode(errors="replace").strip(PADDING)
        return any(line.match(text) for form in self.forms for line in form.later_lines())

    def _is_taken(self, line: str, by_others_than: Form) -> bool:
        """Whether a user's name could pass for another message, or for the end of the list."""
        rivals = [by_others_than] if self.framing.holds_lines else self.forms
        return any(
            each.match(line) for form in rivals for each in form.lines if each.text != "{users}"
        )

    def read(self, frame: bytes, memory: Memory) -> Message | None:
        # Driving is the hot path, and has few lines. None of them holds a secret.
        if self._commands and not memory and (command := self._commands.get(bytes(frame))):
            return command
        return self.find(frame, memory)[1]

    def remember_commands(self) -> None:
        for command in map(Command, Action):
            with suppress(ProtocolError):
                frames, _ = split(self.framing, self.write(command, {}))
                if len(frames) == 1 and self.read(frames[0], {}) == command:
                    self._commands[frames[0]] = command

    def find(self, frame: bytes, memory: Memory) -> tuple[Form | None, Message | None]:
        """The form that reads a frame, and the message that this completes."""
        forms = self.forms
        try:
            text = frame.decode().strip(PADDING)
        except UnicodeDecodeError:
            # Only names, and the passwords beside them, are forgiven for not being UTF-8.
            # Byte by byte, since one user list may hold names in both encodings.
            text = frame.decode(errors="surrogateescape").translate(_STRAY_BYTES).strip(PADDING)
            forms = [form for form in forms if form.holds_names]
        if not text:
            return None, None
        for form in tuple(memory) if memory else ():
            if not isinstance(message := form.resume(text, memory), NoMatch):
                return form, message
        for form in forms:
            if not isinstance(message := form.read(text, memory), NoMatch):
                return form, message
        raise (
            self._complaint(text)
            if forms is self.forms
            else ProtocolError("the line is not valid UTF-8")
        )

    def _complaint(self, text: str) -> ProtocolError:
        """What was expected. It never quotes the line, which may hold a password."""
        forms = [form for form in self.forms if form.kind and not isinstance(form.row, Bad)]
        first, keyword = lines_of(text)[0], _keyword(text)
        if near := [form for form in forms if _keyword(form.row.text) == keyword]:
            near.sort(key=lambda form: -_common_length(form.row.text, text))
            if self.framing.holds_lines and (begun := [f for f in near if f.lines[0].match(first)]):
                rests = (" / ".join(line.text for line in form.lines[1:]) for form in begun)
                return ProtocolError(
                    f"after {begun[0].lines[0].text}, expected " + " or ".join(rests)
                )
            spellings = dict.fromkeys(form.row.text.splitlines()[0] for form in near)
            return ProtocolError("expected " + " or ".join(list(spellings)[:3]))
        known = dict.fromkeys(filter(None, (_keyword(form.row.text) for form in forms)))
        return UnknownType("unknown type of message; expected one of " + ", ".join(known))

    def has_own_row(self, message: Message) -> bool:
        return any(form.fits(message) for form in self._writers.get(type(message), ()))

    def write(self, message: Message, context: Context) -> bytes:
        kind = type(message)
        if (
            kind in _STEADY
            and not self.shows
            and (kind is not LoggedIn or not getattr(message, "token", None))
        ):
            return self._write_steadily(message)
        if kind is Telemetry and (form := self._reading_form):
            try:
                return self.frame(form.write(form.values_of(message, context)))
            except LookupError:
                pass
        return self._write(message, context)

    def _write(self, message: Message, context: Context) -> bytes:
        for form, said, last_resort in self._ways_to_say(message):
            if isinstance(message, WithToken):
                context = {**context, "token": message.token}
            with suppress(LookupError):
                return self._write_form(form, said, context, last_resort)
        raise Unsupported(f"this dialect has no words for {message!r}")

    def _ways_to_say(self, message: Message) -> Iterator[tuple[Form, Message, bool]]:
        """From the most exact to the least."""
        if isinstance(message, WithToken):
            yield from (way for way in self._ways_to_say(message.request) if way[0].carries_token)
            return
        wordings = [message]
        if isinstance(message, Refusal) and self.catch_alls:
            wordings += [
                evolve(message, reason=kin) for kin in _NEXT_OF_KIN.get(message.reason, ())
            ]
        if isinstance(message, LoggedIn) and message.role is Role.OBSERVER and self.catch_alls:
            wordings.append(Watching(Role.OBSERVER))
        farewell = isinstance(message, Goodbye) and message.reason
        if isinstance(message, _SUCCESSES) and type(message) not in self.silences and not farewell:
            wordings.append(Done())
        for said in wordings:
            yield from ((f, said, False) for f in self._writers.get(type(said), ()) if f.fits(said))
        if isinstance(message, Refusal):
            said = evolve(message, text=message.text or EXPLANATIONS[message.reason])
            yield from ((form, said, False) for form in self.catch_alls if form.fits(said))
        if isinstance(message, Accepted):
            yield from (
                (f, message, True) for f in self._writers.get(Accepted, ()) if f.fits(message)
            )

    def _write_form(
        self, form: Form, message: Message, context: Context, last_resort: bool
    ) -> bytes:
        if isinstance(form, ListForm) and isinstance(message, UserList):
            values = form.values_of(message, context, self._room_for_users(form, message, context))
        else:
            if isinstance(message, UserList) and message.count is None:
                message = evolve(message, count=len(message))
            values = form.values_of(message, context)
        text = form.write(values, last_resort)
        excess = len(text.encode()) - self.framing.room
        if excess > 0 and (cut := _shortened(message)) != message:
            return self._write_form(form, cut, context, last_resort)
        data = self.frame(text)
        if isinstance(form, ListForm) and self.framing.pads_with(text.rstrip().encode()[-1:]):
            raise ProtocolError("a name ends as the frame's padding does")
        if len(data) > self._limit:
            raise ProtocolError(f"the line would be over {self._limit} bytes")
        return data

    def entries(self, message: UserList) -> Iterator[str]:
        """A list's entries one by one, no more than could be written."""
        forms = self._writers.get(UserList, ())
        if len(forms) == 1 and isinstance(form := forms[0], ListForm):
            room = self._room_for_users(form, message, {})
            yield from form.fitting(form.entries(message.users), room)

    def _room_for_users(self, form: ListForm, message: UserList, context: Context) -> float:
        empty = form.write(form.values_of(message, context, room=0))
        limit = form.row.limit if isinstance(form.row, Users) else None
        room = self.framing.room - len(empty.encode())
        return min(room, limit - len(self.frame(empty))) if limit else room

    def frame(self, text: str) -> bytes:
        """A message's text as it goes on the wire."""
        data = text.encode()
        if self._lines_only:
            if "\n" not in text:
                return self.framing.wrap(data)
            return b"".join(map(self.framing.wrap, re.split(rb"\r?\n", data)))
        wrapped = self.framing.wrap(data)
        frames, rest = split(self.framing, wrapped)
        if rest or len(frames) != (1 if self.framing.holds_lines else len(lines_of(text))):
            raise ProtocolError("cannot write it: it is too long, or holds what ends a message")
        return wrapped


def _keyword(text: str) -> str:
    return re.split(r"[^\w-]|(?<=\D)\d", text[:100], maxsplit=1, flags=re.ASCII)[0].upper()


def _common_length(first: str, second: str) -> int:
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))))


def _shortened(message: Message) -> Message:
    """With less of its free text, for a frame of a fixed size."""
    if isinstance(message, Refusal) and message.text and len(message.text) > 1:
        return evolve(message, text=message.text[: len(message.text) * 3 // 4])
    if isinstance(message, Greeted) and message.name and len(message.name) > 1:
        return Greeted(message.name[:-1])
    return message
