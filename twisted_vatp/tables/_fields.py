"""Fields: each kind says for itself how it is matched, read, written and made safe."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

from attrs import evolve, field, frozen

from .._protocol.messages import Action
from ._syntax import Place

_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")


class OutOfRange(ValueError):
    """A number is well formed, but its field cannot have it. The argument says what it can."""


def _without_anchors(pattern: str | None) -> str | None:
    """A field's pattern is for all of its text, which may stand in the middle of a line."""
    return re.sub(r"^(?:\^|\\A)|(?<!\\)(?:\$|\\Z)$", "", pattern) if pattern else pattern


@frozen
class Field:
    """``read`` and ``write`` raise ValueError for what they cannot take.

    ``pattern`` is a regular expression for the text; by default it is one word.
    """

    read: Callable[[str], Any]
    write: Callable[[Any], str]
    pattern: str | None = field(default=None, converter=_without_anchors)
    absent: str | None = field(default=None, kw_only=True)
    absent_reads_as_none: bool = field(default=False, kw_only=True)

    def or_else(self, absent: str, *, reads_as_none: bool = False) -> Field:
        """A copy that writes ``absent`` where there is no value.

        That text reads as None if it is empty or no value of the field, or with ``reads_as_none``.
        """
        if not isinstance(absent, str):
            raise ValueError("or_else takes text in quotes")
        return evolve(self, absent=absent, absent_reads_as_none=reads_as_none)

    # The rest is for the tables, and is not public.

    def with_the_absent_of(self, other: Field) -> Field:
        return evolve(self, absent=other.absent, absent_reads_as_none=other.absent_reads_as_none)

    def describe(self) -> str:
        return f"text like '{self.pattern}'" if self.pattern else "what its own function reads"

    def examples(self) -> tuple[str, ...]:
        return "x", self.absent or "x"

    def known_values(self) -> tuple[Any, ...]:
        """All the values that it can write, if they are few."""
        return ()

    def exact_form(self) -> tuple[str, Callable[[str], Any]] | None:
        """A pattern for only what it writes, if that is simple, and a quick reader of that."""
        return None

    def precision(self) -> float:
        """By how much a number may differ from the one that was written."""
        return 0

    def stand_in(self) -> str | None:
        """What it writes for a value that nobody knows, if it has anything to write."""
        return None

    def is_numeric(self) -> bool:
        return False

    def with_decimals(self, decimals: int) -> Field | None:
        """The field as a number with so many decimals, if it can be one."""
        return None

    def on_a_compass(self) -> Field:
        """The field as a heading."""
        return self

    def shows_its_end(self) -> bool:
        """Whether another field may follow with nothing between them."""
        return bool(self.pattern)

    def ends_at_its_stop(self) -> bool:
        """Whether it can end only where the text after it begins."""
        return False

    def may_match_too_little(self) -> bool:
        """Whether its first match may not be its longest, as with a lazy pattern."""
        return self.pattern is not None

    def regex(self, place: Place) -> str:
        pattern = self._own_regex(place)
        if place.follows_a_space and not (place.syntax.strict or place.may_be_empty):
            return rf"(?!\s)(?:{pattern})"  # It must not begin among doubled spaces.
        return pattern

    def _own_regex(self, place: Place) -> str:
        pattern = self._default_regex(place) if self.pattern is None else self.pattern
        if self.absent is not None and not re.fullmatch(pattern, self.absent):
            return f"{pattern}|{place.syntax.literal(self.absent)}"
        return pattern

    def _default_regex(self, place: Place) -> str:
        """This is loose, so that an error can name the bad field and not only its line."""
        stop = place.stop
        ends_a_word = len(stop) == 1 and not stop.isalnum() and stop not in "+-."
        return rf"[^\s:,;{re.escape(stop) if ends_a_word else ''}]*"

    def writer(self, place: Place) -> Callable[[Any], str]:
        """A function that writes a value so that it cannot break its row."""
        fits = re.compile(self.regex(place), re.ASCII).fullmatch

        def write(value: object) -> str:
            spelling = self.write(value)
            if self.pattern and not fits(spelling):
                raise ValueError(f"is not {self.describe()}")
            if _UNSAFE.search(spelling) or spelling != spelling.strip(" ") or not fits(spelling):
                raise ValueError(
                    "is empty, or holds a separator, a control character or an edge space"
                )
            return spelling

        return write


@frozen
class Value(Field):
    """A number, a time or the like. We choose its characters, so it is always safe to write."""

    description: str = field(kw_only=True)
    samples: tuple[str, ...] = field(kw_only=True)
    make_up: Callable[[], str] | None = field(default=None, kw_only=True)
    as_number: Callable[[int], Field] | None = field(default=None, kw_only=True)
    exact_pattern: str | None = field(default=None, kw_only=True)
    step: float = field(default=0, kw_only=True)

    def describe(self) -> str:
        return self.description

    def examples(self) -> tuple[str, ...]:
        return self.samples

    def exact_form(self) -> tuple[str, Callable[[str], Any]] | None:
        return (self.exact_pattern, self.read) if self.exact_pattern else None

    def precision(self) -> float:
        return self.step

    def stand_in(self) -> str | None:
        return self.make_up() if self.make_up else None

    def is_numeric(self) -> bool:
        return self.samples[0][:1].isdigit()

    def with_decimals(self, decimals: int) -> Field | None:
        return self.as_number(decimals).with_the_absent_of(self) if self.as_number else None

    def may_match_too_little(self) -> bool:
        return False

    def regex(self, place: Place) -> str:
        return self._own_regex(place)

    def writer(self, place: Place) -> Callable[[Any], str]:
        return self.write


@frozen
class Words(Value):
    """One of a few values. Its samples are all the spellings that it reads."""

    spellings: Mapping[Any, str] = field(kw_only=True, hash=False)

    def with_words(self, more: Mapping[Any, str]) -> Field:
        """A copy that also has those of the values for which it has no word yet."""
        new = {value: word for value, word in more.items() if value not in self.spellings}
        also = {word: self.read(word) for word in self.samples}
        return words({**self.spellings, **new}, also).with_the_absent_of(self)

    def known_values(self) -> tuple[Any, ...]:
        return tuple(self.spellings)

    def on_a_compass(self) -> Field:
        if not all(isinstance(value, int | float) for value in self.spellings):
            return self

        def write(heading: float) -> str:
            nearest = min(self.spellings, key=lambda each: abs((each - heading + 180) % 360 - 180))
            return self.spellings[nearest]

        return evolve(self, write=write, step=180)

    def exact_form(self) -> tuple[str, Callable[[str], Any]] | None:
        return one_of(self, self.spellings.values())

    def shows_its_end(self) -> bool:
        return True

    def _default_regex(self, place: Place) -> str:
        return "|".join(map(place.syntax.literal, sorted(self.samples, key=len, reverse=True)))


def one_of(field: Field, spellings: Iterable[str]) -> tuple[str, Callable[[str], Any]] | None:
    """The ``exact_form`` of a field that writes only a few spellings."""
    with suppress(ValueError):
        meanings = {each: field.read(each) for each in sorted(spellings, key=len, reverse=True)}
        return "|".join(map(re.escape, meanings)), meanings.__getitem__
    return None


@frozen
class Text(Field):
    """Text that runs up to whatever follows it in its row."""

    def describe(self) -> str:
        return super().describe() if self.pattern else "some text"

    def ends_at_its_stop(self) -> bool:
        return self.pattern is None

    def _own_regex(self, place: Place) -> str:
        if self.pattern is not None:
            return super()._own_regex(place)
        return _any_character(place) + ("*" if place.may_be_empty else "+")


def _any_character(place: Place) -> str:
    """A pattern for one character of a text, where the text's stop does not begin."""
    stop, syntax = place.stop, place.syntax
    excluded = r"\s" if place.is_one_word or stop == " " else "" if syntax.in_json else r"\n"
    if len(stop) <= 1:
        return _none_of(re.escape(stop) + excluded)
    if stop.startswith(" ") and stop.strip(" ") and not syntax.strict:
        # A run of spaces counts as one, or each of its spaces would look past all the others.
        return rf"(?:[^ \t\n]|[ \t]+(?![ \t]|{syntax.literal(stop.lstrip(' '))}))"
    return f"(?:(?!{syntax.literal(stop)}){_none_of(excluded)})"


def _none_of(characters: str) -> str:
    return f"[^{characters}]" if characters else "."


@frozen
class Label(Text):
    """Text for people. It is changed to fit its row, and never refused."""

    length: int = field(kw_only=True)
    separators: str | None = field(kw_only=True)

    def regex(self, place: Place) -> str:
        return self._own_regex(evolve(place, may_be_empty=True))

    def writer(self, place: Place) -> Callable[[Any], str]:
        separators = place.separators if self.separators is None else self.separators
        length = min(self.length, place.width or self.length)

        def write(value: object) -> str:
            spelling = self.write(value)[:length].strip(" ")
            if not spelling.isalnum():
                spelling = "".join(
                    c if c.isprintable() and c not in separators else "_" for c in spelling
                )
            for mark in place.syntax.marks:
                spelling = spelling.replace(mark, "_")
            if len(place.stop) > 1:
                spelling = re.sub(re.escape(place.stop), "_", spelling, flags=re.IGNORECASE)
            return spelling or "_"

        return write


def text(pattern: str | None = None) -> Field:
    """Text that must arrive as it is, or not at all."""
    return Text(str, _as_text, pattern)


def _as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("is not text")
    return value


def label(*, length: int = 31, separators: str | None = None, pattern: str | None = None) -> Field:
    """Text for people, which is cut short and has ``_`` for what would break its row."""
    return Label(str, str, pattern, length=length, separators=separators)


def words(spellings: Mapping[Any, str], also: Mapping[str, Any] | None = None) -> Field:
    """One of a fixed set of values. ``also`` holds spellings that are read and never written."""
    if not (
        isinstance(spellings, Mapping)
        and spellings
        and all(isinstance(each, str) and each.strip() for each in spellings.values())
    ):
        raise ValueError('words needs values and their spellings, as in {Role.ADMIN: "BOSS"}')
    # Where two values share a spelling, it reads as the first.
    meanings = {each: value for value, each in reversed(list(spellings.items()))} | dict(also or {})
    by_key = {_key(each): value for each, value in meanings.items()}
    return Words(
        lambda spelling: by_key[_key(spelling)],
        spellings.__getitem__,
        description=f"one of {', '.join(spellings.values())}",
        samples=tuple(meanings),
        make_up=lambda: next(iter(spellings.values())),
        spellings=spellings,
    )


def _key(spelling: str) -> str:
    return " ".join(spelling.upper().split())


def actions(
    speed_up: str | None = "SPEED_UP",
    slow_down: str | None = "SLOW_DOWN",
    turn_left: str | None = "TURN_LEFT",
    turn_right: str | None = "TURN_RIGHT",
    *,
    recharge: str | None = None,
    stop: str | None = None,
    **own: str | None,
) -> Field:
    """The actions' spellings. None leaves one out, and any other keyword is an action of yours."""
    spellings = {
        Action.SPEED_UP: speed_up,
        Action.SLOW_DOWN: slow_down,
        Action.TURN_LEFT: turn_left,
        Action.TURN_RIGHT: turn_right,
        Action.RECHARGE: recharge,
        Action.STOP: stop,
    }
    spellings |= {action_named(name): spelling for name, spelling in own.items()}
    return words({action: each for action, each in spellings.items() if each is not None})


def action_named(name: str) -> Action:
    """As ``Action.named``, but it refuses what looks like a slip for an ordinary action."""
    action = Action.named(name)
    ordinary = [each.value for each in Action]
    if action.value in ordinary:
        return action
    parts = set(action.value.split("-"))
    if parts <= {part for each in ordinary for part in each.split("-")}:
        near = [each for each in ordinary if parts & set(each.split("-"))]
    else:
        near = [each for each in ordinary if _is_mistyped(action.value, each)]
    if near:
        meant = " or ".join(each.replace("-", "_") for each in near)
        raise ValueError(
            f"there is no action {name}; did you mean {meant}? If it is your own, "
            f'write Row("...", Command, action=Action.named("{name}"))'
        )
    return action


def _is_mistyped(typed: str, word: str) -> bool:
    """People rarely mistype a first letter, so ``top`` is no slip for ``stop``."""
    is_alike = sorted(typed) == sorted(word) or SequenceMatcher(a=typed, b=word).ratio() >= 0.85
    return is_alike and typed[0] == word[0]
