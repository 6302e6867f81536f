"""One direction of one connection: a Decoder's messages, each with its packets and its time.

The packets also show faults that the bytes alone do not: a missing end, and stray bytes.
"""

from __future__ import annotations

from collections import deque
from math import inf

from attrs import define

from ..._protocol.abilities import abilities
from ..._protocol.decoder import LONGEST_REPLY, QUIET, Decoded, Decoder, read_alone
from ..._protocol.errors import ProtocolError
from ..._protocol.framing import Broken
from ..._protocol.interfaces import IDialect, Sender, framing_of
from ..._protocol.messages import Alert, Message, Telemetry
from ..._protocol.splitter import Splitter, split
from ..._protocol.strays import is_a_variant, passed_over
from .fit import Fit, fit

UNENDED_AFTER = 1.0
"""A message that lacks only its end is taken as it is after so many seconds."""

_LONGEST_UNENDED = 65_536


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
    row: str | None = None
    """The text of the table's row that reads it, or that comes nearest."""

    @property
    def data(self) -> bytes:
        return b"".join(self.packets)


class Stream:
    def __init__(self, dialect: IDialect, sender: Sender) -> None:
        self.decoder = Decoder(dialect, sender)
        self.unended_after = UNENDED_AFTER if sender == "server" else inf
        self._framing = framing = framing_of(dialect, sender)
        # The server under test may read a request that is over the dialect's limit.
        self._splitter = self.decoder.splitter = Splitter(framing, LONGEST_REPLY)
        self._unread: deque[bytes] = deque()
        self._unread_size = 0
        self._time = 0.0
        self._items: list[Item] = []
        self._begun: list[list[bytes]] = []
        """The packets of each frame of a message that has more to come."""
        self._last_of_begun = 0.0
        """When the last of them came. Readings in between do not keep the message open."""
        self._error: ProtocolError | None = None
        self._judged_rest = b"", False
        self._after_a_stray = False
        self._tail = b""
        """The last packet's stray bytes. The next message may have begun among them."""
        reading = abilities(dialect).reading_frames
        self._frames_in_a_reading = len(reading)
        self._is_text = framing.typed or (
            sender == "server"
            and not any(b"\0" in frame + framing.wrap(frame)[:1] for frame in reading)
        )

    @property
    def is_idle(self) -> bool:
        return not (self._unread or self._begun)

    def feed(self, packet: bytes, time: float) -> list[Item]:
        # If what waits is a message and the packet begins with one, the first lacks its end.
        # A single byte is more likely a key that someone has typed.
        if packet[1:] and self._rest_is_whole() and self._is_whole(self._first_frame(packet)):
            self._take_the_rest()
        earlier, self._time, self._after_a_stray = len(self._items), time, False
        self._splitter.feed(packet)
        self._unread.append(packet)
        self._unread_size += len(packet)
        self._take_frames()
        if self._unread and (self._after_a_stray or self._begins_astray(self._unread[0])):
            rest = self._splitter.clear()
            self._add_stray(self._consume(rest))
            self._tail = b"\0" + rest if self._framing.typed else b""
        messages = [item for item in self._items[earlier:] if item.message is not None]
        for item in messages:
            item.is_joined = len(messages) > 1
        return self._drain()

    def advance(self, now: float) -> list[Item]:
        """The messages that a silence until ``now`` completes. Infinity completes them all."""
        silence, pause = now - self._time, self._framing.pause
        rest = self._splitter.rest if pause and silence >= pause else b""
        if rest and silence >= self._framing.silence_timeout(rest):
            self._take_frames(last=True)
        if self._splitter.waiting and (
            silence == inf or (silence >= self.unended_after and self._rest_is_whole())
        ):
            self._take_the_rest()
        if self._begun and now - self._last_of_begun >= QUIET:
            finished = self.decoder.finish_message(final=True)
            if (message := self._error or next(iter(finished), None)) is not None:
                self._add(message, [], len(self._begun))
            self._begun, self._error = [], None
        return self._drain()

    def _drain(self) -> list[Item]:
        items, self._items = self._items, []
        return items

    def _take_frames(self, *, last: bool = False) -> None:
        while True:
            try:
                frame = self._splitter.take(last=last)
            except Broken as error:
                self._splitter.clear()  # The next packet may well begin a message.
                packets = self._take_unread(self._unread_size)
                self._after_a_stray |= self._begins_astray(packets[0].lstrip(b"\r\n"))
                self._add_error(error, packets)
                return
            packets = self._consume(b"" if frame is None else self._splitter.raw)
            if frame is None:
                return
            self._decode(frame, packets)

    def _consume(self, data: bytes) -> list[bytes]:
        """The pieces of the bytes that the splitter has just given up, without padding."""
        size = self._unread_size - self._splitter.waiting
        padding = b"".join(self._take_unread(size - len(data)))
        if self._begins_astray(nuls := padding.strip(b"\r\n")):
            self._add_stray([nuls])
        return self._take_unread(len(data))

    def _take_unread(self, size: int) -> list[bytes]:
        pieces = _pop(self._unread, size)
        self._unread_size -= sum(map(len, pieces))
        return pieces

    def _begins_astray(self, data: bytes) -> bool:
        return self._is_text and data.startswith(b"\0")

    def _decode(self, frame: bytes, packets: list[bytes]) -> None:
        tail, self._tail = self._tail, b""
        if tail and fit(self.decoder.dialect, frame, [self.decoder.sender]) >= Fit.VAGUE:
            tail = b""
        decoded = self.decoder.decode(tail + frame)
        nuls = len(frame) - len(frame.lstrip(b"\0")) if self._is_text else 0
        if (strays := max(nuls, len(self.decoder.strays) - len(tail))) > 0:
            self._add_stray(_pop(pieces := deque(packets), strays))
            frame, packets = frame[strays:], list(pieces)
        for unmarked in decoded[:-1]:
            self._add(unmarked, [], len(self._begun))
        if not decoded:
            self._add_part(frame, packets)
        elif isinstance(message := decoded[-1], ProtocolError):
            self._add_error(message, packets)
        else:
            own = self._frames_in_a_reading - 1 if isinstance(message, Telemetry) else inf
            own = 0 if isinstance(message, Alert) and self.decoder.unfinished else max(0, own)
            self._add(message, packets, earlier_frames=int(min(own, len(self._begun))))

    def _add_part(self, frame: bytes, packets: list[bytes]) -> None:
        if self._begun or (frame.strip() and not passed_over(self.decoder.codec)):
            self._go_on(packets)
        else:
            self._items.append(Item(None, packets, self._time))

    def _go_on(self, packets: list[bytes]) -> None:
        self._begun.append(packets)
        self._last_of_begun = self._time

    def _add(self, message: Decoded, packets: list[bytes], earlier_frames: int) -> None:
        first = len(self._begun) - earlier_frames
        earlier, self._begun = self._begun[first:], self._begun[:first]
        if earlier:  # Its lines are no sign of where its packets ended.
            packets = [b"".join(piece for frame in (*earlier, packets) for piece in frame)]
            message, self._error = self._error or message, None
        codec = self.decoder.codec
        row = row.source.text if (row := getattr(codec, "last_row", None)) else None
        self._items.append(
            Item(message, packets, self._time, is_variant=is_a_variant(codec), row=row)
        )

    def _add_error(self, error: ProtocolError, packets: list[bytes]) -> None:
        if self._after_a_stray and self.decoder.sender == "server":
            self._add_stray(packets)
        elif self._begun:  # A bad line spoils its message, and is no message of its own.
            self._go_on(packets)
            self._error = self._error or error
        else:
            self._items.append(Item(error, packets, self._time, row=getattr(error, "row", None)))

    def _add_stray(self, packets: list[bytes]) -> None:
        self._after_a_stray = True
        self._items.append(Item(None, packets, self._time, is_stray=True))

    def _take_the_rest(self) -> None:
        rest, known = self._splitter.clear(), len(self._items)
        packets = self._consume(rest)
        if self._is_whole(rest):
            self._decode(rest, packets)
        elif rest.strip():
            self._add_error(ProtocolError("it has no end"), packets)
        for item in self._items[known:]:
            item.is_unended = True

    def _rest_is_whole(self) -> bool:
        """This is asked at each tick of a silence, so the answer is kept."""
        if not 0 < self._splitter.waiting <= _LONGEST_UNENDED:
            return False
        if (rest := self._splitter.rest) != self._judged_rest[0]:
            self._judged_rest = rest, self._is_whole(rest)
        return self._judged_rest[1]

    def _is_whole(self, frame: bytes) -> bool:
        """Whether bytes are a message, but for its end."""
        could_be = frame.strip() and self._framing.typed and self._framing.has_an_end
        return (
            bool(could_be)
            and read_alone(self.decoder.dialect, self.decoder.sender, frame) is not None
        )

    def _first_frame(self, packet: bytes) -> bytes:
        frames, rest = split(self._framing, packet)
        return frames[0] if frames else rest


def _pop(packets: deque[bytes], size: int) -> list[bytes]:
    """Take so many bytes off the front, in a piece for each packet."""
    pieces = []
    while size > 0 and packets:
        packet = packets.popleft()
        if packet[size:]:
            packets.appendleft(packet[size:])
        pieces.append(packet[:size])
        size -= len(packet)
    return pieces
