"""Who is connected, and waiting for them to go."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from twisted.internet.defer import Deferred

from .._protocol.interfaces import IDialect
from .._protocol.messages import Reason
from .budget import Budget
from .session import Session

_SHUTDOWN_TIMEOUT = 1.0


class Peer(Protocol):
    """A connection, as the rest of the server sees it."""

    dialect: IDialect
    session: Session

    def dismiss(self, reason: Reason) -> None: ...

    def send_alert(self, data: bytes) -> None: ...

    def abort_after(self, seconds: float) -> None: ...


class PeerRegistry:
    """The server's connections. Iteration gives those that are not closing, oldest first."""

    def __init__(self, most: int | None, budget: Budget) -> None:
        self._budget = budget
        self._most = most
        self._active: dict[Peer, None] = {}
        self._closing: set[Peer] = set()
        self._stopped = False
        self._all_closed: Deferred[None] | None = None

    def __iter__(self) -> Iterator[Peer]:
        return iter(list(self._active))

    def admit(self, peer: Peer) -> Reason | None:
        """Take a peer in, or say why not."""
        if self._stopped:
            return Reason.SHUTDOWN
        if self._most is not None and len(self._active) >= self._most:
            return Reason.SERVER_FULL
        if not self._budget.take_place(peer.session.host):
            return Reason.SERVER_FULL
        self._active[peer] = None
        return None

    def release(self, peer: Peer) -> None:
        """Free the place of a peer that has begun to close."""
        if peer in self._active:
            del self._active[peer]
            self._budget.leave_place(peer.session.host)
        self._closing.add(peer)

    def forget(self, peer: Peer) -> None:
        """Drop a peer whose socket has closed."""
        self._closing.discard(peer)
        if self._all_closed and not self._closing:
            all_closed, self._all_closed = self._all_closed, None
            all_closed.callback(None)

    def open(self) -> None:
        self._stopped = False

    async def close_all(self) -> None:
        """Say goodbye to everyone, and wait until they are gone."""
        self._stopped = True
        for peer in self:
            peer.dismiss(Reason.SHUTDOWN)
        if self._closing and self._all_closed is None:
            self._all_closed = Deferred()
            for peer in self._closing:
                peer.abort_after(_SHUTDOWN_TIMEOUT)
            await self._all_closed
