"""Where one message ends and the next begins. A frame is a message's bytes without that mark."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple, TypeVar

from .errors import ProtocolError, shown_as
from .messages import Reason

Cut = tuple[bytes | None, int]
"""A frame, or None for mere padding, and where the next one begins."""

Bytes = bytes | bytearray
T = TypeVar("T")
Waiting = Generator[None, None, T]
"""A search in a buffer. It yields until the buffer has grown, and so looks at each byte once."""

_LENGTH = re.compile(r"\{length(:[^{}]*)?\}")


@shown_as(ProtocolError)
class Broken(ProtocolError):
    """The bytes are no frame: they are too many, or their length is wrong."""


class Boundary(NamedTuple):
    """What stands between two frames, and the most bytes that the pattern looks at."""

    pattern: re.Pattern[bytes]
    longest: int


def too_long(limit: int) -> Broken:
    return Broken(f"a message is over {limit} bytes long", Reason.TOO_LONG)


def as_bytes(text: str | bytes, what: str) -> bytes:
    if not isinstance(text, str | bytes):
        raise ValueError(f"{what} must be text in quotes")
    return text.encode() if isinstance(text, str) else text


def wait_for(data: Bytes, size: int) -> Waiting[None]:
    while len(data) < size:
        yield


def find(
    data: Bytes, pattern: re.Pattern[bytes], start: int, longest: int, stop: int = sys.maxsize
) -> Waiting[slice]:
    """Where the pattern first matches. ``longest`` is the most bytes that it looks at."""
    while not (found := pattern.search(data, start, stop)):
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

    ignored_at_end = b""
    """The bytes before that delimiter which are no part of the frame."""

    boundary: Boundary | None = None
    """Where reading can go on after an overlong frame, if that can be told."""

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
        data, start, frames = self.wrap(text.encode()), 0, 0
        while start < len(data) and (cut := self._cut_whole(data, start)):
            frames, start = frames + (cut[0] is not None), cut[1]
        lines = sum(1 for line in text.split("\n") if line.strip())
        if start < len(data) or frames != (1 if self.holds_lines else lines):
            raise ProtocolError("cannot write it: it is too long, or holds what ends a message")
        return data

    def _cut_whole(self, data: bytes, start: int) -> Cut | None:
        return result_so_far(self.cut(data, start, 1 << 40)) or self.cut_last(data, start)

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
