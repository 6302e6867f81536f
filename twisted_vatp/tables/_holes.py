"""A ``{field}`` at one place in one row: what it matches there, and what is safe to write."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from attrs import evolve, fields_dict, frozen

from .._wire.errors import ProtocolError
from .._wire.messages import Accepted, Telemetry, User, UserList
from ._fields import Field, Label, Text, Value, Words, text
from ._matching import Part
from ._ordinary import ORDINARY, bounded, ordinary

ANYTHING = "..."

_FORMAT = re.compile(r"([-<>])?(0)?(\d+)?(?:\.(\d+))?([dfs])?")
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")
_UNKNOWN = "?"
_ALSO_HELD: dict[type | None, set[str]] = {User: {"index", "number"}, UserList: {"users"}}
# What a message may show without holding it, with what is written before there is one.
_CONTEXT = {"timestamp": None, "length": None, "token": "NULL", "user": "anon"}


@frozen
class Lexicon:
    """What the holes of one row depend on. Unless strict, case and doubled spaces do not matter."""

    fields: Mapping[str, Field]
    strict: bool
    marks: tuple[str, ...] = ()
    """What would end the frame."""
    kind: type | None = None
    punctuation: str = ""
    """What has a meaning in this row, and so may not stand in a listed name."""

    def literal(self, spelling: str) -> str:
        pattern = re.escape(spelling)
        return pattern if self.strict else re.sub(r"(\\ )+", r"[ \\t]+", pattern)

    def halves(self, spelling: str) -> tuple[str, str]:
        """A literal's pattern in two: its first word or first space, and the rest."""
        if self.strict:
            return self.literal(spelling), ""
        if spelling.startswith(" "):
            return r"[ \t]", r"[ \t]*" + self.literal(spelling.lstrip(" "))
        word, space, rest = spelling.partition(" ")
        return self.literal(word), self.literal(space + rest)

    @property
    def flags(self) -> int:
        return re.ASCII if self.strict else re.ASCII | re.IGNORECASE


class Hole:
    """``before`` and ``after`` are the text around it; ``packed`` says that a hole is next."""

    def __init__(
        self,
        name: str,
        format: str,
        lexicon: Lexicon,
        before: str,
        after: str,
        packed: bool = False,
    ) -> None:
        self.name = name
        self._lexicon = lexicon
        self._width = 0
        kind = lexicon.kind
        held = {*(fields_dict(kind) if kind else ()), *_ALSO_HELD.get(kind, ())} - {"extras"}
        self.held = name in held
        """Whether it is one of the message's own fields."""
        self.extra = not self.held and kind is Telemetry and name not in (ANYTHING, *_CONTEXT)
        self._placeholder = None if self.held else _CONTEXT.get(name)
        self._field = self._find_field(format, after, held)
        self._stop = after if name == ANYTHING or after[:1].isalnum() else after[:1]
        self._separators = self._find_separators(before)
        self.may_be_empty = (
            name in (ANYTHING, "users")
            or (name, kind) == ("name", User)
            or (name in ("token", "user") and not self.held)
        )
        self.pattern = self._find_pattern()
        if before.endswith(" ") and not (
            lexicon.strict or self.may_be_empty or isinstance(self._field, Value | Label)
        ):
            self.pattern = rf"(?!\s)(?:{self.pattern})"  # or it could begin within doubled spaces
        if packed and not (self._width or isinstance(self._field, Words) or self._field.pattern):
            raise ValueError(
                f"nothing shows where {{{name}}} ends; give it a width, as in {{{name}:5}}"
            )
        self._packed = packed and bool(self._width)
        self._is_plain = isinstance(self._field, Value) and not self._width

    def parts(self, group: str, following: str, *, last: bool) -> list[Part]:
        """It, with the pattern that follows it. ``last`` says that nothing follows that."""
        field, padding = self._field, r"\x20*" * bool(self._width)
        if self._packed:
            return [Part(f"(?P<{group}>.{{{self._width}}})", has_choices=False)]
        own = f"(?P<{group}>{self.pattern})"
        if isinstance(field, Text) and field.pattern is None and self._stop:
            parts = [Part(own, has_choices=False), Part(padding + following)]
        else:
            is_the_users = field.pattern is not None and not isinstance(field, Value)
            grows_to = following or "." if is_the_users and not last else None
            parts = [Part(own + padding + following, may_grow_to=grows_to)]
        return [Part(padding), *parts]

    def _find_field(self, format: str, after: str, held: set[str]) -> Field:
        name, declared = self.name, self._lexicon.fields
        if name == ANYTHING:
            return text().or_else(format)
        if name not in declared and name not in ORDINARY:
            if name == "users":
                raise ValueError('a list with entries is written Users(..., each="{name}")')
            close = get_close_matches(name, [*ORDINARY, *declared], n=1, cutoff=0.5)
            hint = f"did you mean {{{close[0]}}}?" if close else "name it in fields, or write {...}"
            raise ValueError(f"unknown field {{{name}}}; {hint}")
        field = declared.get(name) or ordinary(name, self._lexicon.kind, after)
        if not self.held and not self._can_stand_here(field):
            own = ", ".join(f"{{{each}}}" for each in sorted(held & {*ORDINARY})) or "no field"
            raise ValueError(f"{{{name}}} does not belong in it; it can have {own}, and {{...}}")
        return bounded(name, self._formatted(field, format))

    def _can_stand_here(self, field: Field) -> bool:
        if self._lexicon.kind is Telemetry:
            # One reading is written for all connections, so it has no token and no user.
            return self.name in ("turn", "moving", "length") or self.name not in ORDINARY
        if self.name in ORDINARY:
            return self.name in _CONTEXT
        return field.absent is not None or (isinstance(field, Value) and field.stand_in is not None)

    def _formatted(self, field: Field, format: str) -> Field:
        if not (match := _FORMAT.fullmatch(format)):
            raise ValueError(f"{format!r} is no format; try .2f, d, 03d or 10")
        align, self._zeros, width, decimals, letter = match.groups()
        self._width = int(width or 0)
        numeric = isinstance(field, Value) and field.examples[0][:1].isdigit()
        if decimals or letter in ("d", "f"):
            if isinstance(field, Value) and field.with_decimals:
                others = field.with_decimals(0 if letter == "d" else int(decimals or 6))
                field = evolve(others, absent=field.absent)
            elif letter != "d" or not numeric:
                raise ValueError(f"{{{self.name}}} cannot have the format {format}")
            numeric = True
        self._pad_left = align == ">" or (numeric and not align)
        return field

    def _find_separators(self, before: str) -> str:
        if isinstance(self._field, Label) and self._field.separators is not None:
            return self._field.separators
        in_a_pair = " =" if before.endswith("=") else ""
        return (self._stop if len(self._stop) == 1 else "") + in_a_pair + self._lexicon.punctuation

    def _find_pattern(self) -> str:
        field, stop = self._field, self._stop
        if field.pattern is not None:
            pattern = field.pattern
        elif isinstance(field, Words):
            longest_first = sorted(field.examples, key=len, reverse=True)
            pattern = "|".join(map(self._lexicon.literal, longest_first))
        elif isinstance(field, Text):
            one = r"\S" if self.name == "token" or stop == " " else "."
            if stop.startswith(" ") and stop.strip(" ") and not self._lexicon.strict:
                # Each run of spaces is looked past once, and not from each of its spaces.
                word = self._lexicon.literal(stop.lstrip(" "))
                one = rf"(?:[^ \t\n]|[ \t]+(?![ \t]|{word}))"
            elif len(stop) == 1:
                one = rf"[^{re.escape(stop)}\n]" if one == "." else rf"[^{re.escape(stop)}\s]"
            elif stop:
                one = f"(?:(?!{self._lexicon.literal(stop)}){one})"
            return one + ("*" if self.may_be_empty or isinstance(field, Label) else "+")
        else:
            # Loose, so that a bad value is named instead of its whole line.
            ends = (
                re.escape(stop)
                if len(stop) == 1 and not stop.isalnum() and stop not in "+-."
                else ""
            )
            pattern = rf"[^\s:,;{ends}]*"
        if field.absent and not re.fullmatch(pattern, field.absent):
            pattern += "|" + self._lexicon.literal(field.absent)
        return pattern

    @property
    def optional(self) -> bool:
        """Whether a message is whole without it."""
        return not self.held or (self.name, self._lexicon.kind) in (
            ("temperature", Telemetry),
            ("heading", Telemetry),
            ("timestamp", Telemetry),
            ("name", User),
        )

    @property
    def examples(self) -> list[str]:
        field = self._field
        if isinstance(field, Value):
            return [self._pad(example) for example in field.examples]
        return [self._pad("x"), self._pad(field.absent or "x")]

    def is_left_out(self, value: object) -> bool:
        """Whether it is left out of a message in which a key says which field is which."""
        has_a_value = value is not None or self._field.absent is not None
        return (
            self.optional
            and not has_a_value
            and (self.held or self.extra or self._placeholder is not None)
        )

    def read(self, spelling: str) -> Any:
        field = self._field
        spelling = spelling.strip(" ") if self._width else spelling
        if not (self.held or self.extra):
            is_a_token = self.name == "token" and spelling not in (field.absent, self._placeholder)
            return spelling or None if is_a_token else None
        if not spelling and self.name == "name":
            return None
        try:
            return field.read(spelling)
        except (ValueError, LookupError) as error:
            if spelling == field.absent or (
                spelling == _UNKNOWN and self._lexicon.kind is Accepted
            ):
                return None
            raise ProtocolError(f"bad {self.name}: {error}") from None
        except OverflowError:
            raise ProtocolError(f"bad {self.name}: out of range") from None

    def write(self, value: object, last_resort: bool = False) -> str:
        """Raises LookupError where another row may still fit the value."""
        try:
            if self._is_plain and value is not None:
                return self._field.write(value)
            spelling = self._absent(last_resort) if value is None else self._spell(value)
            if self._packed and len(spelling) > self._width:
                raise ValueError(f"is over {self._width} characters wide")
            return self._pad(spelling)
        except (ValueError, LookupError, OverflowError, TypeError, AttributeError) as error:
            if value is not None and not self.held and self.name != "token":
                return self.write(None)  # what is only shown is not worth a whole message
            if isinstance(error, LookupError):
                raise
            raise ProtocolError(f"cannot write the {self.name}: {error}") from None

    def _absent(self, last_resort: bool) -> str:
        field = self._field
        if field.absent is not None:
            return field.absent
        if not self.optional or self._lexicon.kind is User:
            if last_resort and self.name in ("speed", "heading"):
                return _UNKNOWN
            raise LookupError(self.name)
        return self._placeholder or (
            field.stand_in() if isinstance(field, Value) and field.stand_in else "-"
        )

    def _spell(self, value: object) -> str:
        field = self._field
        spelling = field.write(value)
        if isinstance(field, Label):
            return self._cleaned(spelling[: field.length])
        if isinstance(field, Value) or self.name == "users":
            return spelling
        if (
            _UNSAFE.search(spelling)
            or spelling != spelling.strip(" ")
            or not re.fullmatch(self.pattern, spelling, re.ASCII)
        ):
            raise ValueError("is empty, or holds a separator, a control character or an edge space")
        return spelling

    def _cleaned(self, spelling: str) -> str:
        spelling = spelling[: self._width or None].strip(" ")
        if not spelling.isalnum():
            spelling = "".join(
                c if c.isprintable() and c not in self._separators else "_" for c in spelling
            )
        for mark in self._lexicon.marks:
            spelling = spelling.replace(mark, "_")
        if len(self._stop) > 1:
            spelling = re.sub(re.escape(self._stop), "_", spelling, flags=re.IGNORECASE)
        return spelling or "_"

    def _pad(self, spelling: str) -> str:
        if not self._width:
            return spelling
        if self._zeros and spelling[-1:].isdigit():
            return spelling.zfill(self._width)
        return spelling.rjust(self._width) if self._pad_left else spelling.ljust(self._width)
