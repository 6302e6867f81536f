"""Playing steps against one life of a server. The steps are kept, so they can be played again.

A step needs no other step before it: its client connects and logs in if it has to. So any part of
a list of steps can be played, which is what shrinking needs.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from functools import partial, wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, cast

from attrs import evolve, frozen
from twisted.internet.defer import DeferredList
from twisted.python.failure import Failure

from ..._client.url import URL
from ..._protocol import messages as m
from ..._protocol.abilities import abilities, can_ask, gets_a_reply
from ..._protocol.errors import LoginFailed
from ..._protocol.logins import is_pushed_to, possible_logins
from ..._support.timing import as_deferred, sleep
from ..history.events import EXAMINATION, Event, Kind
from ..history.transcript import Exchange
from ..judges import Judge, judge
from ..judges.case import Case
from ..judges.judgement import Judgement
from ..judges.replies import check_for
from ..judges.roster import KnownLogins
from ..judges.situations import TRIES_BEFORE_IT_CLOSES, find_breakdown, is_turned_away
from ..judges.vehicle import IN_FLIGHT
from .clients import Clients, Edit, NoConnection, PlayedClient, is_ignored, sort_of
from .recorder import Recorder
from .server import ServerUnderTest

P = ParamSpec("P")
T = TypeVar("T")

Asked = m.Request | bytes | Callable[[str], m.Request | bytes]
"""A request, or its bytes, or what makes one of these from the admin's latest token."""

_Attempt = Callable[[], Awaitable[Exchange | None]]

_HARMLESS = (m.Ping(), m.Poll(), m.AskRole(), m.Hello("checker"), m.Subscribe(), m.ListUsers())
_DEMO_OBSERVER = "observer1", "obspass"
_BEFORE_A_POLL = 0.2
_BEFORE_A_SECOND_LOGIN = 0.3


class BrokeDown(Exception):
    """The server has stopped serving. The history shows how."""


@frozen
class Settings:
    """What holds for each life of the server in one run."""

    accounts: KnownLogins
    interval: float | None = None
    read_only: bool = False
    avoided: frozenset[str] = frozenset()
    """The checks that have broken the server. Their steps and their requests are left out."""
    hurries: bool = False
    """Whether to wait only briefly for a reply, since the server's pace is known."""


@frozen(eq=False)
class Step:
    mark: str
    play: Callable[[Player], Awaitable[object]]
    waits_for_a_reading: bool


def step(
    method: Callable[Concatenate[Player, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Player, P], Coroutine[Any, Any, T | None]]:
    @wraps(method)
    async def kept(player: Player, /, *args: P.args, **options: P.kwargs) -> T | None:
        if player.mark in player.settings.avoided:
            return None
        again = Step(player.mark, lambda p: kept(p, *args, **options), kept is Player.look)
        player.steps.append(again)
        player.announce(player.mark)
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
        return True


def observers_login(url: URL, accounts: KnownLogins, name: str = "checker") -> m.Request | None:
    """An observer has no account, if the dialect has another way in."""
    with suppress(LoginFailed):
        if login := possible_logins(url.dialect, name, None)[0]:
            return login
    return accounts.observer


class Player:
    """Each step may raise BrokeDown."""

    def __init__(
        self, server: ServerUnderTest, settings: Settings, earlier: Sequence[Event] = ()
    ) -> None:
        self.server = server
        self.settings = settings
        self.dialect = server.url.dialect
        self.recorder = Recorder(server.reactor, self.dialect)
        self.transcript = self.recorder.transcript
        for event in earlier:
            self.transcript.add(event)
        self.clients = Clients(server, self.recorder, hurries=settings.hurries)
        self.steps: list[Step] = []
        self.mark = "connection"
        """The check for which the next steps are taken."""
        self.observer = PlayedClient("observer", observers_login(server.url, settings.accounts))
        self.admin = PlayedClient("admin", settings.accounts.admin)
        self._got_in: dict[m.Request | None, bool] = {}
        if abilities(self.dialect).has_login:
            self._got_in = {None: True}
        else:
            self.admin = evolve(self.observer, name="admin", shares_its_name=True)
        self._expects_readings = True

    def case(self) -> Case:
        settings = self.settings
        return Case(self.transcript, settings.accounts, settings.interval, self.server.timeout)

    def can_enter(self, client: PlayedClient) -> bool:
        """Whether its login has worked, or is yet to be tried."""
        needs_a_login = client.name == "admin" or self.dialect.rules.login_first
        if (
            client.enters
            and needs_a_login
            and abilities(self.dialect).has_login
            and not client.login
        ):
            return False
        if client.login and not self.may_ask(client.login):
            return False
        return not client.enters or self._got_in.get(client.login, True)

    @property
    def gets_pushed_readings(self) -> bool:
        watchers = filter(self.can_enter, (self.observer, self.admin))
        return any(is_pushed_to(self.dialect, each.login) for each in watchers)

    @property
    def anyone(self) -> PlayedClient:
        """The admin, or else the observer, or else a client with no login."""
        usable = filter(self.can_enter, (self.admin, self.observer))
        return next(usable, PlayedClient("stranger", enters=False))

    def may_ask(self, request: m.Request) -> bool:
        if self.settings.read_only and isinstance(m.bare(request), m.Command):
            return False
        return check_for(request) not in self.settings.avoided and can_ask(self.dialect, request)

    def harmless_requests(self) -> list[m.Request]:
        """The requests that change nothing, and that the server has not been seen to ignore."""
        usable = (e for e in _HARMLESS if self.may_ask(e) and gets_a_reply(self.dialect, e))
        return [each for each in usable if not self.is_never_answered(each)]

    def is_never_answered(self, request: m.Request) -> bool:
        key = type(request), getattr(request, "action", None)
        tries = [each for each in self.transcript.exchanges if each.key == key]
        return any(map(is_ignored, tries)) and not any(each.received for each in tries)

    def announce(self, mark: str) -> None:
        if mark != self.transcript.mark:
            self.recorder.record(Kind.MARK, detail=mark)

    async def replay(self, step: Step) -> None:
        self.mark = step.mark
        await step.play(self)

    @step
    async def enter(self, client: PlayedClient) -> bool:
        """Connect and log in, and return whether that worked."""
        await self._pursue(client, partial(self._attempt, client))
        return bool(self.clients.probe_of(client))

    @step
    async def ask(
        self, client: PlayedClient, asked: Asked, edit: Edit | None = None
    ) -> Exchange | None:
        """Send a request, and wait for its reply. None means that it could not be sent."""
        request = await self._resolve(asked)
        if request is None or not (isinstance(request, bytes) or self.may_ask(request)):
            return None
        last = await self._pursue(client, partial(self._attempt, client, request, edit))
        return last if self.can_enter(client) else None

    @step
    async def ask_at_once(self, clients: Sequence[PlayedClient], request: m.Request) -> None:
        """Connect in one moment, and then send the request on each connection."""
        connecting = [as_deferred(self.clients.connect(each)) for each in clients]
        for is_connected, failure in await DeferredList(connecting, consumeErrors=True):
            if not is_connected:
                cast(Failure, failure).trap(NoConnection)
        probes = {each: probe for each in clients if (probe := self.clients.probe_of(each))}
        await self.recorder.until(lambda: False, 0.02)
        for probe in probes.values():
            for packet in self.clients.packets_of(probe, request):
                probe.send(packet)
        await self.clients.wait_for_replies([*probes.values()], "at once")
        for client, probe in probes.items():
            for exchange in probe.connection.exchanges:
                if exchange.is_unanswered:
                    await self._examine(client, exchange, partial(self._attempt, client, request))
                    return

    @step
    async def send(
        self,
        client: PlayedClient,
        data: m.Request | bytes,
        times: int = 1,
        then: Literal["wait", "reset", "close", "stall"] = "wait",
    ) -> None:
        """Send what need get no reply. To stall is to stay, and not read."""
        await self._pursue(client, partial(self._attempt, client))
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
            self.recorder.record(Kind.TIMEOUT, probe.connection.number)

    @step
    async def leave(self, client: PlayedClient) -> None:
        await self.clients.leave(client)

    @step
    async def leave_all(self, *staying: PlayedClient) -> None:
        await self.clients.leave_all(staying)

    @step
    async def pause(self, seconds: float) -> None:
        await sleep(self.server.reactor, seconds)

    @step
    async def measure(self) -> None:
        """Note what the process uses."""
        if self.server.process and (usage := self.server.process.usage()):
            self.recorder.record(Kind.USAGE, detail=usage)

    @step
    async def look(self, *, again: bool = False) -> bool:
        """Get a reading that is newer than each command; ``again``, one of the next period."""
        commands = [each.end for each in self.transcript.exchanges if each.kind is m.Command]
        since = self.recorder.now() if again else max(commands, default=0) + 2 * IN_FLIGHT
        for client in filter(self.can_enter, (self.observer, self.admin)):
            await self._pursue(client, partial(self._attempt, client))
        is_pushed = self.gets_pushed_readings
        interval = self.settings.interval or 0

        def has_come() -> bool:
            return any(each.time > since for each in self.transcript.readings[-1:])

        if m.Poll() in self.harmless_requests() and not (has_come() or (again and is_pushed)):
            await sleep(self.server.reactor, min(interval, 1 if again else _BEFORE_A_POLL))
            await self._pursue(self.anyone, partial(self._attempt, self.anyone, m.Poll()))
            if not is_pushed or any(e.succeeded for e in self.transcript.exchanges[-1:]):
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
            self.recorder.record(Kind.NO_READING)
            self._expects_readings = self.mark == "slow-reader"
        await self._examine()

    @step
    async def examine(self) -> None:
        """Make sure that a new client is still served."""
        await self._examine()

    async def finish(self, judges: Iterable[Judge] | None = None) -> list[Judgement]:
        """Judge the history as it is now, and then close all connections."""
        if not find_breakdown(self.transcript):
            self._note_reports(with_fatal=True)
        judgements = judge(self.case(), judges)
        self.announce(EXAMINATION)
        await self.clients.close()
        return judgements

    async def _resolve(self, asked: Asked) -> m.Request | bytes | None:
        if not callable(asked):
            return asked
        if not self._token():
            await self._pursue(self.admin, partial(self._attempt, self.admin))
        return asked(token) if (token := self._token()) else None

    def _token(self) -> str | None:
        own = (e for e in reversed(self.transcript.exchanges) if e.kind is m.Login and e.succeeded)
        password = getattr(self.admin.login, "password", None)
        logins = (each for each in own if getattr(each.request, "password", "") == password)
        return next((getattr(each.reply, "token", None) for each in logins), None)

    async def _attempt(
        self,
        client: PlayedClient,
        request: m.Request | bytes | None = None,
        edit: Edit | None = None,
    ) -> Exchange | None:
        """Return the last exchange, which is a step of the login if that went wrong."""
        if not self.can_enter(client):
            return None
        await self.clients.make_room(client, request)
        if not self.clients.probe_of(client) and (trouble := await self._enter(client)):
            return trouble
        if request is None or not (probe := self.clients.probe_of(client)):
            return None
        return await self.clients.exchange(client, probe, request, edit)

    async def _enter(self, client: PlayedClient) -> Exchange | None:
        trouble = await self.clients.enter(client)
        if trouble and trouble.was_refused and self._got_in.get(client.login) and not client.number:
            # The server may not have noticed yet that the last client of that name has left.
            await self.clients.leave(client)
            await sleep(self.server.reactor, _BEFORE_A_SECOND_LOGIN)
            trouble = await self.clients.enter(client)
        if trouble and trouble.kind is m.Subscribe and trouble.request is not client.login:
            trouble = None if trouble.received else trouble  # It is in, though it may not watch.
        if trouble is None and client.enters:
            self._got_in[client.login] = True
        elif trouble and trouble.was_refused:
            self._got_in.setdefault(client.login, False)
            await self.clients.leave(client)
        return trouble

    async def _pursue(self, client: PlayedClient, attempt: _Attempt) -> Exchange | None:
        """Make an attempt. If the server does not answer it, find out why."""
        try:
            last = await attempt()
        except NoConnection:
            await self._examine()
            return None
        connection = self.transcript.connections.get(self.recorder.next_number() - 1)
        if last and sort_of(client, last) not in self.clients.ignored:
            if is_ignored(last) or is_turned_away(last.connection):
                return await self._examine(client, last, attempt) or last
        elif connection and not connection.exchanges and connection.was_dropped:
            await self._examine()
        return last

    async def _examine(
        self,
        client: PlayedClient | None = None,
        ignored: Exchange | None = None,
        attempt: _Attempt | None = None,
    ) -> Exchange | None:
        """Try the same request on a new connection, then one that has worked, then both alone."""
        self.announce(EXAMINATION)
        crowd = len(self.clients.connected)
        if client and ignored:
            await self.clients.leave(client)
            attempt = attempt if ignored.is_ordinary else None
        for tries in range(1 + TRIES_BEFORE_IT_CLOSES):
            if tries:
                await self.clients.leave_all()
                await sleep(self.server.reactor, 0.1 * tries**2)
            with suppress(NoConnection):
                retry = await attempt() if attempt else None
                is_answered = attempt and self._is_served(client, retry)
                if is_answered or await self._is_serving(ignored):
                    if tries and self.mark != "slow-reader":  # It was only full.
                        self.clients.room = max(1, crowd - bool(ignored and ignored.timed_out))
                    if client and ignored and not is_answered:
                        self._note_ignored(client, ignored)
                    self.announce(self.mark)
                    return retry
            if tries and find_breakdown(self.transcript):
                break
        await self._give_up()
        self.announce(self.mark)
        return None

    def _note_ignored(self, client: PlayedClient, exchange: Exchange) -> None:
        """The server answers others, so nobody need wait for a reply to this again."""
        self.clients.ignored.add(sort_of(client, exchange))
        if exchange.request is not None and exchange.request == client.login:
            self._got_in.setdefault(client.login, False)

    def _is_served(self, client: PlayedClient | None, last: Exchange | None) -> bool:
        if last is None:
            return bool(client and self.clients.probe_of(client))
        return not (is_ignored(last) or is_turned_away(last.connection))

    async def _is_serving(self, ignored: Exchange | None) -> bool:
        """A lock on the vehicle holds up only commands, so a command is tried after a command."""
        worked = [each for each in self.transcript.exchanges if each.is_ordinary and each.received]
        commands = [
            e.request for e in worked if e.action and e.succeeded and ignored and ignored.action
        ]
        others = [each for each in commands if ignored and each != ignored.request]
        client = self.observer if self.can_enter(self.observer) else self.anyone
        known = [e for e in self.harmless_requests() if type(e) in {each.kind for each in worked}]
        requests: list[Any] = known or self.harmless_requests() or [None]
        if commands:
            client, requests = self.admin, [(others or commands)[-1]]
        examiner = evolve(client, number=1, shares_its_name=True)
        known_exchanges = len(self.transcript.exchanges)
        last = await self._attempt(examiner, requests[0])
        if len(self.transcript.exchanges) == known_exchanges:
            await self.recorder.until(lambda: not self.clients.probe_of(examiner), 0.1)
        is_served = self._is_served(examiner, last)
        await self.clients.leave(examiner)
        return is_served

    async def _give_up(self) -> None:
        """Raise BrokeDown, unless the history shows only a server that never did answer."""
        if breakdown := find_breakdown(self.transcript):
            exit = await self.server.exit() if breakdown.is_a_death else None
            self._note_reports(with_fatal=False)
            if exit:
                self.recorder.record(Kind.EXIT, detail=exit)
            raise BrokeDown

    def _note_reports(self, *, with_fatal: bool) -> None:
        for report in self.server.process.new_reports() if self.server.process else ():
            if with_fatal or not report.is_fatal:
                self.recorder.record(Kind.OUTPUT, 0, report.text.encode(), report.place or None)
