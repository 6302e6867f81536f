"""``--rough``: a server that is as awkward as TCP and the specification allow."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Awaitable
from itertools import count, pairwise
from random import Random
from typing import Any

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from .._support.timing import Timer, settled
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import Command, ListUsers, Message, Telemetry
from .connection import Connection, ConnectionFactory
from .direct_writer import DirectWriter, FlowListener
from .hub import Hub
from .session import Answer

GAP = 0.02
"""So many seconds pass between two pieces, so that they arrive as two packets."""
HOLD = 1.2
"""The longest that a reading waits for something to share its packet with."""

_MOST_QUEUED = 8
_INSIDE_A_CHARACTER = re.compile(rb"[\x80-\xbf]")


class RoughWriter(DirectWriter):
    """A writer that keeps the bytes and their order, but cuts and joins the packets."""

    def __init__(
        self,
        transport: Any,
        listener: FlowListener,
        clock: IReactorTime,
        random: Random,
        *,
        cuts: bool,
    ) -> None:
        super().__init__(transport, listener)
        self._random = random
        self._cuts = cuts
        self._pieces: deque[bytes] = deque()
        self._held = b""
        self._next_piece = Timer(clock)
        self._hold = Timer(clock)

    def offer(self, telemetry: bytes) -> bool:
        if self.behind or self.muted or self._held or self._random.random() > 1 / 3:
            return super().offer(telemetry)
        *pieces, self._held = self._cut(telemetry)
        self._queue(pieces)
        self._hold.set(HOLD, self.send, b"")
        return True

    def send(self, data: bytes) -> None:
        self._hold.cancel()
        first, *others = self._cut(data)
        held, self._held = self._held, b""
        self._queue([held + first, *others])

    def _cut(self, data: bytes) -> list[bytes]:
        """Cut the data into pieces. If a character has several bytes, one cut is inside it."""
        if not self._cuts or len(data) < 2:
            return [data]
        places = {self._random.randrange(1, len(data)) for _ in range(self._random.randint(0, 2))}
        if inside := _INSIDE_A_CHARACTER.search(data, 1):
            places.add(inside.start())
        return [data[start:end] for start, end in pairwise([0, *sorted(places), len(data)])]

    def _queue(self, pieces: list[bytes]) -> None:
        self._pieces.extend(pieces)
        # A busy client gets all the pieces at once, which is awkward too.
        if len(self._pieces) > _MOST_QUEUED:
            self._send_all()
        elif not self._next_piece.running:
            self._send_one()

    def _send_one(self) -> None:
        if self._pieces:
            self._next_piece.set(GAP, self._send_one)
            super().send(self._pieces.popleft())

    def _send_all(self) -> None:
        data = b"".join(self._pieces)
        self._pieces.clear()
        if data:
            super().send(data)

    def stop(self) -> None:
        self._next_piece.cancel()
        self._hold.cancel()

    def release(self) -> None:
        self.stop()
        self._pieces.append(self._held)
        self._send_all()
        super().release()


class RoughConnection(Connection):
    def __init__(self, hub: Hub, factory: ConnectionFactory, random: Random) -> None:
        super().__init__(hub, factory)
        self._random = random
        self._interrupted = False

    def make_writer(self) -> DirectWriter:
        cuts = framing_of(self.dialect, "server").has_an_end
        self._rough = RoughWriter(self.transport, self, self._clock, self._random, cuts=cuts)
        return self._rough

    def respond(self, request: Message) -> Answer | Awaitable[Answer]:
        in_the_stream = self._observer is self.writer
        wanted = isinstance(request, Command | ListUsers) and in_the_stream
        if wanted and (not self._interrupted or self._random.random() < 0.5):
            self._interrupted = True
            return self._respond_after_a_reading(request)
        return super().respond(request)

    async def _respond_after_a_reading(self, request: Message) -> Answer:
        reading = await self._hub.poll()
        if isinstance(reading, Telemetry) and not self.closing:
            written, data = self.factory.reply_writer.write(self._codec, reading, polled=False)
            if isinstance(written, Telemetry):
                self.reply(data)
        answer: Answer = await settled(super().respond(request))
        return answer

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._rough.stop()
        super().connectionLost(reason)


class RoughFactory(ConnectionFactory):
    """With one seed, the nth connection is always treated the same."""

    def __init__(self, hub: Hub, dialect: IDialect, seed: int) -> None:
        super().__init__(hub, dialect)
        self._randoms = (Random(f"{seed} {number}") for number in count())

    def buildProtocol(self, addr: object) -> Any:
        return RoughConnection(self._hub, self, next(self._randoms))
