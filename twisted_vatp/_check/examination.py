"""One run against one server: its connections, and what the checks share."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from attrs import Factory, define, evolve
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IReactorUDP

from .._client.logins import logins
from .._client.url import URL
from .._probe.probe import Heard, Probe
from .._probe.subject import Subject
from .._support.text import MASK
from .._support.timing import sleep
from .._wire.abilities import can_ask
from .._wire.errors import LoginFailed
from .._wire.interfaces import IDialect
from .._wire.messages import (
    Action,
    Command,
    Greeted,
    ListUsers,
    LoggedIn,
    Login,
    Observe,
    Poll,
    Quit,
    Refusal,
    Request,
    Role,
    Telemetry,
)
from . import advice
from .verdicts import Failed, Skipped, Unmet, Warned

TURN = Command(Action.TURN_LEFT)
WAITING = "while we waited for a reading"
_GRACE = 2  # times the timeout


@define
class Trial:
    """A command, its reply, and the readings before and after."""

    sent: list[bytes]
    reply: Heard | None
    before: Heard
    complaint: Unmet | None = None
    after: Heard | None = None


@define
class Examination:
    subject: Subject
    observer_account: tuple[str, str]
    interval: float
    read_only: bool

    # Kept from check to check, so that all share their wait for telemetry.
    admins: list[Probe] = Factory(list)
    observers: list[Probe] = Factory(list)
    trials: dict[Action, Trial] = Factory(dict)
    causes: dict[str, str] = Factory(dict)
    """The check under which each cause was reported."""
    killers: set[str] = Factory(set)
    """The checks that the server did not survive."""
    slowness: Warned | None = None
    login_refused: bool = False
    doing: str = ""
    """What the server is going through, in words that can follow "it died"."""
    last_probe: Probe | None = None
    _open: list[Probe] = Factory(list)
    _listener: Probe | None = None
    _secrets: set[str] = Factory(set)

    @property
    def reactor(self) -> Any:
        return self.subject.reactor

    @property
    def url(self) -> URL:
        return self.subject.url

    @property
    def dialect(self) -> IDialect:
        return self.url.dialect

    @property
    def timeout(self) -> float:
        return self.subject.timeout

    @property
    def progress(self) -> Callable[[str], None]:
        return self.subject.progress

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

    def observer_login(self, name: str = "checker") -> Request | None:
        try:
            login = logins(evolve(self.url, user=name, password=None))[0]
        except LoginFailed:
            return Login(*self.observer_account, Role.OBSERVER)
        needless = self.dialect.rules.watch_on_connect and not isinstance(login, Observe)
        return None if needless else login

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

    def need_no_finding(self, cause: str) -> None:
        if cause in self.causes:
            raise Skipped(f"it would only show the same as {self.causes[cause]}")

    def admins_request(self) -> Request | None:
        """Something that only an admin may ask, and that this run may."""
        requests: list[Request] = [ListUsers()] if self.read_only else [TURN, ListUsers()]
        return next((request for request in requests if can_ask(self.dialect, request)), None)

    async def connect(self) -> Probe:
        self.last_probe = probe = await self.subject.connect()
        self._open.append(probe)
        if self.dialect.rules.udp_port:
            self._share_datagrams(probe)
        elif self.dialect.rules.datagrams and IReactorUDP.providedBy(self.reactor):
            with suppress(CannotListenError):
                probe.listen_for_datagrams()
        return probe

    def _share_datagrams(self, probe: Probe) -> None:
        """All connections have one address, and so one port: the oldest listens for them all."""
        if self._listener is None or self._listener.closed:
            probe.datagram_received = self._hand_round  # type: ignore[method-assign]
            try:
                probe.listen_for_datagrams()
            except CannotListenError:
                self.progress(f"UDP port {self.dialect.rules.udp_port} is in use")
            self._listener = probe

    def _hand_round(self, datagram: bytes) -> None:
        for probe in (*self.admins, *self.observers):
            Probe.datagram_received(probe, datagram)

    async def ask(self, probe: Probe, request: Request) -> Heard | None:
        """Before it reports silence, it rules out a slow server and a deaf connection."""
        self.last_probe, began = probe, self.reactor.seconds()
        heard = await probe.ask(request, self.timeout)
        if heard is None and not probe.closed and not isinstance(request, Quit):
            if heard := await probe.reply(_GRACE * self.timeout):
                self._note_slowness(probe, self.reactor.seconds() - began)
            elif not probe.closed:
                await self._try_a_new_connection(probe, request)
        if heard and isinstance(heard.message, LoggedIn) and heard.message.token:
            self.hide(heard.message.token)
        return heard

    def _note_slowness(self, probe: Probe, seconds: float) -> None:
        why = f"the server is slow: a reply took {seconds:.1f} s"
        expected = f"a reply within {self.timeout:g} s (see --timeout)"
        self.slowness = self.slowness or Warned(why, probe, expected, advice=advice.SLOW)
        self.subject.timeout = max(self.timeout, 1.5 * seconds)

    async def _try_a_new_connection(self, old: Probe, request: Request) -> None:
        new = await self.connect()
        self.last_probe = old
        if old.login is not None and request is not old.login:
            await new.log_in(old.login, self.timeout)
        heard = await (new.log_in if request is old.login else new.ask)(request, self.timeout)
        if heard is not None and not old.served:
            why = "a race: one client never gets a reply, and the next does"
            raise Failed(why, old, "a reply", advice=advice.RACE, cause="clients-at-once")
        if heard is not None:
            why = "an older connection went deaf: it gets no reply, and a new one does"
            raise Failed(why, old, "a reply", advice=advice.MIXED_UP, cause="clients-come-and-go")

    async def enter(self, probe: Probe, login: Request | None) -> Heard | None:
        return await probe.enter(login, partial(self.ask, probe))

    async def _entered(self, login: Request | None) -> Probe:
        probe = await self.connect()
        heard = await self.enter(probe, login)
        if heard is None and login is not None:
            raise Failed(
                "a login that worked before gets no reply",
                probe,
                "a reply",
                advice=advice.NO_REPLY,
                cause="no reply to a login",
            )
        if heard and isinstance(heard.message, Refusal):
            raise Skipped("a login that worked before is refused now")
        return probe

    async def admin(self) -> Probe:
        """A new admin's connection."""
        self.need_admin()
        return await self._entered(self.admin_login())

    async def observer(self) -> Probe:
        """A new observer's connection."""
        self.need_observer()
        return await self._entered(self.observer_login())

    async def anyone(self) -> Probe:
        return await (self.admin() if self.admins else self.observer())

    async def keep_watch(self) -> None:
        """Open the connections that are kept, before any that come and go.

        A login that fails here is left to its own check.
        """
        if self.kept and not self.lost_watchers():
            return
        await self.tidy(everything=True)
        with suppress(Skipped):
            await self._keep(self.admins, self.admin_login())
        await self._keep(self.observers, self.observer_login())

    async def _keep(self, kept: list[Probe], login: Request | None) -> None:
        for _ in range(2):
            probe = await self.connect()
            heard = await self.enter(probe, login)
            role = heard.message.role if heard and isinstance(heard.message, LoggedIn) else None
            if (
                login and not probe.logged_in and not (heard and isinstance(heard.message, Greeted))
            ) or (kept is self.admins and role is Role.OBSERVER):
                await self.leave(probe)
                return
            kept.append(probe)
            if kept is self.admins:
                self.subject.login = login

    @property
    def kept(self) -> list[Probe]:
        return [*self.admins, *self.observers]

    def lost_watchers(self) -> bool:
        # A server may end an admin's older connection when the same admin logs in again.
        self.admins[:] = [probe for probe in self.admins if not probe.closed] or self.admins
        return any(probe.closed for probe in self.kept)

    async def next_reading(self, probe: Probe) -> bool:
        """Ask for a reading where none is pushed, or else wait for one."""
        known = len(probe.readings)
        if probe.pushed:
            return await self.wait_for_readings(probe, known + 1, self.patience)
        await sleep(self.reactor, min(1, self.interval))  # a command may take a moment to show
        await self.ask(probe, Poll())
        return len(probe.readings) > known

    async def wait_for_readings(self, probe: Probe, count: int, seconds: float) -> bool:
        doing, self.doing, self.last_probe = self.doing, WAITING, None
        if await probe.until(lambda: len(probe.readings) >= count, seconds) or not probe.closed:
            self.doing = doing
            return len(probe.readings) >= count
        why = "the server closed a connection that only watched"
        raise Failed(why, probe, "readings", [], advice=advice.IDLE, cause="closed a watcher")

    def last_reading(self) -> Heard:
        good = [each for each in self.watchers[0].readings if isinstance(each.message, Telemetry)]
        if not good:
            raise Skipped("no readable telemetry came")
        return good[-1]

    async def leave(self, probe: Probe) -> None:
        self._open.remove(probe)
        await self.subject.leave(probe)

    async def tidy(self, *, everything: bool = False) -> None:
        """Close the connections that a check opened for itself, the newest first."""
        if everything:
            self.admins.clear()
            self.observers.clear()
        for probe in [probe for probe in reversed(self._open) if probe not in self.kept]:
            await self.leave(probe)

    def hide(self, secret: str) -> None:
        self._secrets.add(secret)

    def masked(self, data: bytes) -> bytes:
        secrets = filter(None, {self.url.password, self.observer_account[1], *self._secrets})
        for secret in sorted(secrets, key=len, reverse=True):
            data = data.replace(secret.encode(), MASK.encode())
        return data
