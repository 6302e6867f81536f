"""Flow control for a line server: turns, back-pressure, half-close and a close that ends."""

from __future__ import annotations

from functools import cached_property

from twisted.internet.interfaces import IHalfCloseableProtocol, IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from .._protocol.interfaces import IDialect
from .._receiver import MessageReceiver
from .._support.sockets import has_unread_input, tune
from .._support.timing import Timer
from .browsers import undecided_start
from .direct_writer import DirectWriter
from .driver import COMMAND_LIFE

STUCK_TIMEOUT = 30.0
_LINGER = 1.0
_LINES_PER_TURN = 64
_BYTES_PER_LINE = 64  # Each so many bytes of a request or a reply count as one more line.
_LONGEST_TURN = 0.002  # A turn also ends after so many seconds, since a short line may be dear.


@implementer(IHalfCloseableProtocol)
class LineStream(MessageReceiver):
    """A stream that reads only while it is this peer's turn and the peer reads what we write."""

    # Past 30 attributes, Python gives each instance a dictionary of a kilobyte or more.
    __slots__ = (
        "_arrived_at", "_read_at", "_replies", "_start", "_turn_began", "_unread_since",
        "_waiting", "_work_this_turn", "closing", "writer",
    )  # fmt: skip

    _stall_after = 2.0

    def __init__(self, dialect: IDialect, clock: IReactorTime) -> None:
        super().__init__(dialect, "client", clock=clock)
        self.closing = False
        self._waiting = False
        self._start: bytes | None = b""
        """The first bytes, for as long as they may still turn out to be a browser's."""
        self._work_this_turn = 0
        self._read_at = self._turn_began = 0.0
        self._arrived_at = 0.0
        """The earliest time at which the bytes that have been read can have come."""
        self._unread_since: float | None = None
        """The same for the bytes that came during a pause, and are still in the socket."""
        self._replies = b""

    # An observer that keeps up never needs these timers.

    @cached_property
    def _next_turn(self) -> Timer:
        return Timer(self._clock)

    @cached_property
    def _close_timer(self) -> Timer:
        return Timer(self._clock)

    def first_bytes(self, data: bytes) -> None:
        """Judge the start of the stream before it is framed. This repeats until it is decided."""
        raise NotImplementedError

    def fail(self, failure: Failure) -> None:
        raise NotImplementedError

    def finish(self, why: str | None = None) -> None:
        """Clean up, once, when the conversation is over. The socket may live on."""
        raise NotImplementedError

    def connectionMade(self) -> None:
        # This comes first, since the writer puts itself between a wrapper and its socket.
        tune(self.transport)
        self.writer = self.make_writer()

    def make_writer(self) -> DirectWriter:
        return DirectWriter(self.transport, self)

    def _look_for_old_input(self) -> None:
        """The kernel does not say when bytes came, so they count as being as old as the pause."""
        if not has_unread_input(self.transport):
            self._unread_since = None
        elif self._clock.seconds() > self._arrived_at + COMMAND_LIFE:
            self._unread_since = self._arrived_at  # A backlog is old to its end.
        else:
            self._unread_since = self._read_at

    def dataReceived(self, data: bytes) -> None:
        now = self._clock.seconds()
        if data:
            self._read_at = self._arrived_at = now
            if self._unread_since is not None:
                self._arrived_at = self._unread_since
                # TLS hands over one read in several pieces, so we look again only after them all.
                self._clock.callLater(0, self._look_for_old_input)
        if self._start is not None and not self.closing:
            start = self._start + data
            self._start = undecided_start(start)
            self.first_bytes(start)
        if self.closing:
            return
        if self.writer.behind:
            # Not sooner: TLS counts as behind until it has read the handshake.
            self.pauseProducing()
        self._work_this_turn, self._turn_began = 0, now
        super().dataReceived(data)
        self.flush()

    def lineReceived(self, line: bytes) -> None:
        try:
            super().lineReceived(line)
        except Exception:
            self.fail(Failure())
        self._work_this_turn += 1 + len(line) // _BYTES_PER_LINE
        is_over = (
            self._work_this_turn >= _LINES_PER_TURN
            or self._clock.seconds() > self._turn_began + _LONGEST_TURN
        )
        if is_over and not self.closing:
            self._next_turn.set(0, self._resume_reading)
            self.pauseProducing()

    def _finish_message(self) -> None:
        """A silence ends no request, since half of one must not run."""

    def _give_up(self) -> None:
        self.close()

    def _input_was_read(self) -> None:
        self._check_for_a_stall()
        self.close()

    def reply(self, data: bytes) -> None:
        """Queue bytes, so that one turn's replies cost one write."""
        self._replies += data
        self._work_this_turn += len(data) // _BYTES_PER_LINE

    def flush(self) -> None:
        """Send the replies."""
        if data := self._replies:
            self._replies = b""
            self.writer.send(data)

    def begin_waiting(self) -> None:
        self._waiting = True
        self.pauseProducing()

    def end_waiting(self) -> None:
        if self._waiting:
            self._waiting = False
            self._look_for_old_input()  # What the client sends after our reply is new.
            self.flush()
            self._resume_reading()

    def fell_behind(self) -> None:
        if not self.closing:
            self._close_timer.set(STUCK_TIMEOUT, self._drop)

    def caught_up(self) -> None:
        if not self.closing:
            self._close_timer.cancel()
            if self.paused:
                self._look_for_old_input()
            self._next_turn.set(0, self._resume_reading)

    def _resume_reading(self) -> None:
        if not (self.closing or self._waiting or self.writer.behind or self._next_turn.running):
            self.resumeProducing()

    def _drop(self) -> None:
        self._stop(f"Dropped: nothing was read for {STUCK_TIMEOUT:g} s")
        self.transport.abortConnection()

    def close(self, why: str | None = None) -> None:
        """Send what is queued, and close."""
        if self.closing:
            return
        self._stop(why)
        self.flush()
        self.writer.release()
        self.abort_after(STUCK_TIMEOUT)
        self.transport.resumeProducing()
        if self.writer.direct and not self._input_ended:
            # Closing with unread input would send a reset, which can destroy our last reply.
            self.transport.loseWriteConnection()
        else:
            self.transport.loseConnection()

    def abort_after(self, seconds: float) -> None:
        """Cut a closing connection off if it is still there after so long."""
        self._close_timer.set(seconds, self.transport.abortConnection)

    def _stop(self, why: str | None) -> None:
        self.closing = self.paused = self.writer.muted = True
        self._next_turn.cancel()
        self.clearLineBuffer()
        self.finish(why)

    def readConnectionLost(self) -> None:
        self._input_ended = True
        if self.closing:
            self.transport.loseConnection()
        elif not self.paused:
            self.dataReceived(b"")  # The end of the input may be the end of a frame.

    def writeConnectionLost(self) -> None:
        self._close_timer.set(_LINGER, self.transport.loseConnection)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._close_timer.cancel()
        if not self.closing:
            self._check_for_a_stall()
            self._stop(None)
        # The writer refers back to us, so this frees both without the cycle collector.
        del self.writer
