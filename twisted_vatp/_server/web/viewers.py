"""The browser tabs that are watching, and how often they may poll."""

from __future__ import annotations

from collections import Counter

from ..._support.addresses import NO_HOST, address_key
from ..._support.expiring import ExpiringSet
from ..hub import Hub

VIEWER_TIMEOUT = 10
_POLLS_PER_SECOND = 500  # All viewers together poll this often, until they reach the longest wait.
_SHORTEST_WAIT = 0.5
_LONGEST_WAIT = 4.0


class Viewers:
    """A viewer is a browser tab. It has a place in the budget for as long as it polls."""

    def __init__(self, hub: Hub) -> None:
        self._budget = hub.budget
        self._present: ExpiringSet[tuple[str, str]] = ExpiringSet(
            hub.reactor, VIEWER_TIMEOUT, self._leave
        )
        self._by_address: Counter[str] = Counter()

    def admit(self, host: str, tab: str) -> bool:
        viewer = host, tab[:32]
        if viewer not in self._present:
            if not (self._has_room_for(host) and self._budget.take_place(host)):
                return False
            self._by_address[address_key(host)] += 1
        self._present.add(viewer)
        return True

    def _has_room_for(self, host: str) -> bool:
        """An address must leave as many places free as it holds, since a tab's id costs nothing.

        A fixed limit would be too low for a school behind one address, or too high to protect.
        """
        held = 0 if host == NO_HOST else self._by_address[address_key(host)]
        return held < self._budget.places - len(self._present)

    def _leave(self, viewer: tuple[str, str]) -> None:
        host, _ = viewer
        self._budget.leave_place(host)
        self._by_address[key := address_key(host)] -= 1
        if not self._by_address[key]:
            del self._by_address[key]

    @property
    def wait(self) -> float:
        """The seconds between polls. They grow with a crowd, to leave time for other clients."""
        wait = round(len(self._present) / _POLLS_PER_SECOND, 1)
        return min(max(_SHORTEST_WAIT, wait), _LONGEST_WAIT)
