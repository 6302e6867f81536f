"""Slots: a slot is one ``{field}`` of one row. Its class says where its value comes from."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

from attrs import evolve, fields_dict, frozen

from .._protocol.errors import ProtocolError, Unreadable
from .._protocol.messages import Command, Telemetry
from ._fields import Field, OutOfRange, Text, text
from ._matching import Part
from ._numbers import Number
from ._ordinary import ORDINARY, Name, traits_of
from ._syntax import Place, Syntax, name_like

ANY_TEXT = "..."
UNKNOWN = object()
"""A value that a message lacks, where no row can do without it."""
UNKNOWN_MARK = "?"

_PADDED = re.compile(r"0\d")
_FORMAT = re.compile(r"([-<>])?(\+)?(0)?(\d+)?(?:\.(\d+))?([dfs])?")


class Verbatim(str):
    """Text that a slot writes as it is, right or wrong. Bad lines for tests are made with it."""


class CannotSpell(LookupError):
    """A row has no spelling for a value. Another row may have one."""


@frozen
class Padding:
    """The width and the sign of a field, as ``printf`` has them."""

    width: int = 0
    zeros: bool = False
    on_the_left: bool = False
    is_exact: bool = False
    """Whether only the width shows where the field ends."""
    plus: bool = False

    def add_to(self, spelling: str) -> str:
        if self.plus and spelling[:1].isdigit():
            spelling = "+" + spelling
        if self.zeros and spelling[-1:].isdigit():
            return spelling.zfill(self.width)
        return spelling.rjust(self.width) if self.on_the_left else spelling.ljust(self.width)


class Slot:
    """One of the message's own values."""

    is_read = True
    is_shown = False
    """Whether its value is the connection's, or made up, and not the message's."""
    is_extra = False
    is_dispensable = False
    """Whether a message is still written when this value cannot be."""
    follows_a_field = False
    """Whether nothing stands between it and the field before it."""
    may_be_pushed = False
    """Whether the number just before it may overflow its width, and so run into this one."""

    def __init__(
        self, name: str, field: Field, place: Place, padding: Padding, kind: type | None
    ) -> None:
        traits = traits_of(kind)
        self.name = name
        self.field = field
        self.place = place
        self.pattern = field.regex(place)
        self.is_optional = self.is_shown or self.is_extra or name in traits.optional
        self._padding = padding
        self._width = padding.width
        self._is_padded = bool(padding.width or padding.plus)
        self.is_packed = padding.is_exact
        self._has_a_mark = (
            field.absent_reads_as_none
            or (field.absent == "" and isinstance(field, Text))
            or (name == "value" and kind is Command)  # That is what we write for no value.
        )
        self._read = field.read
        self._spell = field.writer(place)
        self._makes_up = kind is Telemetry
        self.may_be_unknown = name in traits.may_be_unknown

    def __str__(self) -> str:
        return f"{{{self.name}}}"

    def parts(self, group: str, following: str, *, last: bool) -> list[Part]:
        """The slot and the pattern after it. ``last`` says that nothing follows that pattern."""
        if self._padding.is_exact:
            return [Part(f"(?P<{group}>.{{{self._width}}})", has_choices=False)]
        own, spaces = f"(?P<{group}>{self.pattern})", r"\x20*" if self._width else ""
        if self.field.ends_at_its_stop() and self.place.stop:
            # At the end of a line, a stop may have lost its last space.
            has_choices = self.place.stop.strip() != self.place.stop.lstrip()
            return [Part(spaces), Part(own, has_choices), Part(spaces + following)]
        grows = self.field.may_match_too_little() and not last
        may_grow_to = (following or ".") if grows else None
        return [Part(spaces), Part(own + spaces + following, may_grow_to=may_grow_to)]

    def examples(self) -> list[str]:
        return [self._padding.add_to(example) for example in self.field.examples()]

    def written_examples(self) -> list[str]:
        """Some texts that it writes, with a value and without one."""
        field = self.field
        spellings = [*map(field.write, field.known_values())] or list(field.examples())
        spellings += filter(None, [field.absent, field.stand_in()])
        return [*map(self._padding.add_to, spellings)]

    def read(self, spelling: str) -> Any:
        if self._width:
            spelling = spelling.strip(" ")
        if self._has_a_mark and spelling == self.field.absent:
            return None
        if self.follows_a_field:
            self._check_its_width(spelling)
        try:
            return self._read(spelling)
        except (ValueError, LookupError, OverflowError) as error:
            if spelling == self.field.absent or (self.may_be_unknown and spelling == UNKNOWN_MARK):
                return None
            # The field's own error is not passed on, because it might quote a secret.
            expected = str(error) if isinstance(error, OutOfRange) else self.field.describe()
            raise Unreadable(
                f"bad {self.name}: expected {expected}",
                expected=expected,
                field=self.name,
                out_of_range=isinstance(error, OutOfRange | OverflowError),
                is_negative=spelling.lstrip().startswith("-"),
            ) from None

    def _check_its_width(self, spelling: str) -> None:
        if self.may_be_pushed and _PADDED.match(spelling) and self.field.is_numeric():
            whole, padded = (each.partition(".")[0] for each in (spelling, self.examples()[0]))
            if len(whole) > len(padded):
                raise Unreadable(f"the field before {self} is too wide", field=self.name)
        if self._padding.zeros and len(spelling) < self._width and spelling[-1:].isdigit():
            raise Unreadable(f"{self} is cut short", field=self.name)

    def matches(self, spelling: str) -> bool:
        return re.fullmatch(self.pattern, spelling, self.place.syntax.flags) is not None

    def spelling_of(self, value: object) -> str | None:
        """The value's own text, with no padding. None if it would be refused or replaced."""
        with suppress(ValueError, LookupError, OverflowError, TypeError, AttributeError):
            spelling = self._spell(value)
            is_too_wide = self.is_packed and len(self._padding.add_to(spelling)) > self._width
            if not (is_too_wide or (self._has_a_mark and spelling == self.field.absent)):
                return spelling
        return None

    def may_overflow(self) -> bool:
        is_exact = self._padding.is_exact and isinstance(self.field, Number)
        return is_exact and cast(Number, self.field).may_be_wider_than(self._width)

    def is_left_out(self, value: object) -> bool:
        """Whether it is left out of a row in which a key says which field is which."""
        return value is None and self.is_optional and self.field.absent is None

    def write(self, value: object) -> str:
        """Raises CannotSpell if another row may do better, and else ProtocolError."""
        try:
            if value is None:
                spelling = self._without_a_value()
            elif value is UNKNOWN:
                spelling = UNKNOWN_MARK if self.field.absent is None else self.field.absent
            else:
                spelling = value if type(value) is Verbatim else self._spell(value)
            if not self._is_padded:
                return spelling
            spelling = self._padding.add_to(spelling)
            if self._padding.is_exact and len(spelling) > self._width:
                raise ValueError(f"is over {self._width} characters wide")
            return spelling
        except (ValueError, LookupError, OverflowError, TypeError, AttributeError) as error:
            return self._instead_of(value, error)

    def _without_a_value(self) -> str:
        if self.field.absent is not None:
            return self.field.absent
        if not self._makes_up:
            raise LookupError
        return self.field.stand_in() or "-"

    def _instead_of(self, value: object, error: Exception) -> str:
        if value is not None and self.is_dispensable:
            return self.write(None)
        if not isinstance(error, LookupError):
            is_mistyped = isinstance(error, TypeError | AttributeError)
            why = f"is not {self.field.describe()}" if is_mistyped else error
            raise ProtocolError(f"cannot write the {self.name}: {why}") from None
        if value is None:
            raise CannotSpell(f"there is no value for {self}") from None
        raise CannotSpell(f"{self} has no word for {getattr(value, 'value', value)!r}") from None


class ExtraSlot(Slot):
    """A further value of a reading or an alert."""

    is_extra = is_dispensable = True


class ShownSlot(Slot):
    """A value that the message does not hold, such as the time now. It is not read."""

    is_read = False
    is_shown = is_dispensable = True

    @property
    def _until_known(self) -> str | None:
        return ORDINARY[self.name].until_known if self.name in ORDINARY else None

    def is_left_out(self, value: object) -> bool:
        return super().is_left_out(value) and self._until_known is not None

    def _without_a_value(self) -> str:
        if self.field.absent is not None:
            return self.field.absent
        return self._until_known or self.field.stand_in() or "-"


class TokenSlot(ShownSlot):
    """The connection's token. It is read, and never replaced by something else."""

    is_read = True
    is_dispensable = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.field.pattern:  # A client with no token yet writes this, whatever the pattern.
            self.pattern = f"{self.pattern}|{self._until_known}"

    def read(self, spelling: str) -> str | None:
        spelling = spelling.strip(" ")
        return None if spelling in ("", self.field.absent, self._until_known) else spelling


@frozen
class Scope:
    """All that the slots of one row depend on."""

    syntax: Syntax
    fields: Mapping[str, Field]
    kind: type | None = None
    punctuation: str = ""
    """The characters that have a meaning in a list, and so must not stand in a listed name."""
    is_lenient: bool = False
    """Whether the shape is for a second try at a line that no row has read."""

    def slot(self, name: str, format: str, before: str, after: str, *, packed: bool) -> Slot:
        """``before`` and ``after`` are the text around it. ``packed`` says that a slot is next."""
        if name == ANY_TEXT:
            place = self._place(before, after, 0, may_be_empty=True, is_one_word=False)
            return ShownSlot(name, text().or_else(format), place, Padding(), self.kind)
        meaning = self._meaning_of(name, after)
        slot_class = self._class_of(name, meaning)
        field, padding = _formatted(name, meaning.field, format, packed)
        if packed and not (padding.width or field.shows_its_end()):
            raise ValueError(
                f"nothing shows where {{{name}}} ends; give it a width, as in {{{name}:5}}"
            )
        may_be_empty = (
            name in traits_of(self.kind).may_be_empty
            or field.absent == ""
            or bool(slot_class.is_shown and meaning.until_known)
        )
        # A word after a field ends it only as a whole, and a sign ends it alone.
        stop = after if after[:1].isalnum() else after[:1]
        place = self._place(before, stop, padding.width, may_be_empty, meaning.is_one_word)
        return slot_class(name, meaning.limit(field), place, padding, self.kind)

    def _place(
        self, before: str, stop: str, width: int, may_be_empty: bool, is_one_word: bool
    ) -> Place:
        separators = self.punctuation + (stop if len(stop) == 1 else "")
        separators += " =" if before.endswith("=") else ""
        after_a_space = before.endswith(" ")
        return Place(self.syntax, stop, separators, width, after_a_space, may_be_empty, is_one_word)

    def _meaning_of(self, name: str, after: str) -> Name:
        """What a name means here, with the field that spells it."""
        own = self.fields.get(name)
        if meaning := ORDINARY.get(name):
            before_a_colon = meaning.before_a_colon if after.startswith(":") else None
            field = own or traits_of(self.kind).fields.get(name) or before_a_colon or meaning.field
            return evolve(meaning, field=field)
        if only_here := traits_of(self.kind).fields.get(name):
            return Name(own or only_here)
        if own:
            can_be_written = own.absent is not None or own.stand_in() is not None
            return Name(own, is_shown=can_be_written, is_extra=True)
        if name == "checksum":
            raise ValueError('say how it is computed, as in fields={"checksum": checksum("xor")}')
        if name == "value":
            raise ValueError(
                "only a Command has a {value}; a reply shows the new {speed} or {heading}"
            )
        if name == "users":
            raise ValueError('a list with entries is written Users(..., each="{name}")')
        close = name_like(name, [*ORDINARY, *self.fields])
        hint = f"did you mean {{{close}}}?" if close else "name it in fields, or write {...}"
        raise ValueError(f"unknown field {{{name}}}; {hint}")

    def _class_of(self, name: str, meaning: Name) -> type[Slot]:
        traits = traits_of(self.kind)
        held = {*(fields_dict(self.kind) if self.kind else ()), *traits.also_holds} - {"extras"}
        if name in held:
            return Slot
        if traits.is_broadcast and meaning.is_extra:
            return ExtraSlot
        if meaning.is_shown and not (traits.is_broadcast and meaning.until_known):
            return TokenSlot if name == "token" else ShownSlot
        own = ", ".join(f"{{{each}}}" for each in sorted(held & {*ORDINARY})) or "no field"
        raise ValueError(f"{{{name}}} does not belong in it; it can have {own}, and {{...}}")


def _formatted(name: str, field: Field, format: str, packed: bool) -> tuple[Field, Padding]:
    """The field with the decimals of a format such as ``6.2f``, and that format's width."""
    if not (match := _FORMAT.fullmatch(format)):
        raise ValueError(f"{format!r} is no format; try .2f, d, 03d or 10")
    align, plus, zeros, digits, decimals, letter = match.groups()
    if decimals or letter in ("d", "f"):
        as_number = field.with_decimals(0 if letter == "d" else int(decimals or 6))
        if not (as_number or (letter == "d" and field.is_numeric())):
            raise ValueError(f"{{{name}}} cannot have the format {format}")
        field = as_number or field
    if plus and not (field.is_numeric() and field.with_decimals(0)):
        raise ValueError(f"{{{name}}} cannot have a sign")
    width, on_the_left = int(digits or 0), align == ">" or (field.is_numeric() and not align)
    return field, Padding(
        width, bool(zeros), on_the_left, is_exact=packed and width > 0, plus=bool(plus)
    )
