"""Sending alerts to every listed client, in their order, without holding up the reactor."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .._protocol.abilities import spell_alert
from .._protocol.messages import Alert
from .._support.timing import in_turns
from .peers import Peer, PeerRegistry

_CLIENTS_PER_TURN = 256
_MOST_WAITING = 1000


class Alerts:
    def __init__(self, clock: IReactorTime, peers: PeerRegistry, log: Logger) -> None:
        self._log = log
        self._warned_of: set[str] = set()
        self._clock = clock
        self._peers = peers
        self._waiting: deque[Alert] = deque(maxlen=_MOST_WAITING)
        self._sending = False

    def send(self, alert: Alert) -> None:
        self._waiting.append(alert)
        if not self._sending:
            Deferred.fromCoroutine(in_turns(self._clock, self._send_all(), _CLIENTS_PER_TURN))

    def _send_all(self) -> Generator[None, None, None]:
        self._sending = True
        try:
            while self._waiting:
                yield from self._send(self._waiting.popleft(), [*self._peers])
        finally:
            self._sending = False

    def _send(self, alert: Alert, peers: list[Peer]) -> Generator[None, None, None]:
        dialects = {id(peer.dialect): peer.dialect for peer in peers}  # One need not be hashable.
        spellings = {key: spell_alert(dialect, alert) for key, dialect in dialects.items()}
        for key, dialect in dialects.items():
            if spellings[key] is None:
                self._warn_once(dialect.name)
        for peer in peers:
            if peer.session.listed and (data := spellings[id(peer.dialect)]):
                peer.send_alert(data)
                yield

    def _warn_once(self, dialect: str) -> None:
        if dialect not in self._warned_of:
            self._warned_of.add(dialect)
            self._log.warn("An alert is not sent in {name}, where no row fits it", name=dialect)
