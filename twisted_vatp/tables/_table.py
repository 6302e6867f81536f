"""A dialect made from two tables of forms, and the codec that reads one and writes the other."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from twisted.plugin import IPlugin
from zope.interface import implementer

from .._wire.errors import ProtocolError, Unsupported
from .._wire.interfaces import ICodec, IDialect, Rules
from .._wire.messages import Accepted, Action, Command, Message, Refusal
from ._fields import Field
from ._forms import Bad, Form, Memory, NoMatch
from ._templates import Lexicon

LINE_LIMIT = 2048
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_PADDING = " \t\r\n\0\ufeff"


class Table:
    """What one side may say. The first form that fits wins, in reading and in writing."""

    def __init__(
        self, forms: Sequence[Form], lexicon: Lexicon, limit: float, ignored: str | None = None
    ) -> None:
        self._forms = forms
        self._limit = limit
        self._ignored = re.compile(ignored) if ignored else None
        self._writers: dict[type, list[Form]] = {}
        for form in forms:
            form.bind(lexicon)
            if form.writes:
                self._writers.setdefault(form.kind, []).append(form)
        # Driving is the hot path, and has few lines. None of them holds a secret.
        commands = [Command(action) for action in Action] if Command in self._writers else []
        self._commands = {self._write(command)[:-1]: command for command in commands}
        self._write_outcome = lru_cache(maxsize=256)(self._write)

    def read(self, line: bytes, memory: Memory) -> Message | None:
        if command := self._commands.get(bytes(line)):
            return command
        try:
            text = line.decode().strip(_PADDING)
        except UnicodeDecodeError:
            return self._read_windows_1252(line, memory)
        if not text:
            return None
        for form in self._forms:
            if not isinstance(message := form.read(text, memory), NoMatch):
                return message
        if self._ignored and self._ignored.fullmatch(text):
            return None
        raise ProtocolError(self._complaint(text))

    def _read_windows_1252(self, line: bytes, memory: Memory) -> Message | None:
        """Only names, and the passwords beside them, are forgiven for not being UTF-8."""
        # Byte by byte, since one user list may hold names in both encodings.
        text = line.decode(errors="surrogateescape").translate(_STRAY_BYTES).strip(_PADDING)
        for form in self._forms:
            if form.holds_names and not isinstance(message := form.read(text, memory), NoMatch):
                return message
        raise ProtocolError("the line is not valid UTF-8")

    def _complaint(self, text: str) -> str:
        """What was expected. It never quotes the line, which may hold a password."""
        spellings = [form.template.text for form in self._forms if not isinstance(form, Bad)]
        if near := [each for each in spellings if _keyword(each) == _keyword(text)]:
            return "expected " + " or ".join(near[:3])
        known = dict.fromkeys(filter(None, map(_keyword, spellings)))
        return "unknown type of message; expected one of " + ", ".join(known)

    def write(self, message: Message) -> bytes:
        if isinstance(message, (Accepted, Refusal)):
            return self._write_outcome(message)
        return self._write(message)

    def _write(self, message: Message) -> bytes:
        for form in self._writers.get(type(message), ()):
            if form.fits(message):
                try:
                    data = (form.write(message) + "\n").encode()
                except LookupError:
                    continue
                if len(data) > self._limit:
                    raise ProtocolError(f"the line would be over {self._limit} bytes")
                return data
        raise Unsupported(f"this dialect has no words for {message!r}")


def _keyword(text: str) -> str:
    return re.split(r"[^A-Za-z_-]", text, maxsplit=1)[0].upper()


@implementer(ICodec)
class TableCodec:
    __slots__ = ("_memory", "_reads", "_writes")

    def __init__(self, reads: Table, writes: Table) -> None:
        self._reads = reads
        self._writes = writes
        self._memory: Memory = {}

    def decode(self, line: bytes) -> Message | None:
        message = self._reads.read(line, self._memory)
        if isinstance(message, Refusal) and message.action:
            return message.answering(message.action)
        return message

    def flush(self) -> Message | None:
        if not self._memory:
            return None
        form, begun = next(reversed(self._memory.items()))
        message = form.finish(begun)
        self._memory.clear()
        return message

    def encode(self, message: Message) -> bytes:
        return self._writes.write(message)


@implementer(IPlugin, IDialect)
class TableDialect:
    """One of the bundled dialects.

    ``request_fields`` replace ``fields`` in requests. ``ignored`` is a pattern for the lines from
    a server that readers pass over.
    """

    delimiter = b"\n"
    max_line_length = LINE_LIMIT

    def __init__(
        self,
        name: str,
        description: str,
        *,
        rules: Rules,
        fields: Mapping[str, Field],
        requests: Sequence[Form],
        replies: Sequence[Form],
        request_fields: Mapping[str, Field] | None = None,
        strict: bool = False,
        ignored: str | None = None,
    ) -> None:
        self.name = name
        self.description = description
        self.rules = rules
        lexicon = Lexicon(fields, strict)
        self._requests = Table(requests, lexicon.replacing(request_fields or {}), LINE_LIMIT)
        self._replies = Table(replies, lexicon, float("inf"), ignored)

    def server_codec(self) -> ICodec:
        return TableCodec(reads=self._requests, writes=self._replies)

    def client_codec(self) -> ICodec:
        return TableCodec(reads=self._replies, writes=self._requests)

    def __repr__(self) -> str:
        return f"<dialect {self.name}>"
