"""Another server as the vehicle: what makes ours a gateway."""

from __future__ import annotations

from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.logger import Logger

from .._client.client import Client
from .._client.manager import ConnectionManager
from .._client.url import URL
from .._protocol.abilities import abilities
from .._protocol.errors import Disconnected, NotSent, ProtocolError, Refused, TimedOut, VATPError
from .._protocol.messages import Accepted, Action, Command, Reason, Role, Telemetry
from .._support.clock import Watchdog
from .._support.outage import Outage
from .._support.timing import Timer
from .driver import RemoteVehicle

REPLY_TIMEOUT = 5.0
STALE = 1.0

_log = Logger("twisted_vatp")


class Upstream(Service, RemoteVehicle):
    """A server as a vehicle. ``read`` waits for the next reading, so serve it with interval 0.

    After ``silence`` seconds without one, the upstream counts as away even if it is connected.
    If this process stands still for over ``max_stall`` seconds, the gateway reconnects.
    """

    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        *,
        silence: float = 60.0,
        udp: bool = False,
        poll_interval: float = 10.0,
        max_stall: float = STALE,
    ) -> None:
        self._url = url
        self._outage = Outage(f"The upstream {url}")
        self._manager = ConnectionManager(
            reactor,
            url,
            endpoint,
            timeout=REPLY_TIMEOUT,
            udp=udp,
            on_status=self._status_changed,
            poll_interval=poll_interval,
        )
        may_drive = url.password is not None or not abilities(url.dialect).has_login
        self._has_an_account = may_drive
        self._connected_since_reading = False
        self._client = Client(self._manager)
        self._readings = self._client.telemetry(timeout=None, max_age=STALE)
        self._silence = silence
        self._silence_timer = Timer(reactor)
        self._watchdog = Watchdog(reactor, max_stall, self._stalled)

    @property
    def actions(self) -> list[Action]:
        return abilities(self._url.dialect).actions if self._may_drive else []

    @property
    def value_actions(self) -> list[Action]:
        return abilities(self._url.dialect).value_actions if self._may_drive else []

    @property
    def _may_drive(self) -> bool:
        protocol = self._manager.live()
        return self._has_an_account and not (protocol and protocol.connection.role is Role.OBSERVER)

    @property
    def available(self) -> bool:
        return self._client.connected and not self._outage.ongoing

    @property
    def current(self) -> bool:
        return self._connected_since_reading and self.available

    def startService(self) -> None:
        super().startService()
        self._manager.keep_open()
        Deferred.fromCoroutine(self._pass_on_alerts())

    async def _pass_on_alerts(self) -> None:
        async for alert in self._client.alerts():
            if self.on_alert:
                self.on_alert(alert)

    def stopService(self) -> Deferred[None]:
        super().stopService()
        self._disconnected()
        return self._client.close()

    async def read(self) -> Telemetry | None:
        while True:
            try:
                reading = await self._readings.get()
            except Disconnected:
                return None
            if self._watchdog.check():
                if self._client.connected:
                    self._outage.worked()
                    self._silence_timer.set(self._silence, self._fell_silent)
                self._connected_since_reading = self._client.connected
                return reading

    async def carry_out(self, command: Command, account: str | None, deadline: float) -> Accepted:
        self._watchdog.check()
        try:
            accepted: Accepted = await self._manager.ask(command, send_by=deadline)
        except ProtocolError:  # Its dialect lacks the action, or cannot write the value.
            raise Refused(Reason.UNSUPPORTED) from None
        except NotSent:
            raise Refused(Reason.UNAVAILABLE) from None
        except Disconnected as error:
            raise TimedOut(str(error)) from None
        except Refused as refused:
            if refused.reason in (Reason.UNKNOWN_ACTION, Reason.MALFORMED):
                raise Refused(Reason.UNSUPPORTED) from None
            raise
        return accepted

    def _status_changed(self, error: VATPError | None) -> None:
        if error:
            self._disconnected()
            self._outage.failed(error)
            return
        self._watchdog.start()
        self._silence_timer.set(self._silence, self._fell_silent)
        if self._outage.ongoing:
            self._outage.worked()
        else:
            _log.info("Connected to the upstream {url}", url=str(self._url))

    def _disconnected(self) -> None:
        self._connected_since_reading = False
        self.losses += 1
        self._watchdog.stop()
        self._silence_timer.cancel()

    def _fell_silent(self) -> None:
        self._outage.failed(TimedOut(f"no telemetry for {self._silence:g} s"))

    def _stalled(self, why: str) -> None:
        """Reconnect, since only that discards the stale data that both ends have buffered."""
        self._manager.feed.backlog.clear()
        if protocol := self._manager.live():
            protocol.abort(why)
