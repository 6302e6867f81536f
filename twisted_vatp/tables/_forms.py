"""Forms: the rows of a dialect's table, each tying a spelling to a message."""

from __future__ import annotations

from typing import Any

from attrs import fields_dict

from .._wire.errors import ProtocolError
from .._wire.messages import Message, Reason, Refusal
from ._templates import KeyedTemplate, Lexicon, Template, Values

Memory = dict["Form", Any]
"""What each form has read so far of a message that spans lines, on one connection."""


class NoMatch:
    """The line is another form's."""


NO_MATCH = NoMatch()


class Form:
    """A one-line spelling of ``kind``.

    ``fixed`` holds values that the spelling implies. A tuple there means that it stands for any
    of them, and reads as the first.
    """

    writes = True

    def __init__(self, text: str, kind: type[Any], *, tail: str = "", **fixed: object) -> None:
        self.kind = kind
        self._text = text
        self._tail = tail
        self._fixed = {k: v if isinstance(v, tuple) else (v,) for k, v in fixed.items()}
        self._implied = dict.fromkeys(fields_dict(kind)) | {k: v[0] for k, v in self._fixed.items()}

    def bind(self, lexicon: Lexicon) -> None:
        self.template = Template(self._text, lexicon, self._tail)

    @property
    def holds_names(self) -> bool:
        return not {"name", "user", "password"}.isdisjoint(self.template.names)

    def read(self, line: str, memory: Memory) -> Message | NoMatch | None:
        values = self.template.read(line)
        return NO_MATCH if values is None else self.build(values)

    def build(self, values: Values) -> Any:
        return self.kind(**self._implied | values)

    def finish(self, begun: Any) -> Message:
        """Make a message of what this form has put in a Memory."""
        raise NotImplementedError

    def fits(self, message: object) -> bool:
        return all(getattr(message, name) in values for name, values in self._fixed.items())

    def write(self, message: Any) -> str:
        return self.template.write(message)


class Seen(Form):
    """A spelling that others use: read, never written."""

    writes = False


class Bad(Seen):
    """A spelling that is wrong in a way that has its own reply."""

    def __init__(self, text: str, reason: Reason, complaint: str, *, tail: str) -> None:
        super().__init__(text, Refusal, tail=tail)
        self._error = complaint, reason

    def build(self, values: Values) -> Any:
        raise ProtocolError(*self._error)


class Keyed(Form):
    """A head and then ``key={field}`` pairs."""

    def __init__(self, head: str, pairs: str, kind: type[Any]) -> None:
        super().__init__(head, kind)
        self._pairs = pairs

    def bind(self, lexicon: Lexicon) -> None:
        self.template = KeyedTemplate(self._text, self._pairs, lexicon)


class TwoLines(Form):
    """A message of two lines."""

    def __init__(self, first: str, second: str, kind: type[Any], **fixed: Any) -> None:
        super().__init__(first, kind, **fixed)
        self._second_text = second

    def bind(self, lexicon: Lexicon) -> None:
        super().bind(lexicon)
        self._second = Template(self._second_text, lexicon)

    def read(self, line: str, memory: Memory) -> Message | NoMatch | None:
        if self in memory and (values := self._second.read(line)) is not None:
            return self.finish(memory.pop(self) | values)
        if (values := self.template.read(line)) is None:
            return NO_MATCH
        memory[self] = values
        return None

    def finish(self, begun: Values) -> Message:
        message: Message = self.build(begun)
        return message

    def write(self, message: Any) -> str:
        return f"{self.template.write(message)}\n{self._second.write(message)}"
