"""The LineReceiver under our server and our client: a Decoder with a transport and timers."""

from __future__ import annotations

from math import inf
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.protocol import connectionDone
from twisted.protocols.basic import LineReceiver
from twisted.python.failure import Failure

from ._protocol.client_connection import ClientConnection, require_sendable
from ._protocol.decoder import QUIET, Decoded, Decoder
from ._protocol.errors import Disconnected, LoginFailed, ProtocolError
from ._protocol.framing import Broken
from ._protocol.interfaces import IDialect, Sender
from ._protocol.messages import BROADCASTS, Command, Message, Role, bare
from ._support.logs import default_log
from ._support.text import escape
from ._support.timing import Timer

_LARGEST_READ = 65536


class MessageReceiver(LineReceiver):
    """A protocol for either side of any dialect. Override ``messageReceived``.

    It gives what a Decoder gives, and calls ``flush`` for you. LineReceiver's line mode cuts whole
    lines. Its raw mode hands the Decoder all else: other framings, half a line, an overlong line,
    and what waits during a pause. So do not switch the mode yourself.

    :param dialect: A name, or the dialect itself.
    :param sender: Who is at the other end: ``"server"`` or ``"client"``.
    :param clock: For the timers that a silence needs. The default is the global reactor.
    """

    # Our own server and client override the private methods _deliver, _send_what_is_due, _give_up,
    # _finish_message, _input_was_read and _stalled.

    transport: Any
    _log = default_log

    _client: ClientConnection | None = None
    _login: Deferred[ClientConnection] | None = None
    _reading = False
    """Whether ``dataReceived`` is running, since a callback may call it again."""
    _held: list[Decoded] | None = None
    _input_ended = False
    _silent = False
    """Whether no data has come for so long that a frame with no end is over."""
    _stall_after: float | None = None
    """After so many seconds without the end of a frame, ``_stalled`` is called."""
    # Most connections never need these timers, and a server has thousands of connections.
    _frame_timer: Timer | None = None
    _message_timer: Timer | None = None
    _stall_timer: Timer | None = None
    _has_warned = False

    def __init__(self, dialect: IDialect | str, sender: Sender, *, clock: Any = None) -> None:
        self._decoder = decoder = Decoder(dialect, sender)
        self._clock = clock
        self.dialect = decoder.dialect
        if delimiter := decoder.splitter.framing.delimiter:
            self.delimiter = delimiter
            self.MAX_LENGTH = decoder.splitter.limit - len(delimiter)
        else:
            self.setRawMode()

    def messageReceived(self, message: Message) -> None:
        """Override this. It is called with each message."""
        raise NotImplementedError

    def badLineReceived(self, error: ProtocolError) -> None:
        """Called for each line that cannot be read. By default, the first is logged.

        Reading goes on. After a bad length it cannot, and the connection is closed.
        """
        if not self._has_warned:
            self._has_warned = True
            self._log.warn("Skipping what cannot be read: {why}", why=escape(str(error)))

    def sendMessage(self, message: Message) -> None:
        """Write a message. After ``logIn``, it waits for the reply to each request before it.

        Raises Unsupported if the dialect lacks it, and ProtocolError if it cannot be written.
        """
        if self.transport is None:
            raise RuntimeError("sendMessage needs a connection; call it from connectionMade on")
        if self._client is None:
            if isinstance(command := bare(message), Command) and command.value is not None:
                require_sendable(self.dialect, command)
            self.transport.write(self._decoder.codec.encode(message))
        else:
            self._client.send(message)  # type: ignore[arg-type]
            self._send_what_is_due(self._client)

    def logIn(
        self,
        user: str | None = None,
        password: str | None = None,
        *,
        role: Role | str | None = None,
        token: str | None = None,
    ) -> Deferred[ClientConnection]:
        """Log in, and from then on act as a ClientConnection. Call it in ``connectionMade``.

        The result is that ClientConnection, for its ``role``, ``token`` and ``must_poll``. It fails
        with LoginFailed or Disconnected.
        """
        if self._decoder.sender != "server" or self._client or not self.transport:
            raise RuntimeError(
                'logIn is called once, when connected, and if the sender is "server"'
            )
        self._login = login = Deferred[ClientConnection]()
        try:
            client = ClientConnection(
                self.dialect, user=user, password=password, role=role, token=token
            )
        except (LoginFailed, ProtocolError) as error:
            self._end_login(error)
        else:
            # One codec must both read and write, since it remembers the token and the last command.
            self._client, client.decoder = client, self._decoder
            self._send_what_is_due(client)
        return login

    # From bytes to frames.

    def dataReceived(self, data: bytes) -> None:
        """With no data, it looks again at what waits: after a pause, a silence or the end."""
        if self._reading:
            super().dataReceived(data)  # This only adds to the buffer, or to the splitter.
            return
        splitter = self._decoder.splitter
        # LineReceiver copies the rest of its buffer for each line, so it gets no huge one.
        if self.line_mode and not (
            splitter.offer_to_line_mode(data) and len(data) <= _LARGEST_READ
        ):
            self.setRawMode()
        self._reading = True
        try:
            if self._held:
                self._deliver_what_is_held()
            super().dataReceived(data)
            if rest := super().clearLineBuffer():
                self._leave_to_the_splitter(rest)
            if not self.line_mode:
                self._take_frames()
            if self._input_ended and not self.paused:
                self._input_was_read()
        except BaseException:
            self.clearLineBuffer()  # The reactor drops the connection, so nothing more is wanted.
            raise
        finally:
            self._reading = False

    def lineLengthExceeded(self, line: bytes) -> None:
        self._leave_to_the_splitter(line)  # This is the whole buffer, with any good lines after it.

    def _leave_to_the_splitter(self, data: bytes) -> None:
        self.setRawMode()
        self.rawDataReceived(data)

    def rawDataReceived(self, data: bytes) -> None:
        self._decoder.splitter.feed(data)
        self._silent = False

    def _take_frames(self) -> None:
        splitter = self._decoder.splitter
        while not (self.paused or self._is_closing()):
            try:
                frame = splitter.take(last=self._silent or self._input_ended)
            except Broken as error:
                self._deliver(error)
                if splitter.broken:
                    self._give_up()
                continue
            if frame is None:
                break
            if self._stall_timer:
                self._stall_timer.cancel()
            self.lineReceived(frame)
        if self._is_closing():
            splitter.clear()
        if splitter.framing.delimiter and splitter.is_idle:
            self.setLineMode()
        self._wait_for_the_rest()

    def _is_closing(self) -> bool:
        """As in line mode, what follows a call of ``loseConnection`` is not delivered."""
        return not self._input_ended and bool(self.transport and self.transport.disconnecting)

    def _give_up(self) -> None:
        if self.transport:
            self.transport.loseConnection()

    def clearLineBuffer(self) -> bytes:
        rest: bytes = self._decoder.splitter.clear() + super().clearLineBuffer()
        self._held = None
        self._cancel_timers()
        return rest

    # From frames to messages.

    def lineReceived(self, line: bytes) -> None:
        decoder = self._decoder
        decoded = decoder.decode(line.rstrip(decoder.splitter.framing.ignored_at_end))
        if decoder.unfinished and not (decoded and isinstance(decoded[-1], BROADCASTS)):
            self._message_timer = self._message_timer or self._new_timer()
            self._message_timer.set(QUIET, self._finish_message)
        elif self._message_timer and not decoder.unfinished:
            self._message_timer.cancel()
        if len(decoded) == 1:
            self._deliver(decoded[0])
        elif decoded:  # One line has ended two messages, and the first may ask for a pause.
            self._held = decoded
            self._deliver_what_is_held()

    def _deliver_what_is_held(self) -> None:
        while self._held and not (self.paused or self._is_closing()):
            self._deliver(self._held.pop(0))

    def _deliver(self, decoded: Decoded) -> None:
        if isinstance(decoded, ProtocolError):
            self.badLineReceived(decoded)
        elif self._client is None:
            self.messageReceived(decoded)
        else:
            self._deliver_to_a_client(self._client, decoded)

    def _deliver_to_a_client(self, client: ClientConnection, message: Message) -> None:
        try:
            meaning = client.interpret(message)
        except LoginFailed as error:
            self._end_login(error)
            return
        if meaning is not None:
            self.messageReceived(meaning)
        self._send_what_is_due(client)

    def _send_what_is_due(self, client: ClientConnection) -> None:
        if not self._input_ended and (data := client.data_to_send()):
            self.transport.write(data)
        if client.logged_in:
            self._end_login(None)

    def _end_login(self, error: Exception | None) -> None:
        login, self._login = self._login, None
        if login is None or login.called:
            return
        if error:
            login.errback(error)
        elif self._client:
            login.callback(self._client)

    # What only a silence or the end completes.

    def _new_timer(self) -> Timer:
        if self._clock is None:
            from twisted.internet import reactor

            self._clock = reactor
        return Timer(self._clock)

    def _wait_for_the_rest(self) -> None:
        """Set or cancel the timers for half a frame."""
        splitter = self._decoder.splitter
        waits = splitter.waiting and not (self.paused or self._input_ended)
        if waits and not self._silent and (pause := splitter.framing.pause):
            self._frame_timer = self._frame_timer or self._new_timer()
            self._frame_timer.set(pause, self._data_stopped, self._clock.seconds())
        elif self._frame_timer:
            self._frame_timer.cancel()
        if waits and self._stall_after:
            self._stall_timer = self._stall_timer or self._new_timer()
            if not self._stall_timer.running:
                self._stall_timer.set(self._stall_after, self._check_for_a_stall)
        elif self._stall_timer:
            self._stall_timer.cancel()

    def _data_stopped(self, since: float) -> None:
        """Decide how long to wait. The frame is read only now, and not for each of its packets."""
        splitter = self._decoder.splitter
        left = since + splitter.framing.silence_timeout(splitter.rest) - self._clock.seconds()
        if left <= 1e-3:
            self._silent = not self.paused
            self.dataReceived(b"")
        elif self._frame_timer and left < inf:
            self._frame_timer.set(left, self._data_stopped, since)

    def _finish_message(self) -> None:
        if self.paused and self._message_timer:  # Its next line may be waiting.
            self._message_timer.set(QUIET, self._finish_message)
            return
        for each in self._decoder.finish_message():
            self._deliver(each)

    def _check_for_a_stall(self) -> None:
        if not self.paused and (rest := self._decoder.splitter.rest).strip():
            self._stalled(rest)

    def _stalled(self, rest: bytes) -> None:
        """Handle bytes that have waited a while for the end of their frame."""

    def _input_was_read(self) -> None:
        for each in self._decoder.flush(final=True):
            self._deliver(each)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        """Delivers what the end completes. Call this first if you override it."""
        try:
            self._read_to_the_end()
        finally:
            self._end_login(Disconnected("the connection was closed during the login"))

    def _read_to_the_end(self) -> None:
        self._input_ended = True
        self.dataReceived(b"")
        self._cancel_timers()

    def _cancel_timers(self) -> None:
        for timer in (self._frame_timer, self._message_timer, self._stall_timer):
            if timer:
                timer.cancel()
