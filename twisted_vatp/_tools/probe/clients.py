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
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import framing_of
from ..._protocol.logins import login_sequence
from ..._support.timing import sleep
from ..history.events import GaveUp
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
_FOR_A_THREAD = 0.005
_FOR_A_CLOSE = 0.3
_BEFORE_A_SECOND_LOGIN = 0.3


@frozen
class PlayedClient:
    """Clients that are equal are one connection, which is made again if it has closed."""

    name: Hashable
    login: m.Request | None = None
    enters: bool = True
    """Whether it begins with its login, and the steps before and after that."""
    number: int = 0
    guesses: bool = False
    stalls: bool = False
    shares_its_name: bool = False
    """Whether another client may stay logged in under the same name."""
    tries_again: bool = True
    """Whether it takes a new connection when it is not served."""


class Clients:
    """It learns what the server ignores and what it sends twice, and waits accordingly.

    Whatever connects may raise Disconnected or TimedOut.
    """

    def __init__(self, server: ServerUnderTest, recorder: Recorder, *, hurries: bool) -> None:
        self.server = server
        self.recorder = recorder
        self.room: float = inf
        """How many connections may be open at a time."""
        self.is_ignored: dict[Hashable, bool] = {}
        """The sorts of request that a healthy server does not serve, and whether it is silent."""
        self.got_in: dict[m.Request | None, bool] = {None: True}
        self._dialect = server.url.dialect
        self._hurries = hurries
        self._probes: dict[PlayedClient, Probe] = {}
        self._names: dict[PlayedClient, object] = {}
        self._udp_ports: dict[Probe | None, Any] = {}
        self._has_grace = True
        self._habits = server.habits

    @property
    def brief(self) -> float:
        """How long to wait for what may well never come."""
        slowest = self._habits.slowest_reply
        usual = max(min(self.server.timeout, max(_BRIEF, 10 * slowest)), 1.5 * slowest)
        # Where only a silence ends a request, the server must wait before it can refuse one.
        return usual if framing_of(self._dialect, "client").has_an_end else usual + _BRIEF

    @property
    def patience(self) -> float:
        return self.brief if self._hurries else max(self.brief, self.server.timeout)

    @property
    def connected(self) -> list[PlayedClient]:
        """The oldest comes first."""
        return [client for client, probe in self._probes.items() if probe.is_open]

    def probe_of(self, client: PlayedClient) -> Probe | None:
        probe = self._probes.get(client)
        return probe if probe and probe.is_open else None

    async def attempt(
        self, client: PlayedClient, request: m.Request | bytes | None, edit: Edit | None = None
    ) -> Exchange | None:
        """Enter if need be, and ask. The result is a step of the login if that went wrong."""
        await self._make_room(client, request)
        if not self.probe_of(client) and (trouble := await self._enter(client)):
            return trouble
        if request is None or not (probe := self.probe_of(client)):
            return None
        return await self._exchange(client, probe, request, edit)

    async def connect(self, client: PlayedClient) -> Probe:
        server, probe = self.server, Probe(self.recorder)
        endpoint = server.guessing_endpoint if client.guesses else server.endpoint
        endpoint = server.narrow_endpoint if client.stalls else endpoint
        await probe.open(server.url, endpoint, max(self.patience, server.timeout))
        self._probes[client] = probe
        self._listen_for_datagrams(client, probe)
        return probe

    def _listen_for_datagrams(self, client: PlayedClient, probe: Probe) -> None:
        rules = self._dialect.rules
        owner = None if rules.udp_port else probe
        is_wanted = rules.udp_port or rules.datagrams
        is_possible = probe.is_open and IReactorUDP.providedBy(self.server.reactor)
        if is_wanted and is_possible and not client.guesses and owner not in self._udp_ports:
            try:
                self._udp_ports[owner] = probe.listen_for_datagrams(rules.udp_port)
            except CannotListenError:
                self._udp_ports[owner] = None
                if rules.udp_port:
                    self.server.progress(f"UDP port {rules.udp_port} is in use")

    async def _make_room(self, client: PlayedClient, request: object) -> None:
        """Let those leave who would be in the way. A server may allow one session for a name."""
        is_new = not self.probe_of(client)
        login = client.login if is_new and client.enters and client.login else request
        name = getattr(login, "user", getattr(login, "name", self.server.url.user))
        takes_a_name = isinstance(login, m.LOGINS) and not client.shares_its_name
        for other in [e for e, held in self._names.items() if takes_a_name and held == name]:
            if other != client:
                await self.leave(other)
        if is_new:
            await self.leave(client)
            while len(self.connected) >= self.room:
                await self.leave(self.connected[0])
        if takes_a_name:
            self._names[client] = name

    async def _enter(self, client: PlayedClient) -> Exchange | None:
        trouble = await self._log_in(client)
        if trouble and trouble.was_refused and self.got_in.get(client.login) and not client.number:
            # The server may not have noticed yet that the last client of that name has left.
            await self.leave(client)
            await sleep(self.server.reactor, _BEFORE_A_SECOND_LOGIN)
            trouble = await self._log_in(client)
        if trouble and trouble.kind is m.Subscribe and trouble.request is not client.login:
            trouble = None if trouble.received else trouble  # It is in, though it may not watch.
        if trouble is None and client.enters:
            self.got_in[client.login] = True
            self._habits.logins.add(client.login)
        elif trouble and trouble.was_refused:
            self.got_in.setdefault(client.login, False)
            await self.leave(client)
        return trouble

    async def _log_in(self, client: PlayedClient) -> Exchange | None:
        """Connect, and log in. Return the exchange that went wrong, if one did."""
        probe = await self.connect(client)
        await self._wait_for_the_greeting(probe)
        for request in login_sequence(self._dialect, client.login) if client.enters else []:
            exchange = await self._exchange(client, probe, request)
            if exchange and (exchange.was_refused or not exchange.was_served):
                return exchange
        return None

    async def _wait_for_the_greeting(self, probe: Probe) -> None:
        first = self.patience if abilities(self._dialect).greets else _FOR_A_GREETING
        seconds = {None: first, True: self.brief, False: _FOR_A_THREAD}[self._habits.greets]
        came = await self.recorder.until(
            lambda: probe.connection.greeting or not probe.is_open, seconds
        )
        if self._habits.greets is None and probe.is_open:
            self._habits.greets = came

    def packets_of(
        self, probe: Probe, request: m.Request | bytes, edit: Edit | None = None
    ) -> Sequence[bytes]:
        """The connection's own codec writes the request, since it holds the token."""
        if rest := probe.unsent:
            probe.unsent = b""
            return [rest]
        codec = probe.connection.replies.decoder.codec
        data = request if isinstance(request, bytes) else spell(codec, request)
        return (edit(data) if edit else [data]) if data else []

    async def _exchange(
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
            await sleep(self.server.reactor, _BETWEEN_PACKETS if at else 0)
            probe.send(packet)
        # Where nothing marks a request's end, a silence does.
        await self.recorder.until(
            lambda: connection.requests.is_idle or not probe.is_open, self.brief
        )
        if len(connection.exchanges) == known:
            return None
        exchange = connection.exchanges[-1]
        await self.wait_for_replies([probe], sort_of(client, exchange))
        await self._wait_for_more(client, probe, exchange)
        self._habits.learn_from(exchange)
        return exchange

    async def wait_for_replies(self, probes: Sequence[Probe], sort: Hashable = None) -> None:
        def waiting() -> list[Probe]:
            return [each for each in probes if each.is_open and each.connection.pending]

        is_expected = not self.is_ignored.get(sort)
        await self.recorder.until(
            lambda: not waiting(), self.patience if is_expected else self.brief
        )
        is_owed = any(each.connection.pending[0].is_ordinary for each in waiting())
        if is_owed and is_expected and self._has_grace and not self._hurries:
            self._has_grace = await self.recorder.until(
                lambda: not waiting(), _GRACE * self.server.timeout
            )
        for probe in waiting():
            self.recorder.record(GaveUp, probe.connection.number)

    async def _wait_for_more(self, client: PlayedClient, probe: Probe, exchange: Exchange) -> None:
        """A second reply or a close must not be taken for the answer to the next request."""
        is_unreadable = isinstance(exchange.reply, ProtocolError)
        sort = sort_of(client, exchange), exchange.was_refused, is_unreadable and exchange.wording
        await self.recorder.until(lambda: probe.connection.replies.is_idle, self.patience)
        if not exchange.needs_a_reply:
            await self.recorder.until(lambda: not probe.is_open, _BETWEEN_PACKETS)
        elif sort not in self._habits.answers_once:
            first = exchange.received
            await self.recorder.until(lambda: not probe.is_open, _AFTER_A_REPLY)
            is_single = exchange.received is first and not exchange.others
            if probe.is_open and exchange.is_ordinary and is_single:
                self._habits.answers_once.add(sort)

    async def leave(self, client: PlayedClient, patience: float | None = None) -> bool:
        """Leave politely, and return whether the server closed too."""
        self._names.pop(client, None)
        if (probe := self._probes.pop(client, None)) is None:
            return True
        usual = _FOR_A_CLOSE if self._habits.closes_after_us else 0
        connection = probe.connection
        is_typical = (
            connection.reads
            and probe.is_open
            and any(e.received for e in connection.exchanges[-1:])
        )
        has_closed = await probe.leave(usual if patience is None else patience)
        if is_typical and patience is None:
            self._habits.closes_after_us &= has_closed
        if port := self._udp_ports.pop(probe, None):
            port.stopListening()
        return has_closed

    async def leave_all(self) -> None:
        """The newest leaves first, which even a server that moves its clients about can bear."""
        for client in reversed([*self._probes]):
            await self.leave(client)

    async def close(self) -> None:
        await self.leave_all()
        if port := self._udp_ports.pop(None, None):
            await port.stopListening()


def sort_of(client: PlayedClient, exchange: Exchange) -> Hashable:
    """Requests of one sort are likely to be treated alike."""
    if not exchange.is_ordinary:
        return exchange.kind, len(exchange.sent.packets), len(exchange.sent.data).bit_length()
    is_admin = getattr(client.login, "role", None) is m.Role.ADMIN
    return exchange.key if is_admin else (client.name, exchange.kind)
