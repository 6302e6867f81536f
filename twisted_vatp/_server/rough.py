"""``--rough``: a server that is as awkward as TCP and the specification allow."""

from __future__ import annotations

from collections import deque
from collections.abc import Awaitable
from itertools import count
from random import Random
from typing import Any

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from .._protocol.errors import ProtocolError
from .._protocol.interfaces import IDialect, framing_of
from .._protocol.messages import Command, ListUsers, Message, Telemetry
from .._support.rough import MOST_DEEDS, Roughener, just_before
from .._support.timing import settled
from .connection import Connection, ConnectionFactory
from .direct_writer import DirectWriter
from .hub import Hub
from .session import Answer
from .states import State


class RoughWriter(DirectWriter):
    def __init__(
        self, transport: Any, connection: RoughConnection, clock: IReactorTime, random: Random
    ) -> None:
        super().__init__(transport, connection)
        cuts = framing_of(connection.dialect, "server").has_an_end
        self.rough = Roughener(clock, random, super().send, connection.note_deed, cuts=cuts)

    def offer(self, telemetry: bytes) -> bool:
        if self.behind or self.muted:
            return super().offer(telemetry)
        self.rough.send(telemetry, may_wait=True)
        return True

    def send(self, data: bytes) -> None:
        self.rough.send(data)

    def release(self) -> None:
        self.rough.flush()
        super().release()


class RoughConnection(Connection):
    """If its client fails, the audit log says what was done just before."""

    def __init__(self, hub: Hub, factory: ConnectionFactory, random: Random) -> None:
        super().__init__(hub, factory)
        self._random = random
        self._interrupted = False
        self._deeds: deque[tuple[float, str]] = deque(maxlen=MOST_DEEDS)

    def make_writer(self) -> DirectWriter:
        writer = RoughWriter(self.transport, self, self._clock, self._random)
        self._rough = writer.rough
        return writer

    def note_deed(self, deed: str) -> None:
        self._deeds.append((self._clock.seconds(), deed))

    def _report_deeds(self, event: str) -> None:
        if deeds := just_before(self._deeds, self._clock.seconds()):
            self._audit.remark(f"When the client {event}, {deeds}")
        self._deeds.clear()

    def badLineReceived(self, error: ProtocolError) -> None:
        self._report_deeds("sent an unreadable line")
        super().badLineReceived(error)

    def finish(self, why: str | None = None) -> None:
        if self._begun and why is None and self.session.state is not State.CLOSED:
            self._report_deeds("closed")
        super().finish(why)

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
            written, data = self.factory.reply_writer.write(
                self._decoder.codec, reading, polled=False
            )
            if isinstance(written, Telemetry):
                self.note_deed("sent a reading between a request and its reply")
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
