"""One direction of one connection: its packets, read as messages."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from math import inf

from attrs import define

from ..._client.reader import LONGEST_REPLY, QUIET
from ..._protocol.abilities import SAMPLE_READING
from ..._protocol.errors import ProtocolError
from ..._protocol.framing import Broken, Splitter, split
from ..._protocol.interfaces import IDialect, Sender, framing_of, reader_of
from ..._protocol.messages import Message, Telemetry
from ..._protocol.strays import decode_past_strays, is_a_variant, passed_over

UNENDED_AFTER = 1.0
"""A message that lacks only its end is taken as it is after so many seconds."""


@define(eq=False)
class Item:
    """A message, or the error of bytes that are none. None is a line that means nothing."""

    message: Message | ProtocolError | None
    packets: list[bytes]
    """Its bytes, in a piece for each packet."""
    time: float
    is_joined: bool = False
    """Whether another message ended in the same packet."""
    is_unended: bool = False
    is_stray: bool = False
    is_variant: bool = False
    """Whether the table reads it only as a wrong spelling."""

    @property
    def data(self) -> bytes:
        return b"".join(self.packets)


class Stream:
    def __init__(self, dialect: IDialect, sender: Sender) -> None:
        self.codec = reader_of(dialect, sender)
        self.unended_after = UNENDED_AFTER
        self._dialect = dialect
        self._sender = sender
        self._framing = framing_of(dialect, sender)
        self._splitter = Splitter(self._framing, LONGEST_REPLY)
        self._unread: deque[bytes] = deque()
        self._time = 0.0
        self._items: list[Item] = []
        self._begun: list[list[bytes]] = []
        """The packets of each frame of a message that has more to come."""
        self._last_of_begun = 0.0
        """When the last of them came. Readings in between do not keep the message open."""
        self._error: ProtocolError | None = None
        self._after_a_stray = False
        reading = dialect.server_codec().encode(SAMPLE_READING)
        frames, _ = split(framing_of(dialect, "server"), reading)
        self._frames_in_a_reading = len(frames)
        has_nuls = b"\0" in b"".join([reading[:1], *frames])
        self._is_text = self._framing.typed or (sender == "server" and not has_nuls)

    @property
    def is_idle(self) -> bool:
        return not (self._unread or self._begun)

    def feed(self, packet: bytes, time: float) -> list[Item]:
        # If what waits is a message and the packet begins with one, the first lacks its end.
        if self._is_whole(self._splitter.rest) and self._is_whole(self._first_frame(packet)):
            self._take_the_rest()
        earlier, self._time, self._after_a_stray = len(self._items), time, False
        self._splitter.feed(packet)
        self._unread.append(packet)
        self._take_frames()
        if self._after_a_stray and self._unread:
            self._add_stray(self._splitter.clear())
        messages = [item for item in self._items[earlier:] if item.message is not None]
        for item in messages:
            item.is_joined = len(messages) > 1
        return self._drain()

    def advance(self, now: float) -> list[Item]:
        """The messages that a silence until ``now`` completes. Infinity completes them all."""
        silence, rest = now - self._time, self._splitter.rest
        if rest and self._framing.pause and silence >= self._framing.silence_timeout(rest):
            self._take_frames(last=True)
        rest = self._splitter.rest
        if rest and (silence == inf or (silence >= self.unended_after and self._is_whole(rest))):
            self._take_the_rest()
        if self._begun and now - self._last_of_begun >= QUIET:
            self._flush()
        return self._drain()

    def _drain(self) -> list[Item]:
        items, self._items = self._items, []
        return items

    def _take_frames(self, *, last: bool = False) -> None:
        while True:
            if self._is_text and (nuls := self._splitter.skip(b"\0")):
                self._add_stray(nuls)
            try:
                frame = self._splitter.take(last=last)
            except Broken as error:
                self._add_error(error, self._consume(self._splitter.clear()))
                return
            packets = self._consume(b"" if frame is None else self._splitter.raw)
            if frame is None:
                return
            self._decode(frame, packets)

    def _consume(self, data: bytes) -> list[bytes]:
        """The pieces of the bytes that the splitter has just given up, without padding."""
        size = sum(map(len, self._unread)) - self._splitter.waiting
        self._pop(size - len(data))
        return self._pop(len(data))

    def _pop(self, size: int) -> list[bytes]:
        pieces = []
        while size > 0:
            packet = self._unread.popleft()
            if packet[size:]:
                self._unread.appendleft(packet[size:])
            pieces.append(packet[:size])
            size -= len(packet)
        return pieces

    def _decode(self, frame: bytes, packets: list[bytes]) -> None:
        try:
            if self._after_a_stray and self._sender == "server":
                # The NUL that was skipped says where the search for the message may begin.
                _, message = decode_past_strays(self.codec, b"\0" + frame)
            else:
                message = self.codec.decode(frame)
        except ProtocolError as error:
            self._add_error(error, packets)
            return
        if message is not None:
            own = self._frames_in_a_reading - 1 if isinstance(message, Telemetry) else inf
            self._add(message, packets, earlier_frames=int(min(own, len(self._begun))))
        elif self._begun or (frame.strip() and not passed_over(self.codec)):
            self._go_on(packets)
        else:
            self._items.append(Item(None, packets, self._time))

    def _go_on(self, packets: list[bytes]) -> None:
        self._begun.append(packets)
        self._last_of_begun = self._time

    def _add(
        self, message: Message | ProtocolError, packets: list[bytes], earlier_frames: int
    ) -> None:
        first = len(self._begun) - earlier_frames
        earlier, self._begun = self._begun[first:], self._begun[:first]
        if earlier:  # Its lines are no sign of where its packets ended.
            packets = [b"".join(piece for frame in (*earlier, packets) for piece in frame)]
            message, self._error = self._error or message, None
        self._items.append(Item(message, packets, self._time, is_variant=is_a_variant(self.codec)))

    def _add_error(self, error: ProtocolError, packets: list[bytes]) -> None:
        if self._after_a_stray and self._sender == "server":
            self._items.append(Item(None, packets, self._time, is_stray=True))
        elif self._begun:  # A bad line spoils its message, and is no message of its own.
            self._go_on(packets)
            self._error = self._error or error
        else:
            self._items.append(Item(error, packets, self._time))

    def _add_stray(self, data: bytes) -> None:
        self._after_a_stray = True
        self._items.append(Item(None, self._consume(data), self._time, is_stray=True))

    def _flush(self) -> None:
        message: Message | ProtocolError | None
        try:
            message = self.codec.flush()
        except ProtocolError as error:
            message, self.codec = error, reader_of(self._dialect, self._sender)
        if (message := self._error or message) is not None:
            self._add(message, [], len(self._begun))
        self._begun, self._error = [], None

    def _take_the_rest(self) -> None:
        rest, known = self._splitter.clear(), len(self._items)
        packets = self._consume(rest)
        if self._is_whole(rest):
            self._decode(rest, packets)
        elif rest.strip():
            self._add_error(ProtocolError("it has no end"), packets)
        for item in self._items[known:]:
            item.is_unended = True

    def _is_whole(self, frame: bytes) -> bool:
        """Whether bytes are a message, but for its end."""
        if frame.strip() and self._framing.typed and self._framing.has_an_end:
            with suppress(ProtocolError):
                return reader_of(self._dialect, self._sender).decode(frame) is not None
        return False

    def _first_frame(self, packet: bytes) -> bytes:
        frames, rest = split(self._framing, packet)
        return frames[0] if frames else rest
