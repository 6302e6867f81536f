"""Saying what listens where, and how to try it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from twisted.application.service import Service
from twisted.logger import Logger

from ..._protocol.abilities import abilities
from ..._protocol.interfaces import IDialect
from ..._protocol.registry import loaded_from
from .listener import Listener

_log = Logger("twisted_vatp")


def describe(
    listeners: Sequence[tuple[IDialect, Listener]], web: Listener | None, *, demo: bool
) -> Iterator[str]:
    for dialect, listener in listeners:
        yield f"Serving {dialect.name} on {listener}" + (" with TLS" if listener.tls else "")
        if not abilities(dialect).has_login and abilities(dialect).actions:
            yield f"Nobody can drive in {dialect.name}: only admins drive here, and it has no login"
    if web:
        scheme = "https" if web.tls else "http"
        yield f"Dashboard at {web if web.is_unix else f'{scheme}://{web.reachable_at()}/'}"
    for dialect, listener in listeners:
        if demo and not listener.is_unix and abilities(dialect).has_login:
            scheme = dialect.name + ("+tls" if listener.tls else "")
            user = "admin1@" if abilities(dialect).names_users else ""
            load = f"--load={source} " if (source := loaded_from(dialect)) else ""
            yield f"Try: vatp {load}send {scheme}://{user}{listener.reachable_at()} speed-up"
            break
    if demo:
        # This goes to a log, so it holds no password, not even a public one.
        yield "The demo accounts, such as admin1, are on; `vatp serve --help` has their passwords"


class Banner(Service):
    def __init__(self, lines: Sequence[str]) -> None:
        self._lines = lines

    def startService(self) -> None:
        super().startService()
        for line in self._lines:
            _log.info("{line}", line=line)
        _log.info("Ready")
