"""The framings that need no header: a delimiter, a blank line, a fixed size, or nothing."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import cache
from math import inf

from .errors import ProtocolError
from .framing import Boundary, Bytes, Cut, Framing, Waiting, as_bytes, find, wait_for

NEWLINES = (b"\n", b"\r\n")

_SHORT_PAUSE = 0.05
_LINE_END = re.compile(rb"\r?\n")
_BLANK_LINE = re.compile(rb"\n\r?\n")


def _skip_line_end(data: Bytes, start: int) -> Waiting[int | None]:
    """Where the newline at ``start`` ends, if there is one."""
    if data[start] == ord("\r"):
        yield from wait_for(data, start + 2)
    found = _LINE_END.match(data, start)
    return found.end() if found else None


class Delimiter(Framing):
    """Each message ends with ``text``. With CRLF, a bare LF is read as well."""

    typed = True
    delimiter: bytes

    def __init__(self, text: str | bytes = "\n") -> None:
        self.ending = as_bytes(text, "the delimiter")
        if not self.ending:
            raise ValueError("the delimiter is empty; if there is none, use NoTerminator()")
        self.holds_lines = self.ending not in NEWLINES
        self._split_at(self.ending if self.holds_lines else b"\n")
        self.separator = self.ending
        self.marks = (self.ending,)

    @classmethod
    @cache
    def exactly(cls, delimiter: bytes) -> Delimiter:
        framing = cls(delimiter)
        framing._split_at(delimiter)
        return framing

    def _split_at(self, delimiter: bytes) -> None:
        self.delimiter = delimiter
        self.ignored_at_end = b"" if delimiter == self.ending else b"\r"
        self.boundary = Boundary(re.compile(re.escape(delimiter)), len(delimiter))

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        at = start
        while (end := data.find(self.delimiter, at)) < 0:
            at = max(start, len(data) - len(self.delimiter) + 1)
            yield
        return bytes(data[start:end]).rstrip(self.ignored_at_end), end + len(self.delimiter)

    def wrap(self, frame: bytes) -> bytes:
        return frame + self.ending

    def write(self, text: str) -> bytes:
        if self.holds_lines:
            return super().write(text)
        data = text.encode()
        return (self.ending.join(_LINE_END.split(data)) if "\n" in text else data) + self.ending

    def frame_of_row(self, text: str) -> str:
        text = super().frame_of_row(text)
        return text.removesuffix(self.ending.decode(errors="replace")) if self.holds_lines else text

    def trim(self, data: bytes) -> bytes:
        return data.removesuffix(self.ending)


class Blocks(Framing):
    """Each message is some lines and then a blank one. Either kind of newline is read."""

    typed = True
    boundary = Boundary(_BLANK_LINE, longest=3)

    def __init__(self, newline: str | bytes = "\r\n") -> None:
        self._newline = as_bytes(newline, "the newline")
        if self._newline not in NEWLINES:
            raise ValueError(r'the newline of Blocks is "\r\n" or "\n"')

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        if end := (yield from _skip_line_end(data, start)):
            return None, end
        blank = yield from find(data, _BLANK_LINE, start, longest=3)
        return bytes(data[start : blank.start]).removesuffix(b"\r"), blank.stop

    def wrap(self, frame: bytes) -> bytes:
        return self._newline.join([*_LINE_END.split(frame.rstrip(b"\r\n")), b"", b""])


class FixedSize(Framing):
    """Each message is ``size`` bytes long: its text, then ``padding``, and last any ``ending``.

    A message that has the ending and lacks the padding is read too.
    """

    size: int

    def __init__(self, size: int, padding: str | bytes = "\0", ending: str | bytes = "") -> None:
        self._padding = as_bytes(padding, "the padding")
        self._ending = as_bytes(ending, "the ending")
        if not isinstance(size, int) or size < 1:
            raise ValueError("the size must be a whole number of bytes, 1 or more")
        if len(self._padding) != 1:
            raise ValueError("the padding must be one byte")
        if len(self._ending) >= size:
            raise ValueError("the ending must be shorter than the size, which includes it")
        self.size = size
        self.room = size - len(self._ending)
        self.pause = _SHORT_PAUSE if self._ending else None
        self._is_whole: Callable[[bytes], bool] = lambda frame: True

    def for_messages(self, starts: Iterable[str], is_whole: Callable[[bytes], bool]) -> Framing:
        copy = FixedSize(self.size, self._padding, self._ending)
        copy._is_whole = is_whole
        return copy

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        yield from wait_for(data, end := start + self.size)
        body = bytes(data[start : end - len(self._ending)])
        if data.endswith(self._ending, start, end) and not self._is_several_messages(body):
            return self._text(body), end
        return self.cut_last(data[:end], start) or (self._text(data[start:end]), end)

    def _is_several_messages(self, body: bytes) -> bool:
        """Whether messages with no padding fill one frame by chance."""
        if not self._ending or self._ending not in body or self._text(body) != body:
            return False
        return all(text and self._is_whole(text) for text in body.split(self._ending))

    def cut_last(self, data: Bytes, start: int) -> Cut | None:
        end = data.find(self._ending, start) if self._ending else -1
        return (self._text(data[start:end]), end + len(self._ending)) if end >= 0 else None

    def silence_timeout(self, rest: bytes) -> float:
        return _SHORT_PAUSE if rest.endswith(self._ending) else inf

    def _text(self, frame: Bytes) -> bytes:
        # A C program sends its whole buffer, with whatever lies behind the string's NUL.
        return bytes(frame).partition(b"\0")[0].rstrip(self._padding)

    def wrap(self, frame: bytes) -> bytes:
        return frame.ljust(self.size - len(self._ending), self._padding) + self._ending

    def write(self, text: str) -> bytes:
        if len(text.encode()) > self.room:
            raise ProtocolError(f"cannot write it: it is over {self.room} bytes long")
        return super().write(text)

    def trim(self, data: bytes) -> bytes:
        return data.removesuffix(self._ending).rstrip(self._padding)

    def pads_with(self, byte: bytes) -> bool:
        return byte == self._padding


class NoTerminator(Framing):
    """A message ends where the next begins, at a newline, or when nothing more comes.

    ``starts`` are the words that begin messages; a table adds its own. ``ending`` is what we
    write after each message even so.
    """

    typed = True
    holds_lines = False
    has_an_end = False
    separator = b"\n"
    pause = _SHORT_PAUSE
    _MOST_TRIES = 8

    def __init__(self, *starts: str | bytes, ending: str | bytes = "") -> None:
        self.ending = as_bytes(ending, "the ending")
        if self.ending not in (b"", *NEWLINES):
            raise ValueError(r'the ending of NoTerminator is "", "\n" or "\r\n"')
        self.marks = tuple(as_bytes(start, "a start") for start in starts if start)
        self._next = re.compile(b"|".join([b"\n", *(b"(?=%s)" % re.escape(m) for m in self.marks)]))
        self._longest = max(map(len, self.marks), default=1)
        self.boundary = Boundary(self._next, self._longest)
        self._is_whole: Callable[[bytes], bool] = lambda frame: True

    def for_messages(self, starts: Iterable[str], is_whole: Callable[[bytes], bool]) -> Framing:
        copy = NoTerminator(*self.marks, *starts, ending=self.ending)
        copy._is_whole = is_whole
        return copy

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        if padding := (yield from _skip_line_end(data, start)):
            return None, padding
        ends: list[slice] = []
        while True:
            after = ends[-1].start if ends else start
            # It looks no further than the limit, however much has come.
            end = yield from find(data, self._next, after + 1, self._longest, start + limit)
            ends.append(end)
            if self._is_whole(bytes(data[start : end.start])):
                return self._up_to(data, start, end)
            if end.stop > end.start or len(ends) == self._MOST_TRIES:
                return self._up_to(data, start, self._end_of_bad_frame(data, ends))

    def cut_last(self, data: Bytes, start: int) -> Cut:
        rest = bytes(data[start:])
        end = None if self._is_whole(rest) else self._next.search(data, start + 1)
        return self._up_to(data, start, slice(*end.span())) if end else (rest, len(data))

    def _end_of_bad_frame(self, data: Bytes, ends: list[slice]) -> slice:
        """Where a good message begins, so that one bad message costs no other."""
        for index, end in enumerate(ends):
            later = (bytes(data[end.start : other.start]) for other in ends[index + 1 :])
            if any(map(self._is_whole, later)):
                return end
        return ends[-1]

    @staticmethod
    def _up_to(data: Bytes, start: int, end: slice) -> Cut:
        return bytes(data[start : end.start]).removesuffix(b"\r"), end.stop

    def silence_timeout(self, rest: bytes) -> float:
        return _SHORT_PAUSE if self._is_whole(rest) else 0.5

    def wrap(self, frame: bytes) -> bytes:
        return frame + self.ending
