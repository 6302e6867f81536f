"""Samples of a codec that is written by hand: wide values, tried through its ``encode``."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from .._protocol import messages as m
from .._protocol.abilities import can_ask, codecs_after, spell, spell_alert
from .._protocol.decoder import read_all
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import IDialect, Sender, framing_of
from .._protocol.splitter import split
from ._choices import Choices
from ._damage import NO_NUMBERS
from ._exchanges import EXCHANGE_SIZE, Exchange, exchanges
from ._source import Damage, Sample, Source

_WEIGHTS = {m.Telemetry: 20, m.UserList: 6, m.Login: 4}
_NUMBER = re.compile(rb"(?<![\w.])-?\d+(?:\.\d+)?(?![\w.])")
_LAST_PART = re.compile(rb"(\W)\s*[\w.+-]+\W*$")
_MOST_NUMBERS = 8


class CodecSource(Source):
    size = EXCHANGE_SIZE

    def __init__(
        self,
        dialect: IDialect,
        sender: Sender,
        exchange: Callable[[Choices], Exchange],
        kind: type,
    ) -> None:
        self.kind, self.weight = kind, _WEIGHTS.get(kind, 1)
        self._dialect, self._sender, self._exchange = dialect, sender, exchange

    def try_sample(self, choices: Choices) -> Sample | None:
        request, reply = self._exchange(choices)
        message = request if self._sender == "client" else reply
        if message is None or type(m.bare(message)) is not self.kind:
            return None
        if not (data := self._write(request, message)):
            return None
        # Only the codec knows what it rounds or leaves out. Its writer must agree with its reader.
        with suppress(Exception):
            (received,) = read_all(self._dialect, self._sender, data)
            if self._write(request, received) == data:
                return data, received
        return data, message

    def _write(self, request: m.Request | None, message: m.Message) -> bytes | None:
        dialect = self._dialect
        if isinstance(message, m.Request):
            return spell(dialect.client_codec(), message) if can_ask(dialect, message) else None
        if isinstance(message, m.Alert):
            return spell_alert(dialect, message)
        codecs = codecs_after(dialect, request)
        return spell(codecs[1], message) if codecs else None

    def damages(self) -> Iterator[Damage]:
        edits: dict[str, Callable[[bytes], bytes]] = {
            "its last part is missing": partial(_LAST_PART.sub, b""),
            "its last part is empty": partial(_LAST_PART.sub, rb"\1"),
            "it has an extra part": partial(_LAST_PART.sub, rb"\g<0>\g<1>1"),
            "it is not UTF-8": lambda frame: frame[:-1] + b"\xff" + frame[-1:],
        }
        for at in range(_MOST_NUMBERS):
            for wrong in (*NO_NUMBERS, "", "-1", "101", "361"):
                edits[f"its number {at + 1} is {wrong or 'empty'}"] = partial(
                    _with_a_number, at, wrong
                )
        for index, _ in enumerate(self._frames(Choices(tame=True))):
            for what, edit in edits.items():
                yield Damage(f"in line {index + 1}, {what}", partial(self._broken, index, edit))

    def _frames(self, choices: Choices) -> list[bytes]:
        sample = self.try_sample(choices) or self.simplest
        return split(framing_of(self._dialect, self._sender), sample[0])[0] if sample else []

    def _broken(self, index: int, edit: Callable[[bytes], bytes], choices: Choices) -> bytes | None:
        frames, framing = self._frames(choices), framing_of(self._dialect, self._sender)
        if index >= len(frames) or (broken := edit(frames[index])) in (frames[index], b""):
            return None
        frames[index] = broken
        with suppress(Exception):  # A codec that crashes has not refused, and the laws say so.
            data = b"".join(map(framing.wrap, frames))
            try:
                read_all(self._dialect, self._sender, data)
            except ProtocolError:
                return broken
        return None


def _with_a_number(at: int, wrong: str, frame: bytes) -> bytes:
    for found in [*_NUMBER.finditer(frame)][at : at + 1]:
        return frame[: found.start()] + wrong.encode() + frame[found.end() :]
    return frame


def codec_sources(dialect: IDialect, sender: Sender) -> list[Source]:
    found: list[Source] = []
    for exchange in exchanges(dialect):
        # With low bytes a command is accepted, and with higher ones it is refused.
        both = [exchange(Choices(bytes([byte]) * EXCHANGE_SIZE)) for byte in (0, 64)]
        said = [reply if sender == "server" else request for request, reply in both]
        for kind in dict.fromkeys(type(m.bare(each)) for each in said if each is not None):
            found.append(CodecSource(dialect, sender, exchange, kind))
    return [source for source in found if source.simplest]
