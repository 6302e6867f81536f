"""Templates: one spelling of a line, which both reads and writes its values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from attrs import frozen

from .._wire.errors import ProtocolError
from ._fields import Field

Values = dict[str, Any]

_HOLE = re.compile(r"\{(\w+)\}")
_OPTIONAL = {"temperature", "timestamp", "name"}


@frozen
class Lexicon:
    """A dialect's fields by name. Unless it is strict, case and doubled spaces do not matter."""

    fields: Mapping[str, Field]
    strict: bool = False

    def replacing(self, fields: Mapping[str, Field]) -> Lexicon:
        return Lexicon({**self.fields, **fields}, self.strict)

    def compile(self, pattern: str) -> re.Pattern[str]:
        if self.strict:
            return re.compile(pattern, re.ASCII)
        return re.compile(pattern.replace(" ", r"[ \t]+"), re.ASCII | re.IGNORECASE)

    def read(self, name: str, text: str) -> Any:
        try:
            return self.fields[name].read(text)
        except ValueError as error:
            raise ProtocolError(f"bad {name}: {error}") from None
        except OverflowError:
            raise ProtocolError(f"bad {name}: out of range") from None

    def write(self, name: str, value: object) -> str:
        """Raises LookupError where another spelling may still fit the value."""
        field = self.fields[name]
        if value is None:
            if field.absent is None:
                raise LookupError(name)
            return field.absent
        try:
            return field.write(value)
        except (ValueError, OverflowError, TypeError, AttributeError) as error:
            raise ProtocolError(f"cannot write the {name}: {error}") from None


class Template:
    """Literal text with ``{field}`` holes. ``tail`` is a pattern for what may follow, unread."""

    def __init__(self, text: str, lexicon: Lexicon, tail: str = "") -> None:
        self.text = text
        self._lexicon = lexicon
        self._parts = _HOLE.split(text)
        self.names = self._parts[1::2]
        pattern = "".join(
            f"(?P<{part}>{lexicon.fields[part].pattern})" if index % 2 else _literal(part)
            for index, part in enumerate(self._parts)
        )
        self.regex = lexicon.compile(pattern + tail)

    def read(self, line: str) -> Values | None:
        match = self.regex.fullmatch(line)
        return self.values(match) if match else None

    def values(self, match: re.Match[str]) -> Values:
        return {name: self._lexicon.read(name, match[name]) for name in self.names}

    def write(self, source: object) -> str:
        parts = self._parts.copy()
        for index in range(1, len(parts), 2):
            parts[index] = self._lexicon.write(parts[index], getattr(source, parts[index]))
        return "".join(parts)


class KeyedTemplate(Template):
    """A head and then ``key={field}`` pairs, which are read in any order among unknown ones."""

    def __init__(self, head: str, pairs: str, lexicon: Lexicon) -> None:
        self._head = Template(head, lexicon)
        super().__init__(head, lexicon, tail=r"(?P<pairs>\s.*|)")
        self._separator = ";" if ";" in pairs else " "
        self._keys = dict(re.findall(r"(\w+)=\{(\w+)\}", pairs))
        self.text = f"{head} {pairs}"
        self.names = [*self.names, *self._keys.values()]

    def values(self, match: re.Match[str]) -> Values:
        # A value runs up to the next key, since other servers put spaces in names.
        _, *found = re.split(r"[\s;](\w+)=", match["pairs"])
        texts = {key.lower(): text for key, text in zip(found[::2], found[1::2], strict=True)}
        values = self._head.values(match)
        for key, name in self._keys.items():
            if key in texts:
                values[name] = self._read_value(name, texts[key].strip(" \t" + self._separator))
            elif name in _OPTIONAL:
                values[name] = None
            else:
                raise ProtocolError(f"{key}= is missing")
        return values

    def _read_value(self, name: str, text: str) -> Any:
        try:
            return self._lexicon.read(name, text)
        except LookupError:
            raise ProtocolError(f"bad {name}: {text[:20]!r}") from None

    def write(self, source: object) -> str:
        pairs = []
        for key, name in self._keys.items():
            value = getattr(source, name)
            if value is not None or self._lexicon.fields[name].absent or name not in _OPTIONAL:
                pairs.append(f"{key}={self._lexicon.write(name, value)}")
        return f"{self._head.write(source)} {self._separator.join(pairs)}"


def _literal(text: str) -> str:
    return re.escape(text).replace("\\ ", " ")
