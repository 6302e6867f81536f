"""A LineReceiver whose lines are the frames of any framing."""

from __future__ import annotations

from math import inf

from twisted.internet.interfaces import IReactorTime
from twisted.protocols.basic import LineReceiver

from ._protocol.framing import Broken, Framing, Splitter, too_long
from ._support.timing import Timer

STALL = 2.0


class FrameReceiver(LineReceiver):
    """Line mode serves a delimiter, and raw mode every other framing."""

    input_ended = False
    _splitter: Splitter | None = None
    _unended: bytearray | None = None
    """A line that has begun. LineReceiver would copy and search all of it for each packet."""
    _broken = b""
    _receiving = False
    _silent = False
    _stall: Timer | None = None

    def __init__(self, clock: IReactorTime, framing: Framing, limit: int) -> None:
        self._clock = clock
        if framing.delimiter:
            self.delimiter = framing.delimiter
            self.MAX_LENGTH = limit - len(framing.delimiter)
        else:
            self._splitter = Splitter(framing, limit)
            self._pause_in_input = Timer(clock)
            self.setRawMode()

    def framing_broken(self, error: Broken) -> None:
        raise NotImplementedError

    def stalled(self, rest: bytes) -> None:
        """Handle bytes that have waited a while for the end of their frame."""

    def broken_data(self) -> bytes:
        """What could not be framed, while ``framing_broken`` runs."""
        return self._broken

    def unframed(self) -> bytes:
        """What has come of a frame that has not ended."""
        return self._splitter.rest if self._splitter else bytes(self._unended or b"")

    def clearLineBuffer(self) -> bytes:
        rest: bytes = self.unframed() + super().clearLineBuffer()
        self._unended = None
        self._watch_for_a_stall(begun=False)
        if self._splitter:
            self._pause_in_input.cancel()
            self._splitter.clear()
        return rest

    def lineLengthExceeded(self, line: bytes) -> None:
        self._broken = line
        self.framing_broken(too_long(self.MAX_LENGTH + len(self.delimiter)))

    def dataReceived(self, data: bytes) -> None:
        if self._splitter:
            super().dataReceived(data)
            self._deliver(self._splitter)
            self._watch_for_a_stall(begun=self._splitter.begun)
            return
        if (unended := self._unended) is not None:
            searched = max(0, len(unended) - len(self.delimiter) + 1)
            unended += data
            fits = len(unended) < self.MAX_LENGTH + len(self.delimiter)
            if fits and unended.find(self.delimiter, searched) < 0:
                self._watch_for_a_stall(begun=True)
                return
            data = self.clearLineBuffer()
        self._read_lines(data)

    def _read_lines(self, data: bytes) -> None:
        nested, self._receiving = self._receiving, True
        try:
            super().dataReceived(data)
        finally:
            self._receiving = nested
        if not (nested or self.paused) and (rest := super().clearLineBuffer()):
            self._unended = bytearray(rest)
            self._watch_for_a_stall(begun=True)

    def _watch_for_a_stall(self, *, begun: bool) -> None:
        if begun and not self.input_ended:
            self._stall = self._stall or Timer(self._clock)
            if not self._stall.running:
                self._stall.set(STALL, self.check_for_a_stall)
        elif self._stall:
            self._stall.cancel()

    def check_for_a_stall(self) -> None:
        if not self.paused and (rest := self.unframed()).strip():
            self.stalled(rest)

    def rawDataReceived(self, data: bytes) -> None:
        assert self._splitter is not None
        self._splitter.feed(data)
        self._silent = False

    def _deliver(self, splitter: Splitter) -> None:
        self._pause_in_input.cancel()
        while not self.paused:
            try:
                frame = splitter.take(last=self._silent or self.input_ended)
            except Broken as error:
                self._broken = splitter.raw = splitter.clear()
                self.framing_broken(error)
                return
            if frame is None:
                if splitter.begun and not self._silent and (pause := splitter.framing.pause):
                    self._pause_in_input.set(
                        pause, self._input_paused, splitter, self._clock.seconds()
                    )
                return
            self._watch_for_a_stall(begun=False)
            self.lineReceived(frame)

    def _input_paused(self, splitter: Splitter, since: float) -> None:
        """Decide how long to wait. The frame is read only now, and not for each of its packets."""
        left = since + splitter.framing.silence_timeout(splitter.rest) - self._clock.seconds()
        if left <= 1e-3:
            self._fell_silent()
        elif left < inf:
            self._pause_in_input.set(left, self._fell_silent)

    def _fell_silent(self) -> None:
        self._silent = True
        self.dataReceived(b"")
