"""The codec of a table: one end of one connection."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

from zope.interface import implementer

from .._protocol import messages as m
from .._protocol.interfaces import ICodec
from .._protocol.messages import Message
from ._compiled import CompiledRow
from ._reader import Progress
from ._shapes import Values
from ._table import Table

# Driving is the hot path. Its messages are few, hold no secret, and are said again and again.
_CACHED_KINDS = {m.Command, m.Accepted, m.Refusal, m.Watching, m.Welcome}
_MOST_CACHED = 256
_LONGEST_CACHED = 256
_NO_CONTEXT: Values = {}

Cache = dict[Any, Any]
"""The messages of the frames that were read, and the bytes of those that were written."""


@implementer(ICodec)
class Codec:
    __slots__ = ("_cache", "_context", "_polled", "_progress", "_reader", "_writer")

    def __init__(self, reads: Table, writes: Table, cache: Cache) -> None:
        self._reader = reads.reader
        self._writer = writes.writer
        self._cache = cache
        self._progress = Progress()
        self._context: Values = _NO_CONTEXT
        self._polled = False

    @property
    def last_row(self) -> CompiledRow | None:
        return self._progress.row

    @property
    def unfinished(self) -> bool:
        return bool(self._progress.unfinished)

    @property
    def own_words(self) -> set[str]:
        return self._reader.own_words

    def decode(self, line: bytes) -> Message | None:
        progress = self._progress
        self._polled = False
        key = None if progress.unfinished or type(line) is not bytes else (line, progress.asked)
        message: Message | None
        if known := self._cache.get(key):
            message, progress.row = known
            return message
        message = self._reader.read(line, progress)
        if key and type(message) in _CACHED_KINDS and len(line) <= _LONGEST_CACHED:
            self._remember(key, (message, progress.row))
        if self._writer.polled:
            self._polled = message is not None and type(m.bare(message)) is m.Poll
        if self._writer.shows:
            self._note(message)
        return message

    def flush(self) -> Message | None:
        return self._reader.flush(self._progress)

    def encode(self, message: Message) -> bytes:
        kind = type(message)
        if kind is m.Command or kind is m.WithToken:
            self._progress.asked = getattr(m.bare(message), "action", None)
        if self._writer.shows:
            self._note(message)
            if isinstance(message, m.Login):
                self._context = {**self._context, "user": message.user}
        elif kind in _CACHED_KINDS or (isinstance(message, m.LoggedIn) and not message.token):
            if (data := self._cache.get(message)) is None:
                data = self._writer.write(message, self._context)
                self._remember(message, data)
            return data
        return self._writer.write(message, self._context, polled=self._polled)

    def encode_in_steps(self, message: m.UserList) -> Generator[None, None, bytes]:
        """As ``encode``, but it yields after each entry."""
        return self._writer.write_in_steps(message, self._context)

    def _remember(self, key: object, value: object) -> None:
        if len(self._cache) >= _MOST_CACHED:
            self._cache.clear()
        self._cache[key] = value

    def _note(self, message: Message | None) -> None:
        """A server shows a name only once it is proved, since it might be a mistyped password."""
        match message:
            case m.Login(user=user):
                self._context = {**self._context, "claimed": user}
            case m.TokenLogin(token=token):
                self._context = {**self._context, "token": token}
            case m.LoggedIn(token=token):
                known = self._context
                self._context = {"user": known.get("claimed"), "token": token or known.get("token")}
            case m.LoggedOut():
                self._context = _NO_CONTEXT
