"""Cutting a stream into frames, however it arrives. This is the first half of a Decoder."""

from __future__ import annotations

import re

from .framing import Broken, Cut, Framing, Waiting, result_so_far, too_long

# Before its first line, an editor or a terminal may put a byte-order mark, or a telnet option,
# subnegotiation or plain command (RFC 854 and RFC 855).
_SUBNEGOTIATION = rb"\xff\xfa(?:[^\xff]|\xff\xff){0,256}"
PREAMBLE = re.compile(
    rb"(?:\xef\xbb\xbf|\xff[\xfb-\xfe].|%s\xff\xf0|\xff[\xf0-\xf9])*" % _SUBNEGOTIATION, re.DOTALL
)
_HALF_A_PREAMBLE = re.compile(rb"|\xef\xbb?|\xff[\xfb-\xfe]?|%s\xff?" % _SUBNEGOTIATION)


class Splitter:
    """Takes a stream in any pieces, and gives its frames. None may be over ``limit`` bytes."""

    __slots__ = (
        "_at_start",
        "_cutting",
        "_data",
        "_skipping",
        "broken",
        "framing",
        "limit",
        "raw",
    )

    def __init__(self, framing: Framing, limit: int) -> None:
        self.framing = framing
        self.broken = False
        """Whether nobody can tell where the next frame begins, so that all else is dropped."""
        self.raw = b""
        """The last frame as it was on the wire."""
        self.limit = limit
        self._data = bytearray()
        self._cutting: Waiting[Cut] | None = None
        self._at_start = framing.typed
        self._skipping = False
        """Whether the end of an overlong frame is still to come."""

    @property
    def rest(self) -> bytes:
        """What has come and has not been taken."""
        return b"" if self._skipping else bytes(self._data)

    @property
    def waiting(self) -> int:
        """How many bytes it holds."""
        return len(self._data)

    def feed(self, data: bytes) -> None:
        if not self.broken:
            self._data += data

    @property
    def is_idle(self) -> bool:
        """Whether the next byte begins a frame."""
        return not (self._data or self._at_start or self._skipping)

    def offer_to_line_mode(self, data: bytes) -> bool:
        """Let a LineReceiver cut this data instead of us. False means that it must be fed to us."""
        if self._at_start and data and not self._data:
            self._at_start = data[0] in b"\xef\xff"
        return not (self._data or self._at_start or self._skipping)

    def clear(self) -> bytes:
        """Return the rest, and take the next byte for the start of a frame."""
        rest = self.rest
        self.drop(len(self._data))
        self.broken = self._skipping = False
        return rest

    def drop(self, count: int) -> None:
        del self._data[:count]
        self._cutting = None

    def take(self, *, last: bool = False) -> bytes | None:
        """The next whole frame. ``last`` says that no more is coming.

        Raises Broken, once, for bytes that are no frame. It can go on unless it is ``broken``.
        """
        try:
            while cut := self.peek(last=last):
                frame, end = cut
                raw = bytes(self._data[:end])
                self.drop(end)
                if frame is not None:
                    self.raw = raw
                    return frame
        except Broken as error:
            error.line = bytes(self._data[: self.limit])
            self._give_up_the_frame()
            raise
        return None

    def peek(self, *, last: bool = False) -> Cut | None:
        """The next frame or padding and its end, if it is whole. Raises Broken."""
        if self._at_start:
            self._skip_the_preamble()
        if self._skipping:
            self._skip_to_a_boundary()
        if self._at_start or self._skipping or not (data := self._data):
            return None
        cutting, self._cutting = self._cutting or self.framing.cut(data, 0, self.limit), None
        if cut := result_so_far(cutting):
            if cut[1] > self.limit:
                raise too_long(self.limit)
            return cut
        if len(data) >= self.limit:
            raise too_long(self.limit)
        self._cutting = cutting
        return self.framing.cut_last(data, 0) if last else None

    def _skip_the_preamble(self) -> None:
        if found := PREAMBLE.match(self._data):
            self.drop(found.end())
        self._at_start = _HALF_A_PREAMBLE.fullmatch(self._data) is not None

    def _give_up_the_frame(self) -> None:
        if boundary := self.framing.boundary:
            # No boundary ends within the limit, but one may begin there.
            self.drop(max(1, self.limit - boundary.longest + 1))
            self._skipping = True
        else:
            self.clear()
            self.broken = True

    def _skip_to_a_boundary(self) -> None:
        assert self.framing.boundary is not None
        pattern, longest = self.framing.boundary
        found = pattern.search(self._data)
        self.drop(found.end() if found else max(0, len(self._data) - longest + 1))
        self._skipping = not found


def split(framing: Framing, data: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames of a stream that has ended, and what is left over. Raises Broken."""
    splitter = Splitter(framing, limit=1 << 40)
    splitter.feed(data)
    return list(iter(lambda: splitter.take(last=True), None)), splitter.rest
