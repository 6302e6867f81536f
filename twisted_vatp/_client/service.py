"""A client as a part of a Twisted application."""

from __future__ import annotations

import os
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred

from .._protocol.errors import VATPError
from .._protocol.interfaces import IDialect
from .._protocol.messages import Role
from .._support.arguments import require_function
from .._support.clock import steady
from .._support.logs import named_log
from .._support.outage import Outage
from .client import Client
from .manager import ConnectionManager, OnStatus, RetryPolicy
from .url import URL, Endpoint


class VehicleClientService(Service):
    """Keeps one client connected while it runs, even if the server is away at the start.

    The arguments are those of ``connect``. A wrong one raises at once.

    :param retry_policy: Gives the seconds to wait after so many failed attempts, as Twisted's
        ``backoffPolicy`` does.
    """

    def __init__(
        self,
        reactor: Any,
        url: str,
        *,
        dialect: IDialect | str | None = None,
        password: str | None = None,
        role: Role | str | None = None,
        endpoint: Endpoint | None = None,
        timeout: float = 10.0,
        retry_policy: RetryPolicy | None = None,
        on_status: OnStatus | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        udp: bool = False,
        poll_interval: float = 1.0,
    ) -> None:
        require_function(on_status=on_status)
        reactor = steady(reactor)
        parsed = URL.parse(url, dialect=dialect, password=password, role=role)
        log = named_log(lambda: self.name or str(parsed))
        self._on_status = on_status
        self._outage = Outage(f"The connection to {parsed}", log)
        self._manager = ConnectionManager(
            reactor,
            parsed,
            parsed.endpoint(reactor, ca_file, endpoint),
            timeout=timeout,
            udp=udp,
            on_status=self._status_changed,
            poll_interval=poll_interval,
            retry_policy=retry_policy,
            log=log,
        )
        self._manager.reconnects = True
        self.client = Client(self._manager)
        """The same client for all connections. With none, its requests fail at once."""

    def when_connected(self) -> Deferred[Client]:
        """The client, once it is logged in. It fails with Disconnected if the service stops."""
        return self._manager.when_connected().addCallback(lambda _: self.client)

    def startService(self) -> None:
        super().startService()
        self._manager.keep_open()

    def stopService(self) -> Deferred[None]:
        """Say goodbye, and end the streams. It fires when no connection and no timer is left."""
        super().stopService()
        return self.client.close()

    def _status_changed(self, error: VATPError | None) -> None:
        if error:
            self._outage.failed(error)
        else:
            self._outage.worked()
        if self._on_status:
            self._on_status(error)
