"""The values in a row's JSON, each of which matches its counterpart in a message."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from .._protocol.messages import Command
from ._ordinary import traits_of
from ._shapes import Positional, can_be_missing, name_of
from ._slots import Scope, Slot
from ._syntax import Syntax
from ._values import Spellings, bad_value, comes_twice

_HALF_A_CHARACTER = re.compile(r"[\ud800-\udfff]")


class NoFit(Exception):
    """A value is not what the row has in its place."""

    def __init__(self, expected: str, field: str | None = None) -> None:
        super().__init__(expected)
        self.field = field


class Members(dict[str, Any]):
    """A JSON object. ``pairs`` also has the keys that come again."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs
        self._by_strictness: dict[bool, tuple[dict[str, Any], set[str]]] = {}

    def folded(self, syntax: Syntax) -> tuple[dict[str, Any], set[str]]:
        """The values by their folded keys, and the keys that come twice. Each row asks."""
        if syntax.strict not in self._by_strictness:
            values, repeated = {}, set()
            for key, value in self.pairs:
                if (key := syntax.fold(key)) in values:
                    repeated.add(key)
                values[key] = value
            self._by_strictness[syntax.strict] = values, repeated
        return self._by_strictness[syntax.strict]


class Node:
    """A value in a row's JSON."""

    slots: list[Slot]

    def match(self, value: Any, spellings: Spellings) -> int:
        """Add the slots' texts, and count the keys that are passed over. Raises NoFit."""
        raise NotImplementedError

    def score(self, value: Any) -> int:
        """How much of the row's own text a value has."""
        with suppress(NoFit):
            self.match(value, [])
            return 1 if self.slots else 5
        return 0


class Scalar(Node):
    """A string, a number or a constant. Its text is matched as a line is."""

    def __init__(self, text: str, scope: Scope, where: str) -> None:
        self._shape = Positional(text, scope)
        self._where = where
        self.slots = self._shape.slots
        self._is_a_commands_value = scope.kind is Command and name_of(self.slots) == "value"

    def match(self, value: Any, spellings: Spellings) -> int:
        if value is None and self.slots:
            found: Spellings | None = [] if all(map(_may_be_null, self.slots)) else None
        else:
            found = None if isinstance(value, dict | list) else self._shape.match(as_text(value))
        if found is None and value is not None and self._is_a_commands_value:
            found = [bad_value()]
        if found is None:
            only = self.slots[0] if len(self.slots) == 1 else None
            what = f"{only}: {only.field.describe()}" if only else repr(self._shape.text)
            raise NoFit(f"{what}{self._where}", name_of(self.slots))
        spellings += found
        return 0


def _may_be_null(slot: Slot) -> bool:
    return slot.is_optional or slot.may_be_unknown or slot.field.absent == "null"


def as_text(value: object) -> str:
    if not isinstance(value, str):
        return json.dumps(value)
    return _HALF_A_CHARACTER.sub("\N{REPLACEMENT CHARACTER}", value)


class Entries(Node):
    """The array of a user list. Its slot reads the entries, as it does on a line."""

    def __init__(self, slot: Slot, where: str) -> None:
        self.slots = [slot]
        self._where = where

    def match(self, value: Any, spellings: Spellings) -> int:
        if not isinstance(value, list):
            raise NoFit(f"an array{self._where}")
        spellings.append((self.slots[0], json.dumps(value, separators=(",", ":"))[1:-1]))
        return 0


class Array(Node):
    def __init__(self, items: list[Node], where: str) -> None:
        self._items = items
        self._where = where
        self.slots = [slot for item in items for slot in item.slots]

    def match(self, value: Any, spellings: Spellings) -> int:
        if not isinstance(value, list) or len(value) != len(self._items):
            raise NoFit(f"an array of {len(self._items)}{self._where}")
        pairs = zip(self._items, value, strict=True)
        return sum(item.match(each, spellings) for item, each in pairs)


class Object(Node):
    def __init__(self, members: dict[str, Node], scope: Scope, where: str) -> None:
        self.members = members
        self._syntax = scope.syntax
        self._folded = [(scope.syntax.fold(key), key, each) for key, each in members.items()]
        self._where = where
        self.slots = [slot for member in members.values() for slot in member.slots]
        self._optional = {key for key, member in members.items() if can_be_missing(member.slots)}
        if scope.is_lenient:
            details = traits_of(scope.kind).details
            optional = {
                key
                for key, member in members.items()
                if member.slots and all(s.is_optional or s.name in details for s in member.slots)
            }
            if where or optional != members.keys():  # Some key must say which message it is.
                self._optional = optional

    def match(self, value: Any, spellings: Spellings) -> int:
        if not isinstance(value, Members):
            raise NoFit(f"an object{self._where}")
        given, repeated = value.folded(self._syntax)
        known = unknown = 0
        for folded, key, member in self._folded:
            if folded in repeated:
                spellings.insert(0, comes_twice(f'the key "{key}"'))
            if folded in given:
                known, unknown = known + 1, unknown + member.match(given[folded], spellings)
            elif key not in self._optional:
                raise NoFit(f'the key "{key}"', name_of(member.slots))
        if self.members and not known and not self._where:
            raise NoFit(f'the key "{next(iter(self.members))}"')
        return unknown + len(given) - known

    def score(self, value: Any) -> int:
        if not isinstance(value, Members):
            return 0
        given, _ = value.folded(self._syntax)
        return sum(
            len(key) + member.score(given[folded])
            for folded, key, member in self._folded
            if folded in given
        )
