"""Playing steps against one life of a server. The steps are kept, so they can be played again.

A step needs no other step before it: its client connects and logs in if it has to. So any part of
a list of steps can be played, which is what shrinking needs.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, cast

from attrs import evolve, frozen
from twisted.internet.defer import DeferredList
from twisted.python.failure import Failure

from ..._client.url import URL
from ..._protocol import messages as m
from ..._protocol.abilities import abilities, can_ask, gets_a_reply
from ..._protocol.errors import Disconnected, LoginFailed, TimedOut
from ..._protocol.logins import is_pushed_to, possible_logins
from ..._support.timing import as_deferred, sleep
from ..history.events import GaveUp, Health, Measured, NoReading, Probed, Reported
from ..history.transcript import Exchange, key_of
from ..judges.case import Case
from ..judges.roster import KnownLogins
from ..judges.vehicle import IN_FLIGHT
from .clients import Clients, Edit, PlayedClient, sort_of
from .health import probe_health
from .recorder import Recorder
from .server import ServerUnderTest

P = ParamSpec("P")
T = TypeVar("T")

Scenario = Callable[["Player"], Awaitable[object]]
"""Whatever can be played: one step, or many that adapt to the server."""

Asked = m.Request | bytes | Callable[[str], m.Request | bytes]
"""A request, or its bytes, or what makes one of these from an admin's token."""

_HARMLESS = (m.Ping(), m.Poll(), m.AskRole(), m.Hello("checker"), m.Subscribe(), m.ListUsers())
_DEMO_OBSERVER = "observer1", "obspass"
_BEFORE_A_POLL = 0.2
_AFTER_HALF_A_REQUEST = 0.02


class BrokeDown(Exception):
    """The server has stopped serving. The history shows how."""


@frozen
class Settings:
    """What holds for each life of the server in one run."""

    accounts: KnownLogins
    interval: float | None = None
    read_only: bool = False
    avoided: frozenset[Hashable] = frozenset()
    """What has broken the server: the keys of requests, and what the findings were about."""
    hurries: bool = False
    """Whether to wait only briefly for a reply, since the server's pace is known."""


@frozen(eq=False)
class PlayedStep:
    time: float
    play: Scenario
    waits_for_a_reading: bool


def step(
    method: Callable[Concatenate[Player, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Player, P], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def kept(player: Player, /, *args: P.args, **options: P.kwargs) -> T:
        def again(other: Player) -> Awaitable[T]:
            return kept(other, *args, **options)

        player.steps.append(PlayedStep(player.recorder.now(), again, kept is Player.look))
        return await method(player, *args, **options)

    return kept


def accounts_of(url: URL, observer: tuple[str, str] | None = None) -> KnownLogins:
    """The admin's account is the URL's. If observers need one, the demo's is the default."""
    if not abilities(url.dialect).has_login:
        return KnownLogins()
    is_complete = url.password and (url.user or not abilities(url.dialect).names_users)
    admin = m.Login(url.user, url.password or "", m.Role.ADMIN) if is_complete else None
    observer = observer or (_DEMO_OBSERVER if _needs_an_account(url) else None)
    return KnownLogins(admin, m.Login(*observer, m.Role.OBSERVER) if observer else None)


def _needs_an_account(url: URL) -> bool:
    try:
        return (
            possible_logins(url.dialect, "ana", None) == [None]
            and abilities(url.dialect).states_role
        )
    except LoginFailed:
        return abilities(url.dialect).names_users or abilities(url.dialect).states_role


def observers_login(url: URL, accounts: KnownLogins, name: str = "checker") -> m.Request | None:
    """An observer has no account, if the dialect has another way in."""
    with suppress(LoginFailed):
        if login := possible_logins(url.dialect, name, None)[0]:
            return login
    return accounts.observer


class Player:
    """Each step may raise BrokeDown."""

    def __init__(self, server: ServerUnderTest, settings: Settings) -> None:
        self.server = server
        self.settings = settings
        self.dialect = server.url.dialect
        self.recorder = Recorder(server.reactor, self.dialect)
        self.transcript = self.recorder.transcript
        self.clients = Clients(server, self.recorder, hurries=settings.hurries)
        self.steps: list[PlayedStep] = []
        self.observer = PlayedClient("observer", observers_login(server.url, settings.accounts))
        self.admin = PlayedClient("admin", settings.accounts.admin)
        if not abilities(self.dialect).has_login:
            self.admin = evolve(self.observer, name="admin", shares_its_name=True)
        self.is_confused = False
        """Whether the server has mixed its clients up, so that a fresh one will tell more."""
        self._expects_readings = True

    def case(self) -> Case:
        settings = self.settings
        return Case(self.transcript, settings.accounts, settings.interval, self.server.timeout)

    def can_enter(self, client: PlayedClient) -> bool:
        """Whether its login has worked, or is yet to be tried."""
        if not client.enters:
            return True
        if client.login is None:
            needs_one = client is self.admin or self.dialect.rules.login_first
            return not (needs_one and abilities(self.dialect).has_login)
        return self.may_ask(client.login) and self.clients.got_in.get(client.login, True)

    @property
    def gets_pushed_readings(self) -> bool:
        watchers = filter(self.can_enter, (self.observer, self.admin))
        is_pushed = any(is_pushed_to(self.dialect, each.login) for each in watchers)
        return is_pushed and abilities(self.dialect).has_readings

    @property
    def anyone(self) -> PlayedClient:
        """The admin, or else the observer, or else a client with no login."""
        usable = filter(self.can_enter, (self.admin, self.observer))
        return next(usable, PlayedClient("stranger", enters=False))

    def may_ask(self, request: m.Request) -> bool:
        if self.settings.read_only and isinstance(m.bare(request), m.Command):
            return False
        return key_of(request) not in self.settings.avoided and can_ask(self.dialect, request)

    def harmless_requests(self) -> list[m.Request]:
        """The requests that change nothing, and that the server has not been seen to ignore."""
        usable = (e for e in _HARMLESS if self.may_ask(e) and gets_a_reply(self.dialect, e))
        return [each for each in usable if not self.is_never_answered(each)]

    def is_never_answered(self, request: m.Request) -> bool:
        habits, key = self.server.habits, key_of(request)
        return key in habits.asked and key not in habits.answered

    @step
    async def enter(self, client: PlayedClient) -> bool:
        """Connect and log in, and return whether that worked."""
        await self._pursue(client)
        return bool(self.clients.probe_of(client))

    @step
    async def ask(
        self, client: PlayedClient, asked: Asked, edit: Edit | None = None
    ) -> Exchange | None:
        """Send a request, and wait for its reply. None means that it could not be sent."""
        request = await self._resolve(asked)
        if request is None or not (isinstance(request, bytes) or self.may_ask(request)):
            return None
        last = await self._pursue(client, request, edit)
        return last if self.can_enter(client) else None

    @step
    async def begin(self, client: PlayedClient, request: m.Request) -> None:
        """Send half of a request. The other half goes in place of the client's next request."""
        await self._pursue(client)
        if (probe := self.clients.probe_of(client)) and not probe.unsent:
            data = b"".join(self.clients.packets_of(probe, request))
            probe.send(data[: len(data) // 2])
            probe.unsent = data[len(data) // 2 :]
            await sleep(self.server.reactor, _AFTER_HALF_A_REQUEST)

    @step
    async def ask_at_once(self, clients: Sequence[PlayedClient], request: m.Request) -> None:
        """Connect in one moment, and then send the request on each connection."""
        connecting = [as_deferred(self.clients.connect(each)) for each in clients]
        for is_connected, failure in await DeferredList(connecting, consumeErrors=True):
            if not is_connected:
                cast(Failure, failure).trap(Disconnected, TimedOut)
        probes = [*filter(None, map(self.clients.probe_of, clients))]
        await self.recorder.until(lambda: False, 0.02)
        for probe in probes:
            for packet in self.clients.packets_of(probe, request):
                probe.send(packet)
        await self.clients.wait_for_replies(probes)
        if any(each.is_unanswered for probe in probes for each in probe.connection.exchanges):
            await self._examine()

    @step
    async def send(
        self,
        client: PlayedClient,
        data: m.Request | bytes,
        times: int = 1,
        then: Literal["wait", "reset", "close", "stall"] = "wait",
    ) -> None:
        """Send what need get no reply. To stall is to stay, and not read."""
        await self._pursue(client)
        if not (probe := self.clients.probe_of(client)):
            return
        packet = b"".join(self.clients.packets_of(probe, data))
        if then == "close":
            probe.send_and_close(packet * times)
        elif then == "stall":
            await probe.send_and_stall(packet, times)
            await sleep(self.server.reactor, self.clients.brief)
        else:
            probe.send(packet * times)
            await self.recorder.until(lambda: not probe.is_open, self.clients.brief)
            if then == "reset":
                probe.reset()
        await sleep(self.server.reactor, 0.05 if packet else 0.002)

    @step
    async def wait_for_the_close(self, client: PlayedClient) -> None:
        probe, patience = self.clients.probe_of(client), self.clients.patience
        if probe and not await self.recorder.until(lambda: not probe.is_open, patience):
            self.recorder.record(GaveUp, probe.connection.number)

    @step
    async def leave(self, client: PlayedClient) -> None:
        await self.clients.leave(client)

    @step
    async def leave_all(self) -> None:
        await self.clients.leave_all()

    @step
    async def pause(self, seconds: float) -> None:
        await sleep(self.server.reactor, seconds)

    @step
    async def measure(self) -> None:
        """Note what the process uses."""
        if self.server.process and (usage := self.server.process.usage()):
            self.recorder.record(Measured, usage)

    @step
    async def look(self, *, again: bool = False) -> bool:
        """Get a reading that is newer than each command; ``again``, one of the next period."""
        commands = [each.end for each in self.transcript.exchanges if each.kind is m.Command]
        since = self.recorder.now() if again else max(commands, default=0) + 2 * IN_FLIGHT
        for client in filter(self.can_enter, (self.observer, self.admin)):
            await self._pursue(client)
        is_pushed = self.gets_pushed_readings
        interval = self.settings.interval or 0

        def has_come() -> bool:
            return any(each.time > since for each in self.transcript.readings[-1:])

        if m.Poll() in self.harmless_requests() and not (has_come() or (again and is_pushed)):
            await sleep(self.server.reactor, min(interval, 1 if again else _BEFORE_A_POLL))
            polled = await self._pursue(self.anyone, m.Poll())
            if not is_pushed or (polled and polled.succeeded):
                return True
        if is_pushed and self._expects_readings:
            await self._wait_for_a_reading(has_come, 2 * interval + self.server.timeout)
        return has_come()

    async def _wait_for_a_reading(self, has_come: Callable[[], bool], seconds: float) -> None:
        watching = {self.observer, self.admin}.intersection(self.clients.connected)
        await self.recorder.until(
            lambda: has_come() or watching.isdisjoint(self.clients.connected), seconds
        )
        if has_come():
            await sleep(self.server.reactor, 0.01)  # The others get theirs too.
            return
        if not watching.isdisjoint(self.clients.connected):
            self.recorder.record(NoReading)
            self._expects_readings = any(each.stalls for each in self.clients.connected)
        await self._examine()

    @step
    async def examine(self) -> None:
        """Make sure that a new client is still served."""
        await self._examine()

    def end(self) -> Case:
        """The history as it is now, with all that sanitizers have reported."""
        if not self.server.has_broken_down:
            self._note_reports(with_fatal=True)
        return self.case()

    async def _resolve(self, asked: Asked) -> m.Request | bytes | None:
        if not callable(asked):
            return asked
        if not self._token():
            await self._pursue(self.admin)
        return asked(token) if (token := self._token()) else None

    def _token(self) -> str | None:
        """That of the admin who has been there the longest, or else the latest."""
        password = getattr(self.admin.login, "password", None)
        tokens = {
            each.connection: getattr(each.reply, "token", None)
            for each in self.transcript.exchanges
            if each.kind is m.Login and each.succeeded
            if getattr(each.request, "password", "") == password
        }
        present = [token for connection, token in tokens.items() if connection.closed_by is None]
        return next(iter(present or [*tokens.values()][-1:]), None)

    async def _pursue(
        self,
        client: PlayedClient,
        request: m.Request | bytes | None = None,
        edit: Edit | None = None,
    ) -> Exchange | None:
        """Make an attempt. If it is not served, probe the health, and try a new connection."""
        clients, number = self.clients, self.recorder.next_number()
        try:
            last = await clients.attempt(client, request, edit) if self.can_enter(client) else None
        except (Disconnected, TimedOut):
            await self._examine()
            return None
        if last is None:
            new = self.transcript.connections.get(number)
            if new and new.was_dropped and not new.exchanges:
                await self._examine()
        elif not (last.was_served or client.tries_again):
            # A probe would disturb the others, so one silence is not enough for it.
            if last.connection.was_dropped or all(
                e.is_ignored for e in self.transcript.exchanges[-2:]
            ):
                await self._examine(last)
        elif not last.was_served and (sort := sort_of(client, last)) not in clients.is_ignored:
            await clients.leave(client)
            await self._examine(last)
            with suppress(Disconnected, TimedOut):
                retry = await clients.attempt(client, request, edit) if last.is_ordinary else last
                if retry is None or retry.was_served:
                    return retry
            clients.is_ignored[sort] = last.is_unanswered
            if last.kind is type(client.login):
                clients.got_in.setdefault(client.login, False)
        return last

    async def _examine(self, ignored: Exchange | None = None) -> None:
        clients, since = self.clients, self.recorder.now()
        others, (client, request) = clients.connected, self._examiner(ignored)
        health = await probe_health(
            clients, evolve(client, number=-1, shares_its_name=True), request
        )
        if health is Health.FULL and others and not any(each.stalls for each in others):
            clients.room = len(others)
        if health is Health.FROZEN and not self.server.habits.answered:
            return  # A server that never did answer may speak another protocol.
        exit = await self.server.exit() if health is Health.DEAD else None
        if health not in (Health.SERVING, Health.FULL):
            self.server.has_broken_down = True
            self._note_reports(with_fatal=False)
        self.recorder.record(Probed, since, health, exit)
        if self.server.has_broken_down:
            raise BrokeDown

    def _examiner(self, ignored: Exchange | None) -> tuple[PlayedClient, m.Request | None]:
        """A client, and a request that is known to get a reply."""
        habits = self.server.habits
        commands = [m.Command(action) for _, action in habits.served if action]
        # A lock on the vehicle holds up only commands, so a command is tried after a command.
        if ignored and ignored.action and self.can_enter(self.admin):
            for command in filter(self.may_ask, reversed(commands)):
                if command.action is not ignored.action:
                    return self.admin, command
        gets_in = self.can_enter(self.observer) and self.observer.login in {None, *habits.logins}
        client = self.observer if gets_in else self.anyone
        harmless = self.harmless_requests()
        known = [each for each in harmless if key_of(each) in habits.answered]
        return client, next(iter(known or harmless), None)

    def _note_reports(self, *, with_fatal: bool) -> None:
        for report in self.server.process.new_reports() if self.server.process else ():
            if with_fatal or not report.is_fatal:
                self.recorder.record(Reported, report.text, report.place)
