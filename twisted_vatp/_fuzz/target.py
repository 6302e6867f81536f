"""Playing one conversation against the server, and judging what happened."""

from __future__ import annotations

import socket
from contextlib import suppress
from enum import Enum
from typing import Any

from attrs import frozen
from twisted.internet.endpoints import TCP4ClientEndpoint
from twisted.internet.interfaces import IStreamClientEndpoint

from .._client.logins import logins
from .._client.url import URL
from .._probe.probe import Probe, open_probe
from .._probe.process import ServerProcess
from .._support.text import quote
from .._support.timing import sleep
from .._wire.abilities import can_ask, gets_a_reply
from .._wire.errors import Disconnected, LoginFailed, ProtocolError, TimedOut
from .._wire.messages import (
    Accepted,
    Action,
    AskRole,
    Command,
    Hello,
    ListUsers,
    LoggedIn,
    Observe,
    Ping,
    Poll,
    Request,
    Subscribe,
    UserList,
)
from .conversation import Conversation, with_token

_START_TIMEOUT = 30.0
_BETWEEN_PACKETS = 0.005
_LAST_WORDS = 0.1
_GUESSER = "127.0.0.2"


class Kind(Enum):
    CRASH = "crash"
    HANG = "hang"
    GRAMMAR = "grammar"
    NO_LOGIN = "obeyed-without-login"


@frozen
class Finding:
    kind: Kind
    why: str
    conversation: Conversation

    @property
    def fatal(self) -> bool:
        return self.kind in (Kind.CRASH, Kind.HANG)


class Target:
    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        timeout: float,
        process: ServerProcess | None,
    ) -> None:
        self.reactor = reactor
        self.dialect = url.dialect
        self.process = process
        self.login: Request | None = None
        self.refused_logins = 0
        self._url = url
        self._endpoint = endpoint
        self._guessing_endpoint = _guessing_endpoint(reactor, url) or endpoint
        self._timeout = timeout
        self._closes_after_us = False
        self._healthy = False

    async def prepare(self) -> None:
        """Learn how the server behaves when all is well. Raises if it is not."""
        if self.process:
            if await self._is_listening():
                raise Disconnected(f"something listens at {self._url} already; --run needs it free")
            await self.revive()
        if self._url.password is not None:
            self.login = await self._find_login()
        probe = await self._connect(self._endpoint)
        if not await self._heartbeat(probe):
            raise TimedOut(f"{self._url} does not answer in {self.dialect.name}")
        self._closes_after_us = await self._hang_up(probe, self._timeout)
        self._healthy = True

    async def revive(self) -> None:
        """Start the server anew, if it is ours and the last conversation broke it."""
        if self._healthy or not self.process:
            return
        await self.process.stop()
        deadline = self.reactor.seconds() + _START_TIMEOUT
        while await self._is_listening() and self.reactor.seconds() < deadline:
            await sleep(self.reactor, 0.02)
        self.process.start()
        while not await self._is_listening():
            if (fate := self.process.fate()) or self.reactor.seconds() > deadline:
                raise Disconnected(
                    f"the server did not come up at {self._url}: {fate or 'timeout'}"
                )
            await sleep(self.reactor, 0.02)
        self._healthy = True

    async def play(self, conversation: Conversation) -> list[Finding]:
        await self.revive()
        problems: dict[Kind, str] = {}
        with suppress(Disconnected, TimedOut):  # the health check tells what that means
            problems = await self._converse(conversation)
        if illness := await self._illness():
            problems.pop(Kind.HANG, None)
            problems |= illness
        findings = [Finding(kind, why, conversation) for kind, why in problems.items()]
        self._healthy = not any(finding.fatal for finding in findings)
        return findings

    async def _converse(self, conversation: Conversation) -> dict[Kind, str]:
        guesses = conversation.guesses(self.dialect)
        probe = await self._connect(self._guessing_endpoint if guesses else self._endpoint)
        if conversation.login and self.login:
            await probe.enter(self.login, self._timeout)
            self.refused_logins += not guesses and not probe.logged_in
        token = probe.last_reply.token if isinstance(probe.last_reply, LoggedIn) else None
        for packet in conversation.packets:
            if not probe.closed:
                await self._send(
                    probe, with_token(self.dialect, packet, token) if token else packet
                )
        closed = await self._hang_up(probe, self._timeout if self._closes_after_us else _LAST_WORDS)
        problems = {}
        if self._closes_after_us and not closed:
            problems[Kind.HANG] = "the server neither finished nor closed the connection"
        for heard in [*probe.replies, *probe.readings]:
            if isinstance(heard.message, ProtocolError):
                problems[Kind.GRAMMAR] = f"it sent {quote(heard.data)}: {heard.message}"
            elif isinstance(heard.message, Accepted | UserList) and not conversation.login:
                problems[Kind.NO_LOGIN] = f"it sent {quote(heard.data)} to a client with no login"
        return problems

    async def _send(self, probe: Probe, packet: bytes) -> None:
        known = len(probe.replies)
        probe.send(packet)
        await probe.until(lambda: len(probe.replies) > known, _BETWEEN_PACKETS)

    async def _hang_up(self, probe: Probe, patience: float) -> bool:
        """Say that we are done; return whether the server then closed."""
        if not probe.closed and not self._url.tls:
            probe.transport.loseWriteConnection()
        closed = await probe.until(lambda: probe.closed, _LAST_WORDS if self._url.tls else patience)
        probe.transport.abortConnection()
        return closed

    async def _illness(self) -> dict[Kind, str]:
        for _ in range(3):  # a dying server may still accept, and then close
            try:
                probe = await self._connect(self._endpoint)
            except Disconnected:
                await sleep(self.reactor, 0.05 if self.process else 0)
                fate = self.process.fate() if self.process else None
                return {Kind.CRASH: fate or "the server no longer accepts connections"}
            except TimedOut:
                break
            answered = await self._heartbeat(probe)
            closed = probe.closed
            probe.transport.loseConnection()
            if answered:
                return {}
            if not closed:
                break
            await sleep(self.reactor, 0.1)
        return {Kind.HANG: f"a new client got no answer in {self._timeout:g} s"}

    async def _heartbeat(self, probe: Probe) -> bool:
        """Whether a harmless request gets any answer."""
        harmless: list[Request] = [
            Ping(),
            Hello("fuzz"),
            Subscribe(),
            Observe("fuzz"),
            Poll(),
            AskRole(),
        ]
        # With no login, the others are only refused.
        harmless += [self.login] if self.login else [ListUsers(), Command(Action.SLOW_DOWN)]
        for request in harmless:
            if can_ask(self.dialect, request) and gets_a_reply(self.dialect, request):
                return await probe.ask(request, self._timeout) is not None
        return True

    async def _find_login(self) -> Request:
        for login in logins(self._url):
            assert login is not None  # there is a password
            probe = await self._connect(self._endpoint)
            await probe.enter(login, self._timeout)
            probe.transport.loseConnection()
            if probe.logged_in:
                return login
        raise LoginFailed("login failed: the server does not take the URL's credentials")

    async def _is_listening(self) -> bool:
        with suppress(Disconnected, TimedOut):
            (await self._connect(self._endpoint)).transport.loseConnection()
            return True
        return False

    async def _connect(self, endpoint: IStreamClientEndpoint) -> Probe:
        return await open_probe(self.reactor, self._url, endpoint, self._timeout)


def _guessing_endpoint(reactor: Any, url: URL) -> IStreamClientEndpoint | None:
    """A second loopback address for wrong passwords, so that a throttle spares the good login."""
    if url.tls or url.host not in ("127.0.0.1", "localhost"):
        return None
    try:
        with socket.socket() as trial:
            trial.bind((_GUESSER, 0))
    except OSError:
        return None
    return TCP4ClientEndpoint(reactor, "127.0.0.1", url.port, bindAddress=(_GUESSER, 0))
