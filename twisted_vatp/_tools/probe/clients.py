"""The clients that we play: connecting them, logging them in, and waiting for their replies."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Any

from attrs import frozen
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IReactorUDP

from ..._protocol import messages as m
from ..._protocol.abilities import abilities, spell
from ..._protocol.errors import Disconnected, TimedOut
from ..._protocol.logins import login_sequence
from ..._support.timing import sleep
from ..history.events import REFUSED, Kind
from ..history.transcript import Exchange
from .recorder import Probe, Recorder
from .server import ServerUnderTest

Edit = Callable[[bytes], Sequence[bytes]]
"""What makes the packets to send from a request's bytes."""

_BRIEF = 0.4
_GRACE = 2  # This is in time-outs.
_BETWEEN_PACKETS = 0.1
_AFTER_A_REPLY = 0.06  # A second send() may wait 40 ms for our acknowledgement of the first.
_FOR_A_GREETING = 0.2
_FOR_A_CLOSE = 0.3


@frozen
class PlayedClient:
    """Clients that are equal are one connection, which is made again if it has closed."""

    name: str
    login: m.Request | None = None
    enters: bool = True
    """Whether it begins with its login, and the steps before and after that."""
    number: int = 0
    guesses: bool = False
    stalls: bool = False
    shares_its_name: bool = False
    """Whether another client may stay logged in under the same name."""


class NoConnection(Exception):
    pass


class Clients:
    """It learns what the server ignores and what it sends twice, and waits accordingly."""

    def __init__(self, server: ServerUnderTest, recorder: Recorder, *, hurries: bool) -> None:
        self.room: float = inf
        """How many connections may be open at a time."""
        self.ignored: set[Hashable] = set()
        """The sorts of request that are known to get no reply."""
        self._server = server
        self._recorder = recorder
        self._dialect = server.url.dialect
        self._hurries = hurries
        self._probes: dict[PlayedClient, Probe] = {}
        self._names: dict[PlayedClient, object] = {}
        self._udp_ports: dict[Probe | None, Any] = {}
        self._has_grace = not hurries
        self._habits = server.habits

    @property
    def brief(self) -> float:
        """How long to wait for what may well never come."""
        slowest = self._habits.slowest_reply
        return max(min(self._server.timeout, max(_BRIEF, 10 * slowest)), 1.5 * slowest)

    @property
    def patience(self) -> float:
        return self.brief if self._hurries else max(self.brief, self._server.timeout)

    @property
    def connected(self) -> list[PlayedClient]:
        """The oldest comes first."""
        return [client for client, probe in self._probes.items() if probe.is_open]

    def probe_of(self, client: PlayedClient) -> Probe | None:
        probe = self._probes.get(client)
        return probe if probe and probe.is_open else None

    async def connect(self, client: PlayedClient) -> Probe:
        """Raises NoConnection."""
        server, probe = self._server, Probe(self._recorder)
        endpoint = server.guessing_endpoint if client.guesses else server.endpoint
        endpoint = server.narrow_endpoint if client.stalls else endpoint
        try:
            await probe.open(server.url, endpoint, max(self.patience, server.timeout))
        except (Disconnected, TimedOut) as error:
            detail = REFUSED if isinstance(error, Disconnected) else None
            self._recorder.record(Kind.NO_CONNECTION, detail=detail)
            raise NoConnection from None
        self._probes[client] = probe
        self._listen_for_datagrams(client, probe)
        return probe

    def _listen_for_datagrams(self, client: PlayedClient, probe: Probe) -> None:
        rules = self._dialect.rules
        owner = None if rules.udp_port else probe
        is_wanted = rules.udp_port or rules.datagrams
        is_possible = probe.is_open and IReactorUDP.providedBy(self._server.reactor)
        if is_wanted and is_possible and not client.guesses and owner not in self._udp_ports:
            try:
                self._udp_ports[owner] = probe.listen_for_datagrams(rules.udp_port)
            except CannotListenError:
                self._udp_ports[owner] = None
                if rules.udp_port:
                    self._server.progress(f"UDP port {rules.udp_port} is in use")

    async def make_room(self, client: PlayedClient, request: object) -> None:
        """Let those leave who would be in the way. A server may allow one session for a name."""
        is_new = not self.probe_of(client)
        login = client.login if is_new and client.enters and client.login else request
        if isinstance(login, m.LOGINS) and not client.shares_its_name:
            name = getattr(login, "user", getattr(login, "name", self._server.url.user))
            for other in [each for each, held in self._names.items() if held == name]:
                if other != client:
                    await self.leave(other)
        if is_new:
            await self.leave(client)
            while len(self.connected) >= self.room:
                await self.leave(self.connected[0])
        if isinstance(login, m.LOGINS) and not client.shares_its_name:
            self._names[client] = name

    async def enter(self, client: PlayedClient) -> Exchange | None:
        """Connect, and log in. Return the exchange that went wrong, if one did."""
        probe = await self.connect(client)
        await self._wait_for_the_greeting(probe)
        for request in login_sequence(self._dialect, client.login) if client.enters else []:
            exchange = await self.exchange(client, probe, request)
            if exchange and (exchange.was_refused or is_ignored(exchange)):
                return exchange
        return None

    async def _wait_for_the_greeting(self, probe: Probe) -> None:
        if self._habits.greets is not False:
            first = self.patience if abilities(self._dialect).greets else _FOR_A_GREETING
            came = await self._recorder.until(
                lambda: probe.connection.greeting or not probe.is_open,
                self.brief if self._habits.greets else first,
            )
            self._habits.greets = self._habits.greets or came

    def packets_of(
        self, probe: Probe, request: m.Request | bytes, edit: Edit | None = None
    ) -> Sequence[bytes]:
        """The connection's own codec writes the request, since it holds the token."""
        codec = probe.connection.replies.decoder.codec
        data = request if isinstance(request, bytes) else spell(codec, request)
        return (edit(data) if edit else [data]) if data else []

    async def exchange(
        self,
        client: PlayedClient,
        probe: Probe,
        request: m.Request | bytes,
        edit: Edit | None = None,
    ) -> Exchange | None:
        """Send a request, and wait for its reply. None means that nothing was sent."""
        connection = probe.connection
        known = len(connection.exchanges)
        for at, packet in enumerate(self.packets_of(probe, request, edit)):
            await sleep(self._server.reactor, _BETWEEN_PACKETS if at else 0)
            probe.send(packet)
        # Where nothing marks a request's end, a silence does.
        await self._recorder.until(
            lambda: connection.requests.is_idle or not probe.is_open, self.brief
        )
        if len(connection.exchanges) == known:
            return None
        exchange = connection.exchanges[-1]
        await self.wait_for_replies([probe], sort_of(client, exchange))
        await self._wait_for_more(client, probe, exchange)
        return exchange

    async def wait_for_replies(self, probes: Sequence[Probe], sort: Hashable) -> None:
        def waiting() -> list[Probe]:
            return [each for each in probes if each.is_open and each.connection.pending]

        is_expected = sort not in self.ignored
        await self._recorder.until(
            lambda: not waiting(), self.patience if is_expected else self.brief
        )
        is_owed = any(each.connection.pending[0].is_ordinary for each in waiting())
        if is_owed and is_expected and self._has_grace:
            self._has_grace = await self._recorder.until(
                lambda: not waiting(), _GRACE * self._server.timeout
            )
        for probe in waiting():
            self._recorder.record(Kind.TIMEOUT, probe.connection.number)

    async def _wait_for_more(self, client: PlayedClient, probe: Probe, exchange: Exchange) -> None:
        """A second reply or a close must not be taken for the answer to the next request."""
        sort = sort_of(client, exchange), exchange.was_refused
        if exchange.is_ordinary:
            self._habits.slowest_reply = max(
                self._habits.slowest_reply, exchange.end - exchange.time
            )
        await self._recorder.until(lambda: probe.connection.replies.is_idle, self.patience)
        if not exchange.needs_a_reply:
            await self._recorder.until(lambda: not probe.is_open, _BETWEEN_PACKETS)
        elif sort not in self._habits.answers_once:
            await self._recorder.until(lambda: not probe.is_open, _AFTER_A_REPLY)
            if probe.is_open and exchange.is_ordinary and not exchange.others:
                self._habits.answers_once.add(sort)

    async def leave(self, client: PlayedClient, patience: float | None = None) -> bool:
        """Leave politely, and return whether the server closed too."""
        self._names.pop(client, None)
        if (probe := self._probes.pop(client, None)) is None:
            return True
        usual = _FOR_A_CLOSE if self._habits.closes_after_us else 0
        was_served = probe.connection.reads and any(e.received for e in probe.connection.exchanges)
        is_typical = was_served and probe.is_open and probe.connection.exchanges[-1].received
        has_closed = await probe.leave(usual if patience is None else patience)
        if is_typical and patience is None:
            self._habits.closes_after_us &= has_closed
        if port := self._udp_ports.pop(probe, None):
            port.stopListening()
        return has_closed

    async def leave_all(self, staying: Sequence[PlayedClient] = ()) -> None:
        """The newest leaves first, which even a server that moves its clients about can bear."""
        for client in reversed([*self._probes]):
            if client not in staying:
                await self.leave(client)

    async def close(self) -> None:
        await self.leave_all()
        if port := self._udp_ports.pop(None, None):
            await port.stopListening()


def sort_of(client: PlayedClient, exchange: Exchange) -> Hashable:
    """Requests of one sort are likely to be treated alike."""
    if not exchange.is_ordinary:
        return exchange.kind, exchange.is_plain or exchange.mark
    is_admin = getattr(client.login, "role", None) is m.Role.ADMIN
    return exchange.key if is_admin else (client.name, exchange.kind)


def is_ignored(exchange: Exchange) -> bool:
    """Whether a request got silence, or only a close."""
    return exchange.needs_a_reply and exchange.received is None
