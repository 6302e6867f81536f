"""What the server asks of its process: descriptors, threads, and SIGHUP."""

from __future__ import annotations

import math
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.threads import deferToThreadPool
from twisted.logger import Logger

from ..._protocol.errors import BadFile
from ..audit_log import LogFile
from ..auth import accounts_file
from ..auth.accounts import Accounts, Background
from ..hub import Hub

_MOST_DESCRIPTORS = 1 << 20

_log = Logger("twisted_vatp")


def raise_open_file_limit() -> float:
    """Raise the open-file limit as far as allowed, and return the new limit."""
    try:
        import resource
    except ImportError:
        return math.inf
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS calls its hard limit infinite, and then refuses anything over 10,240.
    for wanted in (_MOST_DESCRIPTORS, 10_240) if hard == resource.RLIM_INFINITY else (hard,):
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            soft = max(soft, wanted)
            break
    return math.inf if soft == resource.RLIM_INFINITY else soft


def in_threads(reactor: Any) -> Background:
    def call(function: Callable[..., Any], *arguments: object) -> Deferred[Any]:
        # The pool is asked for only now, after twistd has forked.
        return deferToThreadPool(reactor, reactor.getThreadPool(), function, *arguments)

    return call


class Reloader(Service):
    """On SIGHUP, this service reopens the audit log and reads the accounts again."""

    def __init__(
        self, hub: Hub, log_file: LogFile | None, accounts: Accounts, path: Path | None
    ) -> None:
        self._hub = hub
        self._log_file = log_file
        self._accounts = accounts
        self._path = path
        self._one_at_a_time = DeferredLock()

    def startService(self) -> None:
        super().startService()
        if hasattr(signal, "SIGHUP"):
            reload = partial(self._one_at_a_time.run, self._reload)
            signal.signal(signal.SIGHUP, lambda *_: self._hub.reactor.callFromThread(reload))

    async def _reload(self) -> None:
        if self._log_file:
            try:
                self._log_file.reopen()
                _log.info("Reopened the audit log")
            except BadFile as error:
                _log.error("Keeping the old audit log: {error}", error=str(error))
        else:
            _log.info("There is no audit log to reopen: that needs --log=FILE")
        if self._path:
            try:
                accounts = await in_threads(self._hub.reactor)(
                    accounts_file.load, self._path, _warn
                )
            except BadFile as error:
                _log.error("Keeping the old accounts: {error}", error=str(error))
            else:
                self._accounts.replace(accounts)
                self._hub.accounts_changed()
                _log.info("Reloaded {count} accounts", count=len(accounts))


def _warn(text: str) -> None:
    _log.warn("{text}", text=text)
