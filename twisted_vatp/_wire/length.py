"""Framing by a length in a header."""

from __future__ import annotations

import re
from typing import NamedTuple

from .errors import ProtocolError
from .framing import Broken, Cut, Framing, as_bytes, too_long

_HOLE = re.compile(rb"(\{(?:\w+|\.\.\.)(?::\d+d?)?\})")
_NUMBER = re.compile(rb" *(-?)(\d*)")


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
    if not _HOLE.fullmatch(text):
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
        self._parts = [_part(text) for text in _HOLE.split(self._text) if text]
        lengths = [part for part in self._parts if part.name == b"length"]
        if len(lengths) != 1:
            raise ValueError("the header must hold {length} once")
        (self._length,) = lengths
        for part, following in zip(self._parts, [*self._parts[1:], None], strict=True):
            ends_itself = part.width or not part.name or (part is self._length and following)
            if not ends_itself and (following is None or following.name):
                raise ValueError(f"{part.text.decode()} needs a width, or some text after it")
        in_frame = any(part.name not in (b"", b"length") for part in self._parts)
        self.hole = self._length.text.decode() if in_frame else None
        """How the length is written, if the header is part of the frame."""
        if self._length.width:
            self.room = (256 if self._binary else 10) ** self._length.width - 1

    def cut(self, data: bytes, start: int, limit: int) -> Cut | None:
        if not self._binary and data[start] in b"\r\n":
            return None, start + 1
        if (header := self._read_header(data, start, limit)) is None:
            return None
        ending = self._ending if self._binary or self._ending.strip(b"\r\n") else b""
        end = header.end + header.length
        if end + len(ending) - start > limit:
            raise too_long(limit)
        if end + len(ending) > len(data):
            return None
        if not data.startswith(ending, end):
            raise Broken("a message does not end where its length says")
        return data[start if self.hole else header.end : end], end + len(ending)

    def wrap(self, frame: bytes) -> bytes:
        if not self.hole:
            header = self._text.replace(self._length.text, self._write_length(len(frame)))
            return header + frame + self._ending
        found = self._read_header(frame, 0, limit=10**18)
        if found is None:
            raise ProtocolError(f"it does not begin like {self._text.decode()!r}")
        if found.digits is None:
            return frame + self._ending
        length = self._write_length(len(frame) - found.end)
        return frame[: found.digits.start] + length + frame[found.digits.stop :] + self._ending

    def lying(self, frame: bytes, length: int) -> bytes:
        """A frame whose header gives another length than the true one."""
        data = self.wrap(frame)
        found = self._read_header(data, 0, limit=10**18)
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

    def _read_header(self, data: bytes, start: int, limit: int) -> _Header | None:
        at, skipping, length, digits = start, False, 0, None
        for part in self._parts:
            if part is self._length:
                if (read := self._read_length(data, at, limit)) is None:
                    return None
                length, digits = read
                at = digits.stop
            elif part.name:
                at, skipping = at + part.width, not part.width
            elif skipping:
                found = data.find(part.text, at)
                if digits is None and (end := self._early_end(data, at, found)):
                    return _Header(0, None, end)
                if found < 0:
                    return None
                at, skipping = found + len(part.text), False
            elif part.text.startswith(data[at : at + len(part.text)]):
                at += len(part.text)
            else:
                raise Broken(f"a message does not begin like {self._text.decode()!r}")
            if at > len(data):
                return None
        return _Header(length, digits, at)

    def _early_end(self, data: bytes, at: int, before: int) -> int | None:
        """A block of header lines may leave out the line with the length, and has no body then."""
        blank_line = self._parts[-1].text
        if blank_line not in (b"\n\n", b"\r\n\r\n"):
            return None
        end = data.find(blank_line, at, before if before >= 0 else None)
        return end + len(blank_line) if end >= 0 else None

    def _read_length(self, data: bytes, at: int, limit: int) -> tuple[int, slice] | None:
        width = self._length.width
        if width and at + width > len(data):
            return None
        if self._binary:
            return int.from_bytes(data[at : at + width], "big"), slice(at, at + width)
        number = _NUMBER.match(data, at, at + width if width else len(data))
        assert number is not None  # the pattern matches nothing, too
        if number[1]:
            raise Broken("a message's length is negative")
        if len(number[2]) > 20 or int(number[2] or 0) > limit:
            raise too_long(limit)
        if not width and number.end() == len(data):
            return None
        end = at + width if width else number.end()
        if not number[2] or data[number.end() : end].strip():
            raise Broken("a message's length is not a number")
        return int(number[2]), slice(at, end)
