"""Where one message ends and the next begins. A frame is a message's bytes without that mark."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Iterable
from math import inf
from typing import TypeVar

from .errors import ProtocolError
from .messages import Reason

Cut = tuple[bytes | None, int]
"""A frame, or None for mere padding, and where the next one begins."""

Bytes = bytes | bytearray
T = TypeVar("T")
Waiting = Generator[None, None, T]
"""A search in a buffer. It yields until the buffer has grown, and so looks at each byte once."""

NEWLINES = (b"\n", b"\r\n")

_SHORT_PAUSE = 0.05
_LINE_END = re.compile(rb"\r?\n")
_LENGTH = re.compile(r"\{length(:[^{}]*)?\}")
_BLANK_LINE = re.compile(rb"\n\r?\n")


class Broken(ProtocolError):
    """Nobody can tell where the next frame begins, so the connection must close."""


def too_long(limit: int) -> Broken:
    return Broken(f"a message is over {limit} bytes long", Reason.TOO_LONG)


def as_bytes(text: str | bytes, what: str) -> bytes:
    if not isinstance(text, str | bytes):
        raise ValueError(f"{what} must be text in quotes")
    return text.encode() if isinstance(text, str) else text


def wait_for(data: Bytes, size: int) -> Waiting[None]:
    while len(data) < size:
        yield


def find(data: Bytes, pattern: re.Pattern[bytes], start: int, longest: int) -> Waiting[slice]:
    """Where the pattern first matches. ``longest`` is the most bytes that it looks at."""
    while not (found := pattern.search(data, start)):
        start = max(start, len(data) - longest + 1)
        yield
    return slice(*found.span())


def result_so_far(search: Waiting[T]) -> T | None:
    """A search's result, or None if it needs more bytes."""
    try:
        next(search)
    except StopIteration as stop:
        result: T = stop.value
        return result
    return None


def _skip_line_end(data: Bytes, start: int) -> Waiting[int | None]:
    """Where the newline at ``start`` ends, if there is one."""
    if data[start] == ord("\r"):
        yield from wait_for(data, start + 2)
    found = _LINE_END.match(data, start)
    return found.end() if found else None


class Framing:
    """One direction's way of framing. Nothing else needs to know which kind it is."""

    typed = False
    """Whether people can type it into a terminal."""

    holds_lines = True
    """Whether a message of several lines is one frame."""

    room = float("inf")
    """The most bytes that a frame can hold."""

    size: int | None = None
    """The bytes in each message, if all have the same."""

    delimiter: bytes | None = None
    """What LineReceiver can split the stream at, if that is all there is to the framing."""

    separator: bytes | None = None
    """What stands between two messages in a text file, if they can be written so."""

    has_an_end = True
    """Whether a message shows where it ends, so that the network may cut it anywhere."""

    marks: tuple[bytes, ...] = ()
    """What must not appear inside a frame."""

    pause: float | None = None
    """The shortest silence that can end a frame, in seconds, if any can."""

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        """The frame at ``start``, once it is whole. Raises Broken."""
        raise NotImplementedError

    def wrap(self, frame: bytes) -> bytes:
        """The frame as it goes on the wire."""
        raise NotImplementedError

    def write(self, text: str) -> bytes:
        """A whole message as it goes on the wire. Raises ProtocolError if it would not survive."""
        data = self.wrap(text.encode())
        frames, rest = split(self, data)
        lines = sum(1 for line in text.split("\n") if line.strip())
        if rest or len(frames) != (1 if self.holds_lines else lines):
            raise ProtocolError("cannot write it: it is too long, or holds what ends a message")
        return data

    def frame_of_row(self, text: str) -> str:
        """A row's text, without what the framing adds. Raises ValueError."""
        if _LENGTH.search(text):
            raise ValueError("{length} needs a Length framing whose header has another field")
        # C programmers end a line with a newline.
        return text if self.holds_lines else re.sub(r"\r?\n\Z", "", text, count=1)

    def for_messages(self, starts: Iterable[str], is_whole: Callable[[bytes], bool]) -> Framing:
        """The framing for a table, given how its messages begin and a test for a whole one."""
        return self

    def with_a_wrong_length(self, frame: bytes, length: int) -> bytes | None:
        """A frame whose header gives that length and not the true one, if it has a length."""
        return None

    def trim(self, data: bytes) -> bytes:
        """A whole message without the ending or the padding that nobody needs to see."""
        return data.rstrip(b"\r\n")

    def pads_with(self, byte: bytes) -> bool:
        """Whether that byte is lost at the end of a frame."""
        return False

    def cut_last(self, data: Bytes, start: int) -> Cut | None:
        """The frame at ``start``, now that no more is coming."""
        return None

    def silence_timeout(self, rest: bytes) -> float:
        """How many seconds of silence end this frame, where a ``pause`` can."""
        raise NotImplementedError


class Delimiter(Framing):
    """Each message ends with ``text``. With CRLF, a bare LF is read as well."""

    typed = True
    delimiter: bytes

    def __init__(self, text: str | bytes = "\n") -> None:
        self.ending = as_bytes(text, "the delimiter")
        if not self.ending:
            raise ValueError("the delimiter is empty; if there is none, use NoTerminator()")
        self.holds_lines = self.ending not in NEWLINES
        self.delimiter = self.ending if self.holds_lines else b"\n"
        self.separator = self.ending
        self.marks = (self.ending,)

    @classmethod
    def exactly(cls, delimiter: bytes) -> Delimiter:
        framing = cls(delimiter)
        framing.delimiter = delimiter
        return framing

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        at = start
        while (end := data.find(self.delimiter, at)) < 0:
            at = max(start, len(data) - len(self.delimiter) + 1)
            yield
        frame = bytes(data[start:end])
        if self.ending != self.delimiter:
            frame = frame.removesuffix(b"\r")
        return frame, end + len(self.delimiter)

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

    def cut(self, data: Bytes, start: int, limit: int) -> Waiting[Cut]:
        yield from wait_for(data, end := start + self.size)
        if data.endswith(self._ending, start, end):
            return self._text(data[start : end - len(self._ending)]), end
        return self.cut_last(data[:end], start) or (self._text(data[start:end]), end)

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
            ends.append(end := (yield from find(data, self._next, after + 1, self._longest)))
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


class Splitter:
    """Takes a stream in any pieces, and gives its frames. None may be over ``limit`` bytes."""

    __slots__ = ("_cutting", "_data", "_limit", "framing", "raw")

    def __init__(self, framing: Framing, limit: int) -> None:
        self.framing = framing
        self.raw = b""
        """The last frame as it was on the wire."""
        self._limit = limit
        self._data = bytearray()
        self._cutting: Waiting[Cut] | None = None

    @property
    def begun(self) -> bool:
        """Whether there is a ``rest``."""
        return bool(self._data)

    @property
    def rest(self) -> bytes:
        return bytes(self._data)

    def feed(self, data: bytes) -> None:
        self._data += data

    def clear(self) -> bytes:
        rest, self._data, self._cutting = self.rest, bytearray(), None
        return rest

    def take(self, *, last: bool = False) -> bytes | None:
        """The next whole frame. ``last`` says that no more is coming. Raises Broken."""
        while data := self._data:
            cutting, self._cutting = self._cutting or self.framing.cut(data, 0, self._limit), None
            cut = result_so_far(cutting)
            if cut is None and len(data) >= self._limit:
                raise too_long(self._limit)
            if cut is None and not (last and (cut := self.framing.cut_last(data, 0))):
                self._cutting = cutting
                return None
            frame, end = cut
            if end > self._limit:
                raise too_long(self._limit)
            raw = bytes(data[:end])
            del data[:end]
            if frame is not None:
                self.raw = raw
                return frame
        return None


def split(framing: Framing, data: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames of a stream that has ended, and what is left over. Raises Broken."""
    splitter = Splitter(framing, limit=1 << 40)
    splitter.feed(data)
    return list(iter(lambda: splitter.take(last=True), None)), splitter.rest
