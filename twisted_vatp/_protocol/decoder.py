"""The one way from bytes to messages: the framing cuts frames, and the codec reads them."""

from __future__ import annotations

from contextlib import suppress
from math import inf

from .errors import ProtocolError
from .framing import Broken
from .interfaces import ICodec, IDialect, Sender, framing_of, reader_of
from .messages import BROADCASTS, Message, UserList
from .registry import as_dialect
from .splitter import Splitter
from .strays import decode_past_strays

LONGEST_REPLY = 16 * 1024 * 1024  # A user list is one line in some dialects.

QUIET = 0.5
"""After so long without its next line, a message with no end marker is taken to be whole."""

Decoded = Message | ProtocolError


def limit_of(dialect: IDialect, sender: Sender) -> int:
    """The most bytes in one of the sender's frames, with its framing."""
    return dialect.max_line_length if sender == "client" else LONGEST_REPLY


class Decoder:
    """Turns the bytes that one side of one connection sends into messages. It does no I/O.

    A bad line becomes a ProtocolError in its place in the list, and is never raised. The result
    does not depend on how the bytes were cut.

    :param dialect: A name, or the dialect itself.
    :param sender: Who sends the bytes: ``"server"`` or ``"client"``.
    """

    __slots__ = ("codec", "dialect", "sender", "splitter", "strays", "unfinished")

    def __init__(self, dialect: IDialect | str, sender: Sender) -> None:
        if sender not in ("client", "server"):
            raise ValueError('the sender is "client" or "server"')
        self.dialect = dialect = as_dialect(dialect)
        self.sender: Sender = sender
        self.codec: ICodec = reader_of(dialect, sender)
        """It reads the frames. Write with it too, since a line may depend on those before it."""
        self.splitter = Splitter(framing_of(dialect, sender), limit_of(dialect, sender))
        self.strays = b""
        """The bytes that had to be skipped at the start of the last frame."""
        self.unfinished = False
        """Whether the codec may hold the first lines of a message."""

    def feed(self, data: bytes) -> list[Message | ProtocolError]:
        """Take the next bytes, and return the messages and the bad lines that they complete."""
        if isinstance(data, str):
            raise TypeError("a decoder takes bytes, and not text; use text.encode()")
        self.splitter.feed(data)
        return self._decode_frames(last=False)

    def flush(self, *, final: bool = False) -> list[Message | ProtocolError]:
        """Return what a silence completes, such as a message that has no end marker.

        Half a message is kept for the next ``feed``. With ``final`` the stream has ended, and half
        a message is a bad line.
        """
        decoded = self._decode_frames(last=True) + self.finish_message(final=final)
        rest = self.splitter.clear() if final and not self.broken else b""
        are_strays = rest.startswith(b"\0") and self.splitter.framing.typed
        if rest.strip() and not are_strays:
            decoded.append(error := ProtocolError("the stream ends in the middle of a message"))
            error.line = rest
        return decoded

    @property
    def flush_after(self) -> float | None:
        """After so many seconds with no data, call ``flush``. None means that there is no need."""
        if self.unfinished:
            return QUIET
        framing = self.splitter.framing
        rest = self.splitter.rest if framing.pause else b""
        return seconds if rest and (seconds := framing.silence_timeout(rest)) < inf else None

    @property
    def broken(self) -> bool:
        """Whether a bad length has made the rest of the stream unreadable. Close it then."""
        return self.splitter.broken

    def decode(self, frame: bytes) -> list[Decoded]:
        """Read one frame, for a caller that has cut it out by itself."""
        from_a_server = self.sender == "server"
        self.strays = b""
        try:
            if from_a_server and b"\0" in frame:
                self.strays, message = decode_past_strays(self.codec, frame)
            else:
                message = self.codec.decode(frame)
        except ProtocolError as error:
            error.line = frame
            return [error.with_traceback(None)]
        if message is None or self.unfinished:
            # Only a table's codec can tell.
            self.unfinished = getattr(self.codec, "unfinished", True)
        if message is None:
            return []
        if self.unfinished and from_a_server and not isinstance(message, (*BROADCASTS, UserList)):
            return [*self.finish_message(), message]  # A new reply ends the one before it.
        return [message]

    def finish_message(self, *, final: bool = False) -> list[Decoded]:
        """The message that has begun and has no end marker, unless more of it is due."""
        self.unfinished = False
        try:
            message = self.codec.flush()
        except ProtocolError as error:
            if not final:
                return []
            self.codec = reader_of(self.dialect, self.sender)  # The old one keeps those lines.
            return [error.with_traceback(None)]
        return [] if message is None else [message]

    def _decode_frames(self, *, last: bool) -> list[Decoded]:
        decoded: list[Decoded] = []
        while True:
            try:
                frame = self.splitter.take(last=last)
            except Broken as error:
                decoded.append(error.with_traceback(None))
                continue
            if frame is None:
                return decoded
            decoded += self.decode(frame)


def read_all(
    dialect: IDialect, sender: Sender, data: bytes, codec: ICodec | None = None
) -> list[Message]:
    """The messages of a whole stream. Raises the ProtocolError of its first bad line."""
    decoder, messages = Decoder(dialect, sender), []
    decoder.codec = codec or decoder.codec
    for each in decoder.feed(data) + decoder.flush(final=True):
        if isinstance(each, ProtocolError):
            raise each
        messages.append(each)
    return messages


def read_alone(dialect: IDialect, sender: Sender, frame: bytes) -> Message | None:
    """The message that a frame is with no other around it, if it is one."""
    with suppress(Exception):  # A plugin may fail in any way.
        for message in Decoder(dialect, sender).decode(frame):
            return None if isinstance(message, ProtocolError) else message
    return None


def datagram_as_a_stream(dialect: IDialect, datagram: bytes) -> bytes:
    """A datagram has an end of its own, so servers often leave out the delimiter."""
    framing = framing_of(dialect, "server")
    return framing.wrap(framing.trim(datagram)) if framing.typed else datagram
