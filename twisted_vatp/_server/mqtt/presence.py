"""Who publishes on a prefix. There should be one vehicle, but nothing in MQTT ensures it."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .payloads import Status
from .url import BrokerURL

MISSED_BEATS = 3

_log = Logger("twisted_vatp")


class Presence:
    """The last status of each publisher that is still there. Those with no id count as one."""

    def __init__(self, clock: IReactorTime, url: BrokerURL) -> None:
        self._clock = clock
        self._url = url
        self._latest: dict[str | None, tuple[float, Status]] = {}
        self._warned = False

    @property
    def several(self) -> bool:
        return len(self._present()) > 1

    def update(self, status: Status) -> Status:
        """Take a status that was not retained, and return the best one to drive by."""
        last = next(reversed(self._latest), None)
        self._latest = self._present()
        known = self._latest.pop(status.publisher, None)
        if status.online or status.heartbeat:  # Anything else is a will.
            # After a restart the old id never comes back, so only taking turns shows sharing.
            if known and last != status.publisher:
                self.warn()
            expires = self._clock.seconds() + MISSED_BEATS * (status.heartbeat or 0)
            self._latest[status.publisher] = (expires, status)
        newest_first = [status, *(each for _, each in reversed(self._latest.values()))]
        return max(newest_first, key=lambda each: (each.online, each.commands))

    def clear(self) -> None:
        self._latest.clear()

    def warn(self) -> None:
        if not self._warned:
            self._warned = True
            _log.warn(
                "Two vehicles share the prefix {url}, so their readings are mixed and a command "
                "may drive either. Give each its own prefix, such as {prefix}-2",
                url=str(self._url),
                prefix=self._url.prefix,
            )

    def _present(self) -> dict[str | None, tuple[float, Status]]:
        now = self._clock.seconds()
        return {name: held for name, held in self._latest.items() if held[0] > now}


class TicketlessVehicles:
    """The vehicles that take commands and issue no tickets, and so run those meant for others.

    One that has no heartbeat counts until it goes offline, or leaves a command unanswered.
    """

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        self._expiry: dict[str | None, float] = {}

    def update(self, status: Status) -> None:
        self._expiry = {publisher: self._expiry[publisher] for publisher in self.publishers()}
        if status.online and status.commands and not status.ticket:
            life = MISSED_BEATS * status.heartbeat if status.heartbeat else inf
            self._expiry[status.publisher] = self._clock.seconds() + life
        else:
            self._expiry.pop(status.publisher, None)

    def publishers(self) -> set[str | None]:
        now = self._clock.seconds()
        return {publisher for publisher, expiry in self._expiry.items() if expiry > now}

    def did_not_answer(self, publishers: Iterable[str | None]) -> None:
        for publisher in publishers:
            if self._expiry.get(publisher) == inf:
                del self._expiry[publisher]
