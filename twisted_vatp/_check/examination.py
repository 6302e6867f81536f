"""One run against one server: its connections, and what the checks share."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from attrs import Factory, define, evolve
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IStreamClientEndpoint

from .._client.logins import logins
from .._client.url import URL
from .._probe.probe import Heard, Probe, open_probe
from .._support.text import MASK
from .._support.timing import sleep
from .._wire.abilities import SAMPLE_TOKEN, can_ask
from .._wire.errors import Disconnected, LoginFailed, TimedOut
from .._wire.interfaces import IDialect
from .._wire.messages import (
    Accepted,
    Action,
    Greeted,
    LoggedIn,
    Login,
    Observe,
    Poll,
    Request,
    Role,
    Telemetry,
    Watching,
)
from .verdicts import Failed, Skipped, Unmet, expect


@define
class Trial:
    """A command, its reply, and the readings before and after."""

    probe: Probe
    reply: Heard | None
    before: Heard
    after: Heard | None = None


@define
class Examination:
    reactor: Any
    url: URL
    endpoint: IStreamClientEndpoint
    observer_account: tuple[str, str]
    interval: float
    timeout: float
    read_only: bool
    progress: Callable[[str], None]

    # Opened by the first checks and kept, so that all later ones share their wait for telemetry.
    admins: list[Probe] = Factory(list)
    observers: list[Probe] = Factory(list)
    trials: dict[Action, Trial] = Factory(dict)
    login_refused: bool = False
    gone: bool = False
    _open: list[Probe] = Factory(list)
    _listener: Probe | None = None
    _tokens: set[str] = Factory(set)

    @property
    def dialect(self) -> IDialect:
        return self.url.dialect

    @property
    def watchers(self) -> list[Probe]:
        """Admins if possible, so that a fault of observers' telemetry fails one check only."""
        if not (watchers := self.admins or self.observers):
            raise Skipped("no login worked")
        return watchers

    @property
    def patience(self) -> float:
        """How long to wait for one reading."""
        return 1.5 * self.interval + self.timeout

    def admin_login(self) -> Login:
        if self.url.password is None:
            raise Skipped("the URL has no password")
        return Login(self.url.user, self.url.password, Role.ADMIN)

    def need_admin(self) -> None:
        self.admin_login()  # the likelier cause, if there is no password
        if not self.admins:
            raise Skipped("the admin's login did not work")

    def need_observer(self) -> None:
        if not self.observers:
            raise Skipped("the observer's login did not work")

    def need_to_ask(self, request: Request, what: str) -> None:
        if not can_ask(self.dialect, request):
            raise Skipped(f"{self.dialect.name} has no {what}")

    def need_to_drive(self) -> None:
        if self.read_only:
            raise Skipped("--read-only")

    async def connect(self) -> Probe:
        probe = await open_probe(self.reactor, self.url, self.endpoint, self.timeout)
        self._open.append(probe)
        if self.dialect.rules.udp_port:
            self._share_datagrams(probe)
        elif self.dialect.rules.datagrams:
            with suppress(CannotListenError):
                probe.listen_for_datagrams()
        return probe

    def _share_datagrams(self, probe: Probe) -> None:
        """All connections have one address, and so one port: the first listens for them all."""
        if self._listener is None:
            self._listener = probe
            probe.datagram_received = self._hand_round  # type: ignore[method-assign]
            try:
                probe.listen_for_datagrams()
            except CannotListenError:
                raise Disconnected(f"UDP port {self.dialect.rules.udp_port} is in use") from None

    def _hand_round(self, datagram: bytes) -> None:
        for probe in (*self.admins, *self.observers):
            Probe.datagram_received(probe, datagram)

    async def ask(self, probe: Probe, request: Request | bytes) -> Heard | None:
        return self._noting_tokens(await probe.ask(request, self.timeout))

    async def enter(self, probe: Probe, login: Request | None) -> Heard | None:
        return self._noting_tokens(await probe.enter(login, self.timeout))

    def _noting_tokens(self, heard: Heard | None) -> Heard | None:
        if heard and isinstance(heard.message, LoggedIn) and heard.message.token:
            self._tokens.add(heard.message.token)
        return heard

    async def next_reading(self, probe: Probe) -> bool:
        """Ask for a reading where none is pushed, or else wait for one."""
        known = len(probe.readings)
        if probe.pushed:
            return await probe.until(lambda: len(probe.readings) > known, self.patience)
        await sleep(self.reactor, min(1, self.interval))  # a command may take a moment to show
        await self.ask(probe, Poll())
        return len(probe.readings) > known

    async def log_in(self, probe: Probe, login: Login) -> Heard:
        welcome = LoggedIn(login.role, SAMPLE_TOKEN, resumed=False)
        return expect(probe, await self.enter(probe, login), welcome, Accepted)

    async def admin(self) -> Probe:
        """A new admin's connection."""
        self.need_admin()
        probe = await self.connect()
        await self.enter(probe, self.admin_login())
        return probe

    def observer_login(self, name: str) -> Request | None:
        try:
            return logins(evolve(self.url, user=name, password=None))[0]
        except LoginFailed:
            return Login(*self.observer_account, Role.OBSERVER)

    async def observer(self, name: str = "checker") -> Probe:
        """A new observer's connection."""
        probe = await self.connect()
        login = self.observer_login(name)
        if self.dialect.rules.watch_on_connect and not isinstance(login, Observe):
            return probe
        heard = await self.enter(probe, login)
        if login is None:
            return probe
        if not isinstance(login, Login):
            expect(probe, heard, Watching(Role.OBSERVER), Greeted)
        elif not probe.logged_in:
            raise Skipped(f"{login.user} cannot log in; give --observer=USER:PASSWORD")
        return probe

    async def anyone(self) -> Probe:
        return await (self.admin() if self.admins else self.observer())

    async def survives(self, what: str, probe: Probe, complaint: type[Unmet] = Failed) -> None:
        if not await self.is_serving():
            self.gone = True
            raise complaint(f"the server stopped serving after {what}", probe, "it goes on serving")

    async def is_serving(self) -> bool:
        """Whether a new client gets an answer."""
        self.tidy()
        for pause in (0.1, 0.4, 1.0):  # it may need a moment to die, or to free a place
            await sleep(self.reactor, pause)
            with suppress(Disconnected, TimedOut):
                newcomer = await self.connect()
                login = self.admin_login() if self.admins else self.observer_login("checker")
                if login is None or await self.enter(newcomer, login):
                    return True
        return False

    def last_reading(self) -> Heard:
        good = [each for each in self.watchers[0].readings if isinstance(each.message, Telemetry)]
        if not good:
            raise Skipped("no readable telemetry came")
        return good[-1]

    def tidy(self, *, everything: bool = False) -> None:
        """Close the connections that a check opened for itself."""
        kept = (
            [] if everything else [*self.admins, *self.observers, *filter(None, [self._listener])]
        )
        for probe in self._open:
            if probe not in kept:
                probe.transport.loseConnection()
        self._open = kept

    def masked(self, data: bytes) -> bytes:
        for secret in (self.url.password, self.observer_account[1], *self._tokens):
            if secret:
                data = data.replace(secret.encode(), MASK.encode())
        return data
