"""Checksums: the field, and the shape of a row that has one."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from functools import reduce

from attrs import evolve, field, frozen

from ._fields import Field
from ._shapes import Mismatch, Shape, Values, Wrapper
from ._slots import Scope
from ._syntax import BLANKS, PLACEHOLDER, trimmed, with_its_indent
from ._values import Fault, Spellings

_FUNCTIONS: dict[str, Callable[[bytes], int]] = {
    "xor": lambda data: reduce(operator.xor, data, 0),
    "sum": lambda data: sum(data) % 256,
}
_FORMAT = re.compile(r"(?:0([1-9]\d?))?[Xxd]")
# The signs next to a checksum, and its key if it has one, go with it.
_SIGNS = r'[^\w{}[\]"%°]*'
_BEFORE_IT, _AFTER_IT = re.compile(rf"{_SIGNS}(?:\w+[=:] ?)?\Z"), re.compile(_SIGNS)


@frozen
class Checksum(Field):
    function: Callable[[bytes], int] = field(kw_only=True)
    after: str = field(kw_only=True)
    before: str = field(kw_only=True)

    def of(self, text: str) -> int:
        start = text.find(self.after) + len(self.after)
        return self.function(text[start : text.rfind(self.before)].encode())

    def regex(self, place: object) -> str:
        raise ValueError("a checksum must be the first or the last field of its line, and its only")


def checksum(function: str | Callable[[bytes], int], *, after: str = "", before: str = "") -> Field:
    """A number that is computed over the rest of its row: by ``"xor"``, ``"sum"`` or a function.

    It covers only what comes after the first ``after``, and before the last ``before``.
    """
    known = _FUNCTIONS.get(function) if isinstance(function, str) else function
    if not (callable(known) and isinstance(after, str) and isinstance(before, str)):
        raise ValueError('a checksum is written as in checksum("xor", after="$", before="*")')
    return Checksum(str, str, function=known, after=after, before=before)


def with_a_checksum(
    text: str, scope: Scope, tail: str, shape_of: Callable[[str, Scope], Shape]
) -> Checked | None:
    """The shape of a text that ends or begins with a checksum; None for any other."""
    fields = [*PLACEHOLDER.finditer(text)]
    for found in (*fields[-1:], *fields[:1]):
        if isinstance(own := scope.fields.get(found[1]), Checksum):
            # Where it is the only field, the longer text beside it is what it covers.
            is_last = found is not fields[0] or (
                len(fields) == 1 and found.start() >= len(text) - found.end()
            )
            return Checked(found, own, scope, tail, shape_of, is_last=is_last)
    return None


class Checked(Wrapper):
    """A checksum, and the rest of the row in whichever shape that has."""

    def __init__(
        self,
        found: re.Match[str],
        own: Checksum,
        scope: Scope,
        tail: str,
        shape_of: Callable[[str, Scope], Shape],
        *,
        is_last: bool,
    ) -> None:
        text, self._placeholder, self._format = found.string, found[0], found[2] or "02X"
        first, last = text[: found.start()], text[found.end() :]
        signed, self._edge = (first, last) if is_last else (last, first)
        gap = _BEFORE_IT.search(signed) if is_last else _AFTER_IT.match(signed)
        self._gap = gap[0] if gap else ""
        rest = signed.removesuffix(self._gap) if is_last else signed.removeprefix(self._gap)
        if not (format := _FORMAT.fullmatch(self._format)):
            raise ValueError(f"{self._format!r} is no format for a checksum; try 02X, 04x or 03d")
        if not (self._gap or format[1]):
            raise ValueError(f"nothing shows where {found[0]} ends; give it a width, as in 02X")
        for mark in (own.after, own.before):
            if mark not in PLACEHOLDER.sub("\0", signed):
                raise ValueError(f"its checksum goes by {mark!r}, which the row does not have")
        signs = re.sub(r"[\w\s=:]", "", self._gap + own.after + own.before)
        super().__init__(shape_of(rest, evolve(scope, punctuation=scope.punctuation + signs)))
        self.name, self.text = f"{self.name}, checksum", text
        self.field_name = found[1]
        self._digits = int(format[1] or 2) if format[0][-1] != "d" else 2
        self._own, self._is_last = own, is_last
        self._is_padded = is_last and self.inner.example(0).startswith(" ")
        digits = r"(?P<sum>\w{0,32})" if self._gap else rf"(?P<sum>\w{{{format[1]}}})"
        gap_pattern, edge = re.escape(self._gap), re.escape(self._edge.strip(BLANKS))
        self._regex = re.compile(
            f"(?P<signed>(?P<rest>.*){gap_pattern}){digits}{edge}(?:{tail})"
            if is_last
            else f"{edge}{digits}(?P<signed>{gap_pattern}(?P<rest>.*))(?:{tail})",
            scope.syntax.flags | re.DOTALL,
        )

    def match(self, text: str) -> Spellings | None:
        found = self._regex.fullmatch(with_its_indent(text) if self._is_padded else text)
        if not found or (spellings := self.inner.match(trimmed(found["rest"]))) is None:
            return None
        if found["sum"].lower() == self._spell(found["signed"]).lower():
            return spellings
        fault = Fault(f"wrong {self.field_name}", expected="a checksum", field=self.field_name)
        return [(fault, "")]

    def _spell(self, signed: str) -> str:
        value = self._own.of(signed)
        # A negative sum stands for its complement, as in an unsigned number of C.
        return format(value % 16**self._digits if value < 0 else value, self._format)

    def checksum_of(self, rest: str) -> str:
        return self._spell(rest + self._gap if self._is_last else self._gap + rest)

    def sign(self, rest: str, checksum: str | None = None) -> str:
        """The whole line, given all of it but the checksum."""
        signed = rest + self._gap if self._is_last else self._gap + rest
        checksum = self._spell(signed) if checksum is None else checksum
        return signed + checksum + self._edge if self._is_last else self._edge + checksum + signed

    def write(self, values: Values) -> str:
        return self.sign(self.inner.write(values))

    def example(self, choice: int) -> str:
        return self.sign(self.inner.example(choice))

    def mismatch(self, text: str) -> Mismatch:
        found = self._regex.fullmatch(text)
        rest = found["rest"].strip(BLANKS) if found else text
        if self.inner.match(rest) is None:
            return self.inner.mismatch(rest)
        expected = repr(self.sign("", self._placeholder))
        return Mismatch(len(self.text), expected, field=self.field_name)

    def starts(self) -> list[str]:
        return self.inner.starts() if self._is_last else [self._edge]

    def initial(self) -> str | None:
        return self.inner.initial() if self._is_last else None

    def unknown_keys(self, text: str) -> int:
        found = self._regex.fullmatch(text)
        return self.inner.unknown_keys(found["rest"]) if found else 0
