"""Framing by a length in a header."""

from __future__ import annotations

import re
from typing import NamedTuple

from .errors import ProtocolError
from .framing import (
    Broken,
    Bytes,
    Cut,
    Framing,
    Waiting,
    as_bytes,
    find,
    result_so_far,
    too_long,
    wait_for,
)

_FIELD = re.compile(rb"(\{(?:\w+|\.\.\.)(?::\d+d?)?\})")
_NUMBER = re.compile(rb" *(-?)(\d*)")
_NOT_A_SPACE = re.compile(rb"[^ ]")
_BLANK_LINES = (b"\n\n", b"\r\n\r\n")


class _Part(NamedTuple):
    """A piece of the header: literal text, the length, or something else that varies."""

    text: bytes
    name: bytes = b""
    width: int = 0


class _Header(NamedTuple):
    length: int
    digits: slice | None
    end: int


def _part(text: bytes) -> _Part:
    if not _FIELD.fullmatch(text):
        return _Part(text)
    name, _, width = text.strip(b"{}").partition(b":")
    return _Part(text, name, int(width.rstrip(b"d") or 0))


class Length(Framing):
    """Each message is a header, as many bytes as its ``{length}`` says, and then ``ending``.

    A header that holds other ``{fields}`` stays part of the frame. A number in place of the header
    stands for a binary length of so many bytes, in network order.
    """

    def __init__(self, header: str | bytes | int, ending: str | bytes = "") -> None:
        self._ending = as_bytes(ending, "the ending")
        self._binary = isinstance(header, int)
        if isinstance(header, int):
            if header not in (1, 2, 4, 8):
                raise ValueError("a binary length has 1, 2, 4 or 8 bytes")
            header = f"{{length:{header}}}"
        self._text = as_bytes(header, "the header")
        self._parts = [_part(text) for text in _FIELD.split(self._text) if text]
        lengths = [part for part in self._parts if part.name == b"length"]
        if len(lengths) != 1:
            raise ValueError("the header must hold {length} once")
        (self._length,) = lengths
        for part, following in zip(self._parts, [*self._parts[1:], None], strict=True):
            ends_itself = part.width or not part.name or (part is self._length and following)
            if not ends_itself and (following is None or following.name):
                raise ValueError(f"{part.text.decode()} needs a width, or some text after it")
        self._in_frame = any(part.name not in (b"", b"length") for part in self._parts)
        """Whether the header is part of the frame."""
        self.header_of_rows = self._text.decode(errors="replace") if self._in_frame else ""
        # A C program may send the NUL of its string, which is padding unless it begins a header.
        first = self._parts[0]
        may_be_nul = first.text.startswith(b"\0") or (first.name and first is not self._length)
        self._padding = b"\r\n" if may_be_nul else b"\r\n\0"
        if self._length.width:
            self.room = (256 if self._binary else 10) ** self._length.width - 1

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        if not self._binary and data[start] in self._padding:
            return None, start + 1
        header = yield from self._read_header(data, start, limit)
        ending = self._ending if self._binary or self._ending.strip(b"\r\n") else b""
        end = header.end + header.length
        if end + len(ending) - start > limit:
            raise too_long(limit)
        yield from wait_for(data, end + len(ending))
        if not data.startswith(ending, end):
            raise Broken("a message does not end where its length says")
        return bytes(data[start if self._in_frame else header.end : end]), end + len(ending)

    def wrap(self, frame: bytes) -> bytes:
        if not self._in_frame:
            header = self._text.replace(self._length.text, self._write_length(len(frame)))
            return header + frame + self._ending
        found = result_so_far(self._read_header(frame, 0, limit=10**18))
        if found is None:
            raise ProtocolError(f"it must spell its header, and begin like {self._text.decode()!r}")
        if found.digits is None:
            return frame + self._ending
        length = self._write_length(len(frame) - found.end)
        return frame[: found.digits.start] + length + frame[found.digits.stop :] + self._ending

    def frame_of_row(self, text: str) -> str:
        if self._in_frame:
            return re.sub(r"\{length(:\w*)?\}", self._length.text.decode(), text)
        return super().frame_of_row(text)

    def with_a_wrong_length(self, frame: bytes, length: int) -> bytes:
        data = self.wrap(frame)
        found = result_so_far(self._read_header(data, 0, limit=10**18))
        if found is None or found.digits is None:
            return data
        if self._binary:
            length %= 256**self._length.width
        digits = self._spell_length(length)[: self._length.width or None]
        return data[: found.digits.start] + digits + data[found.digits.stop :]

    def _write_length(self, length: int) -> bytes:
        if length > self.room:
            raise ProtocolError(f"the message would be over {self.room} bytes")
        return self._spell_length(length)

    def _spell_length(self, length: int) -> bytes:
        if self._binary:
            return length.to_bytes(self._length.width, "big")
        return format(length, self._length.text.strip(b"{}").partition(b":")[2].decode()).encode()

    def _read_header(self, data: Bytes, start: int, limit: int) -> Waiting[_Header]:
        at, skipping, length, digits = start, False, 0, None
        for part in self._parts:
            if part is self._length:
                length, digits = yield from self._read_length(data, at, limit)
                at = digits.stop
            elif part.name:
                at, skipping = at + part.width, not part.width
                yield from wait_for(data, at)
            elif skipping:
                found = yield from self._skip_to(part.text, data, at, may_end=digits is None)
                if data[found] != part.text:
                    return _Header(0, None, found.stop)
                at, skipping = found.stop, False
            else:
                while (begun := data[at : at + len(part.text)]) != part.text:
                    if not part.text.startswith(begun):
                        raise Broken(f"a message does not begin like {self._text.decode()!r}")
                    yield
                at += len(part.text)
        return _Header(length, digits, at)

    def _skip_to(self, text: bytes, data: Bytes, at: int, *, may_end: bool) -> Waiting[slice]:
        """Return where ``text`` next stands or, with ``may_end``, where the header ends first.

        A block of header lines may end without the line with the length, and then has no body.
        """
        last = self._parts[-1].text
        texts = [text, last] if may_end and last in _BLANK_LINES else [text]
        pattern = re.compile(b"|".join(map(re.escape, texts)))
        return find(data, pattern, at, max(map(len, texts)))

    def _read_length(self, data: Bytes, at: int, limit: int) -> Waiting[tuple[int, slice]]:
        if width := self._length.width:
            yield from wait_for(data, end := at + width)
            if self._binary:
                return int.from_bytes(data[at:end], "big"), slice(at, end)
            digits, number_end = _read_digits(data, at, end, limit)
        else:
            begin = (yield from find(data, _NOT_A_SPACE, at, longest=1)).start
            while True:
                digits, end = _read_digits(data, begin, len(data), limit)
                if (number_end := end) < len(data):
                    break
                yield
        if not digits or data[number_end:end].strip():
            raise Broken("a message's length is not a number")
        return int(digits), slice(at, end)


def _read_digits(data: Bytes, start: int, end: int, limit: int) -> tuple[bytes, int]:
    """The digits of a length so far, and where they end. Raises Broken as soon as it can."""
    number = _NUMBER.match(data, start, end)
    assert number is not None  # The pattern matches nothing, too.
    if number[1]:
        raise Broken("a message's length is negative")
    if len(number[2]) > 20 or int(number[2] or 0) > limit:
        raise too_long(limit)
    return number[2], number.end()
