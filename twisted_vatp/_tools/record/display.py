"""A recording's events as lines for people."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from ..._protocol import messages as m
from ..._protocol.data import in_words
from ..._protocol.interfaces import IDialect
from ..._protocol.masking import Secrets, mask
from ..._support.rough import MOST_DEEDS, just_before
from ..._support.text import escape
from ..history.events import Event, Kind
from ..history.stream import Item
from ..history.transcript import RecordedConnection
from .verdict import Interpreter

MOST_BYTES_READ = 5_000_000
"""A dialect reads no more of a live recording, since all that it has read stays in memory."""

_MOST_BYTES_SHOWN = 1000
_BYTES_IN_AN_EVENT = 100
_ARROWS = {Kind.CLIENT: ">", Kind.SERVER: "<"}
_WORDS = {
    Kind.OPEN: "the client connects",
    Kind.CLIENT_CLOSE: "the client closes",
    Kind.SERVER_CLOSE: "the server closes",
}
_INDENT = " " * 16


class Display:
    """With a dialect, it adds the meaning of each message and masks the secrets that it knows."""

    def __init__(self, dialect: IDialect | None) -> None:
        self.interpreter = Interpreter(dialect) if dialect else None
        self._secrets = self.interpreter.secrets if self.interpreter else Secrets()
        self._bytes_read = 0
        self._deeds: defaultdict[int, deque[tuple[float, str]]] = defaultdict(
            lambda: deque(maxlen=MOST_DEEDS)
        )

    @property
    def reads(self) -> bool:
        """Whether the next event gets a meaning, and counts for the verdict."""
        return self.interpreter is not None and self._bytes_read < MOST_BYTES_READ

    def add(self, event: Event) -> Iterator[str]:
        is_read = self.reads
        news = self.interpreter.add(event) if self.interpreter and is_read else []
        self._bytes_read += len(event.data) + _BYTES_IN_AN_EVENT
        yield from self._meanings(each for each in news if each[2].time < event.time)
        yield f"{event.time:9.3f} {event.connection:3} {self._describe(event, news)}"
        yield from self._meanings(each for each in news if each[2].time >= event.time)
        if event.kind is Kind.ROUGH:
            self._deeds[event.connection].append((event.time, str(event.detail)))
        elif event.kind is Kind.CLIENT_CLOSE:
            yield from self._rough_deeds(event.connection, event.time)
        if event.kind in (Kind.CLIENT_CLOSE, Kind.SERVER_CLOSE):
            self._deeds.pop(event.connection, None)
        if is_read and not self.reads:
            yield "From here on, only vatp decode gives the meanings and a verdict."

    def advance(self, now: float) -> Iterator[str]:
        return self._meanings(self.interpreter.advance(now) if self.interpreter else [])

    def _describe(self, event: Event, news: list[tuple[RecordedConnection, Kind, Item]]) -> str:
        if event.kind not in _ARROWS:
            words = " ".join(
                filter(None, [_WORDS.get(event.kind), escape(str(event.detail or ""))])
            )
            return f"  --rough {words}" if event.kind is Kind.ROUGH else f"  {words}"
        secrets = set(self._secrets)
        if self.interpreter and event.kind is Kind.CLIENT:
            secrets |= self.interpreter.secrets_in_a_piece(event.data[:_MOST_BYTES_SHOWN])
        # A secret may have begun in an earlier packet.
        for _, _, item in news:
            if len(item.packets) > 1 and m.secrets_of(item.message):
                secrets.add(item.packets[-1].strip().decode(errors="replace"))
        return f"{_ARROWS[event.kind]} {self._quote(event.data, secrets - {''})}"

    def _quote(self, data: bytes, secrets: set[str]) -> str:
        text = data[: 2 * _MOST_BYTES_SHOWN].decode(errors="surrogateescape")
        shown = mask(text, secrets, _MOST_BYTES_SHOWN)
        # A backslash is doubled, so that \n always stands for a newline.
        bytes_ = shown.replace("\\", "\\\\").encode(errors="surrogateescape")
        quoted = f"'{escape(bytes_.decode(errors='backslashreplace'))}'"
        return quoted + f" … ({len(data)} bytes)" * (len(text) > _MOST_BYTES_SHOWN)

    def _meanings(self, news: Iterable[tuple[RecordedConnection, Kind, Item]]) -> Iterator[str]:
        for connection, side, item in news:
            is_readable = isinstance(item.message, m.Message)
            words = in_words(item.message) if is_readable else f"cannot be read: {item.message}"
            words = self._secrets.mask(words, _MOST_BYTES_SHOWN)
            yield _INDENT + escape(words) + "; it lacks its end" * (item.is_unended and is_readable)
            if side is Kind.CLIENT and not is_readable:
                yield from self._rough_deeds(connection.number, item.time)

    def _rough_deeds(self, connection: int, now: float) -> Iterator[str]:
        if words := just_before(self._deeds.get(connection, ()), now):
            yield _INDENT + words
