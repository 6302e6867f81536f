"""Where one message ends and the next begins. A frame is a message's bytes without that mark."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from .errors import ProtocolError
from .messages import Reason

Cut = tuple[bytes | None, int]
"""A frame, or None for mere padding, and where the next one begins."""

Bytes = bytes | bytearray
T = TypeVar("T")
Waiting = Generator[None, None, T]
"""A search in a buffer. It yields until the buffer has grown, and so looks at each byte once."""

_LENGTH = re.compile(r"\{length(:[^{}]*)?\}")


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

    @property
    def waiting(self) -> int:
        """How many bytes the ``rest`` has."""
        return len(self._data)

    def skip(self, byte: bytes) -> bytes:
        """Drop each such byte that stands where a frame should begin, and return them."""
        if self._cutting or not self._data.startswith(byte):
            return b""
        count = len(self._data) - len(self._data.lstrip(byte))
        del self._data[:count]
        return byte * count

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
