"""The server under test: reaching it, leaving it politely, and telling what ails it."""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any, Protocol

from attrs import frozen
from twisted.internet.interfaces import IStreamClientEndpoint

from .._client.url import URL
from .._support.timing import sleep
from .._wire import messages as m
from .._wire.abilities import can_ask, gets_a_reply
from .._wire.errors import Disconnected, TimedOut
from .probe import Probe, open_probe
from .process import Fate

_START_TIMEOUT = 30.0
_LINGER_TIMEOUT = 250.0  # Windows may hold a port for four minutes, and Linux for one
_SETTLE = 0.005
_CLOSE_PATIENCE = 0.3
_SLOW = 3  # times the timeout


class Process(Protocol):
    def start(self) -> None: ...

    def fate(self) -> Fate | None: ...

    async def stop(self) -> None: ...


class Health(Enum):
    WELL = auto()
    CLOSES = auto()
    FROZEN = auto()
    DEAD = auto()


@frozen
class Condition:
    health: Health
    fate: Fate | None = None

    @property
    def well(self) -> bool:
        return self.health is Health.WELL

    @property
    def by_sigpipe(self) -> bool:
        return self.fate is not None and self.fate.how.endswith("SIGPIPE")


class Subject:
    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        timeout: float,
        process: Process | None = None,
        progress: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.reactor = reactor
        self.url = url
        self.timeout = timeout
        self.process = process
        self.progress = progress
        self.login: m.Request | None = None
        """A login that is known to work."""
        self.served = 0
        """How many connections it has taken since it started, or since we began."""
        self._endpoint = endpoint
        self._closes_after_us = True

    async def connect(self, endpoint: IStreamClientEndpoint | None = None) -> Probe:
        """Raises Disconnected or TimedOut."""
        probe = await open_probe(self.reactor, self.url, endpoint or self._endpoint, self.timeout)
        probe.on_served = self._count
        return probe

    def _count(self) -> None:
        self.served += 1

    async def leave(self, probe: Probe, patience: float | None = None) -> bool:
        """Read all that it still sends, and let it tidy up. Return whether it closed too.

        A server that mishandles one client's leaving must not be blamed for it in another's turn.
        """
        if not probe.closed:
            probe.count_as_served()
        last = probe.replies[-1].message if probe.replies else probe.last_reply
        if isinstance(last, m.Refusal | m.Goodbye):
            # It may be about to close. If both of us did, its port would linger for a minute.
            await probe.until(lambda: probe.closed, 2 * _SETTLE)
        probe.finish_sending()
        usual = _CLOSE_PATIENCE if self._closes_after_us else 0
        closed = await probe.until(lambda: probe.closed, usual if patience is None else patience)
        if patience is None and not probe.replies:
            self._closes_after_us = closed and self._closes_after_us
        probe.reset()
        await sleep(self.reactor, _SETTLE)
        return closed

    def heartbeat(self) -> m.Request | None:
        """A request that changes nothing and gets some answer, on a new connection."""
        dialect = self.url.dialect
        harmless: list[m.Request] = [m.Ping(), m.Hello("vatp"), m.Subscribe(), m.Observe("vatp")]
        harmless += [m.Poll(), m.AskRole(), *dialect.rules.before_login[:1]]
        # With no login, the last two are only refused.
        harmless += [self.login] if self.login else [m.ListUsers(), m.Command(m.Action.SLOW_DOWN)]
        usable = (
            each for each in harmless if can_ask(dialect, each) and gets_a_reply(dialect, each)
        )
        return next(usable, None)

    async def is_answered(self, probe: Probe, timeout: float) -> bool:
        if (request := self.heartbeat()) is None:
            return not await probe.until(lambda: probe.closed, _CLOSE_PATIENCE)
        heard = await probe.ask(request, timeout)
        return heard is not None and not isinstance(heard.message, m.Goodbye)

    async def examine(self) -> Condition:
        """What a new client meets. A server that is only slow is well."""
        for pause in (0, 0.1, 0.4, 1.0):  # it may need a moment to die, or to free a place
            await sleep(self.reactor, pause)
            try:
                probe = await self.connect()
            except Disconnected:
                return Condition(Health.DEAD, await self._fate())
            except TimedOut:
                return Condition(Health.FROZEN)
            answered = await self.is_answered(probe, _SLOW * self.timeout)
            turned_away = probe.closed or probe.last_reply is not None
            await self.leave(probe, None if answered else 0)
            if answered:
                return Condition(Health.WELL)
            if not turned_away:
                return Condition(Health.FROZEN)
        return Condition(Health.CLOSES)

    def has_ended(self) -> bool:
        """Whether a process of ours has ended, and not merely become a daemon."""
        fate = self.process.fate() if self.process else None
        return fate is not None and not fate.how.endswith("status 0")

    async def _fate(self) -> Fate | None:
        for _ in range(100 if self.process else 0):  # its port closes before it has ended
            if self.process and (fate := self.process.fate()):
                return fate
            await sleep(self.reactor, 0.02)
        return None

    async def start(self) -> None:
        """Raises Disconnected if the server does not come up."""
        if await self._is_listening():
            raise Disconnected(f"something listens at {self.url} already; --run needs it free")
        await self._come_up()

    async def restart(self) -> None:
        """Raises Disconnected if the server does not come up."""
        assert self.process is not None
        await self.process.stop()
        deadline = self.reactor.seconds() + _START_TIMEOUT
        while await self._is_listening() and self.reactor.seconds() < deadline:
            await sleep(self.reactor, 0.02)
        await self._come_up()

    async def _come_up(self) -> None:
        assert self.process is not None
        trouble = await self._launch()
        if trouble and self._port_lingers():
            self.progress(
                f"waiting until port {self.url.port} is free; SO_REUSEADDR would spare this"
            )
            await self.process.stop()
            deadline = self.reactor.seconds() + _LINGER_TIMEOUT
            while self._port_lingers() and self.reactor.seconds() < deadline:
                await sleep(self.reactor, 0.5)
            trouble = await self._launch()
        if trouble:
            raise Disconnected(f"the server did not come up at {self.url}: {trouble}")

    async def _launch(self) -> str | None:
        assert self.process is not None
        self.served = 0
        self.process.start()
        deadline = self.reactor.seconds() + _START_TIMEOUT
        while not await self._is_listening():
            if fate := self.process.fate():
                return str(fate)
            if self.reactor.seconds() > deadline:
                return f"nothing listens there after {_START_TIMEOUT:g} s"
            await sleep(self.reactor, 0.02)
        return None

    async def _is_listening(self) -> bool:
        with suppress(Disconnected, TimedOut):
            await self.leave(await self.connect(), _CLOSE_PATIENCE)
            return True
        return False

    def _port_lingers(self) -> bool:
        """Whether old connections keep a server without SO_REUSEADDR from binding its port."""
        with socket.socket() as trial:
            try:
                trial.bind(("127.0.0.1", self.url.port))
            except PermissionError:
                return False
            except OSError:
                return True
        return False
