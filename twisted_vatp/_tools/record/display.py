"""A recording's events as lines for people."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator

from ..._protocol import messages as m
from ..._protocol.data import in_words
from ..._protocol.interfaces import IDialect, Sender
from ..._support.rough import MOST_DEEDS, just_before
from ..._support.text import escape
from ..history.events import Closed, ConnectionEvent, Packet, Roughened, Unreachable
from ..history.stream import Item
from .verdict import Interpreter, News

MOST_BYTES_READ = 5_000_000
"""A dialect reads no more of a live recording, since all that it has read stays in memory."""

_MOST_BYTES_SHOWN = 1000
_BYTES_IN_AN_EVENT = 100
_ARROWS = {"client": ">", "server": "<"}
_INDENT = " " * 16


class Display:
    """It shows packets. With a dialect it shows whole messages, since only those can be masked."""

    def __init__(self, dialect: IDialect | None) -> None:
        self.interpreter = Interpreter(dialect) if dialect else None
        self._bytes_read = 0
        self._unended: set[tuple[int, Sender]] = set()
        self._deeds: defaultdict[int, deque[tuple[float, str]]] = defaultdict(
            lambda: deque(maxlen=MOST_DEEDS)
        )

    @property
    def reads(self) -> bool:
        """Whether the next event gets a meaning, and counts for the verdict."""
        return self.interpreter is not None and self._bytes_read < MOST_BYTES_READ

    def add(self, event: ConnectionEvent) -> Iterator[str]:
        if self.interpreter and self.reads:
            yield from self._messages(self.interpreter, self.interpreter.add(event))
            if isinstance(event, Packet):
                yield from self._unended_message(self.interpreter, event)
            self._bytes_read += len(getattr(event, "data", b"")) + _BYTES_IN_AN_EVENT
            if not self.reads:
                yield "From here on, only vatp decode gives the messages and a verdict."
        elif isinstance(event, Packet):
            shown = f"{len(event.data)} bytes" if self.interpreter else _quote(event.data)
            yield _line(event.time, event.connection, f"{_ARROWS[event.sender]} {shown}")
        if not isinstance(event, Packet):
            yield _line(event.time, event.connection, f"  {_describe(event)}")
        if isinstance(event, Roughened):
            self._deeds[event.connection].append((event.time, event.deed))
        elif isinstance(event, Closed):
            yield from (
                self._rough_deeds(event.connection, event.time) if event.sender == "client" else ()
            )
            self._deeds.pop(event.connection, None)

    def advance(self, now: float) -> Iterator[str]:
        if self.interpreter:
            yield from self._messages(self.interpreter, self.interpreter.advance(now))

    def _unended_message(self, interpreter: Interpreter, packet: Packet) -> Iterator[str]:
        """Whoever forgets the end of a request must not wonder why nothing is shown."""
        connection = interpreter.transcript.connections[packet.connection]
        key = packet.connection, packet.sender
        if (
            packet.sender == "client"
            and not connection.requests.is_idle
            and key not in self._unended
        ):
            self._unended.add(key)
            yield _line(packet.time, packet.connection, "> a message has begun, and has no end yet")

    def _messages(self, interpreter: Interpreter, news: News) -> Iterator[str]:
        for connection, side, item in news:
            self._unended.discard((connection.number, side))
            secrets, message = interpreter.secrets, item.message
            text = item.data[: 2 * _MOST_BYTES_SHOWN].decode(errors="surrogateescape")
            is_readable = isinstance(message, m.Message)
            text = secrets.mask(text, suspects=not is_readable, surely=m.secrets_of(message))
            shown = _quote(text.encode(errors="surrogateescape"), len(item.data))
            yield _line(item.time, connection.number, f"{_ARROWS[side]} {shown}")
            if message is not None:
                words = (
                    in_words(message)
                    if isinstance(message, m.Message)
                    else f"cannot be read: {message}"
                )
                yield _INDENT + escape(secrets.mask(words, _MOST_BYTES_SHOWN)) + _remark(item)
            if side == "client" and message is not None and not is_readable:
                yield from self._rough_deeds(connection.number, item.time)

    def _rough_deeds(self, connection: int, now: float) -> Iterator[str]:
        if words := just_before(self._deeds.get(connection, ()), now):
            yield _INDENT + words


def _line(time: float, connection: int, text: str) -> str:
    return f"{time:9.3f} {connection:3} {text}"


def _describe(event: ConnectionEvent) -> str:
    match event:
        case Closed():
            return f"the {event.sender} closes" + " with a reset" * event.is_abrupt
        case Unreachable():
            return escape(event.why)
        case Roughened():
            return f"--rough {escape(event.deed)}"
    return "the client connects"


def _remark(item: Item) -> str:
    if item.is_unended and isinstance(item.message, m.Message):
        return "; it lacks its end"
    if len(item.packets) > 1:
        return f"; it came in {len(item.packets)} packets"
    return "; it shared its packet" * item.is_joined


def _quote(data: bytes, size: int = 0) -> str:
    # A backslash is doubled, so that \n always stands for a newline.
    start = data[:_MOST_BYTES_SHOWN].replace(b"\\", b"\\\\")
    quoted = f"'{escape(start.decode(errors='backslashreplace'))}'"
    return quoted + f" … ({size or len(data)} bytes)" * (len(data) > _MOST_BYTES_SHOWN)
