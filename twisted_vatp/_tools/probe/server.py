"""The server under test: reaching it, and with ``--run``, starting it afresh."""

from __future__ import annotations

import socket
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from typing import Any

from attrs import Factory, define, evolve
from twisted.internet.interfaces import IStreamClientEndpoint

from ..._client.url import URL
from ..._protocol.errors import Disconnected, TimedOut
from ..._protocol.masking import Secrets
from ..._support.sockets import narrow
from ..._support.timing import sleep
from ..._support.view import ReactorView
from ..history.events import ProcessExit
from ..history.transcript import Exchange, Key
from .process import Process
from .recorder import Probe, Recorder

START_TIMEOUT = 30

_LINGER_TIMEOUT = 250.0  # Windows may hold a port for four minutes, and Linux for one.
_SECOND_LOOPBACK = "127.0.0.2"


@define
class Habits:
    """What we have learnt of the server. It tells how long to wait, in each of its lives."""

    slowest_reply: float = 0.0
    greets: bool | None = None
    closes_after_us: bool = True
    answers_once: set[Hashable] = Factory(set)
    """The sorts of request that have been seen to get one reply and no more."""
    logins: set[object] = Factory(set)
    """Those that have let a client in."""
    asked: set[Key] = Factory(set)
    answered: set[Key] = Factory(set)
    served: dict[Key, None] = Factory(dict)
    """The requests that have worked, in the order in which they first did."""

    def learn_from(self, exchange: Exchange) -> None:
        if exchange.is_ordinary and exchange.needs_a_reply:
            self.slowest_reply = max(self.slowest_reply, exchange.end - exchange.time)
            self.asked |= {exchange.key} if exchange.received or exchange.timed_out else set()
            self.answered |= {exchange.key} if exchange.received else set()
            self.served |= {exchange.key: None} if exchange.succeeded else {}


class ServerUnderTest:
    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint_on: Callable[[Any], IStreamClientEndpoint],
        timeout: float,
        process: Process | None = None,
        progress: Callable[[str], None] = lambda text: None,
        start_timeout: float = START_TIMEOUT,
    ) -> None:
        self.reactor = reactor
        self.url = url
        self.timeout = timeout
        self.process = process
        self.progress = progress
        self.habits = Habits()
        self.has_broken_down = False
        self._start_timeout = start_timeout
        self.endpoint = endpoint_on(reactor)
        self.guessing_endpoint = endpoint_on(_FromAnotherAddress(reactor))
        """The way for wrong passwords, so that a throttle spares the right one."""
        self.narrow_endpoint = endpoint_on(_WithSmallBuffers(reactor))
        """The way for a client that will stop reading."""

    async def start(self) -> None:
        """Raises Disconnected or TimedOut if the server is not there, or does not come up."""
        if not self.process:
            await self._visit()
        elif await self._is_listening():
            raise Disconnected(f"something listens at {self.url} already; --run needs it free")
        else:
            await self._come_up(self.process)

    async def restart(self) -> None:
        """Raises Disconnected if the server does not come up."""
        assert self.process
        await self.process.stop()
        self.has_broken_down = True
        deadline = self.reactor.seconds() + self._start_timeout
        while await self._is_listening() and self.reactor.seconds() < deadline:
            await sleep(self.reactor, 0.02)
        await self._come_up(self.process)
        self.has_broken_down = False

    async def exit(self) -> ProcessExit | None:
        """How the process has ended. Its port closes a moment before that is known."""
        for _ in range(100):
            if not self.process or (exit := self.process.exit()):
                return exit if self.process else None
            await sleep(self.reactor, 0.02)
        return None

    async def _come_up(self, process: Process) -> None:
        trouble = await self._launch(process)
        if trouble and self._port_lingers():
            port = self.url.port
            self.progress(f"waiting until port {port} is free; SO_REUSEADDR would spare this")
            await process.stop()
            deadline = self.reactor.seconds() + _LINGER_TIMEOUT
            while self._port_lingers() and self.reactor.seconds() < deadline:
                await sleep(self.reactor, 0.5)
            trouble = await self._launch(process)
        if trouble:
            raise Disconnected(f"the server did not come up at {self.url}: {trouble}")

    async def _launch(self, process: Process) -> str | None:
        process.start()
        deadline = self.reactor.seconds() + self._start_timeout
        while not await self._is_listening():
            if exit := process.exit():
                shown = Secrets([self.url.password]).mask(exit.last_output, suspects=True)
                return str(evolve(exit, last_output=shown))
            if self.reactor.seconds() > deadline:
                return (
                    f"nothing listens there after {self._start_timeout:g} s (see --start-timeout)"
                )
            await sleep(self.reactor, 0.01)
        return None

    async def _visit(self) -> None:
        probe = Probe(Recorder(self.reactor, self.url.dialect))
        await probe.open(self.url, self.endpoint, self.timeout)
        await sleep(self.reactor, 0.02)  # Some servers die of a client that leaves at once.
        await probe.leave(0.3)

    async def _is_listening(self) -> bool:
        with suppress(Disconnected, TimedOut):
            await self._visit()
            return True
        return False

    def _port_lingers(self) -> bool:
        """Whether old connections keep a server without SO_REUSEADDR from binding its port."""
        try:
            _bind("127.0.0.1", self.url.port)
        except OSError as error:
            return not isinstance(error, PermissionError)
        return False


def _bind(host: str, port: int) -> None:
    with socket.socket() as trial:
        trial.bind((host, port))


@cache
def _has_a_second_loopback() -> bool:
    with suppress(OSError):
        _bind(_SECOND_LOOPBACK, 0)
        return True
    return False


class _FromAnotherAddress(ReactorView):
    def connectTCP(self, host: str, *args: Any, **options: Any) -> Any:
        if host == "127.0.0.1" and _has_a_second_loopback():
            options["bindAddress"] = _SECOND_LOOPBACK, 0
        return self.real.connectTCP(host, *args, **options)


class _WithSmallBuffers(ReactorView):
    def connectTCP(self, *args: Any, **options: Any) -> Any:
        connector = self.real.connectTCP(*args, **options)
        narrow(connector.transport)  # The socket connects only in the reactor's next turn.
        return connector
