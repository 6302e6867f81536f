"""One budget of sockets, for the line ports and the dashboard together."""

from __future__ import annotations

import math
import sys
from collections import Counter
from typing import Any

from twisted.python.reflect import qual

from .._support.addresses import NO_HOST, address_key
from .._support.clock import real

_SPARE = 32  # So many descriptors are kept for files, listening ports and the reactor itself.
_MARGIN = 16


def _watchable(reactor: Any) -> float:
    """How many descriptors the reactor can watch. Past that it freezes, or drops them."""
    # By name: most reactors' modules cannot be imported on most platforms.
    kind = qual(type(real(reactor)))
    if "win32eventreactor" in kind:
        return 63
    if sys.platform == "win32":
        return 512 if "Select" in kind else math.inf
    return 1024 if "SelectReactor" in kind else math.inf


class AddressCounter:
    """How many of something each address has. Peers with no address are not limited."""

    def __init__(self, most: float) -> None:
        self._most = most
        self._counts: Counter[str] = Counter()

    def acquire(self, host: str) -> bool:
        """Count one more for the host, if it may have one. After True, call ``release``."""
        if self._most == math.inf or host == NO_HOST:
            return True
        if self._counts[key := address_key(host)] >= self._most:
            return False
        self._counts[key] += 1
        return True

    def release(self, host: str) -> None:
        if self._counts and (key := address_key(host)) in self._counts:
            self._counts[key] -= 1
            if not self._counts[key]:
                del self._counts[key]


class Budget:
    """Counts every client's socket, from its accept to its close.

    The first sockets are places, for clients that stay. A few more serve to tell others that there
    is no place. With a dashboard, the last are kept for its short requests.
    """

    def __init__(
        self,
        reactor: Any,
        per_address: int | None = None,
        *,
        open_files: float = math.inf,
        web: bool = False,
    ) -> None:
        # Twisted survives running out of files, but not outgrowing its reactor.
        room = max(2, min(open_files, _watchable(reactor) - _MARGIN) - _SPARE)
        margin = _MARGIN if room >= 8 * _MARGIN else max(1, int(room) // 8)
        self.reserve = 3 * margin if web else 0
        self.places = max(1, room - self.reserve)
        self.line_sockets = self.places + margin
        self.sockets = self.line_sockets + self.reserve
        self.limited_by = "the open-file limit" if room + _SPARE >= open_files else "this reactor"
        self.per_address = per_address or math.inf
        self.open = 0
        self._by_address = AddressCounter(self.per_address)

    @property
    def crowded(self) -> bool:
        """Whether the socket that was counted last is past the places."""
        return self.open > self.places

    @property
    def half_full(self) -> bool:
        return self.open > self.places / 2

    def take_place(self, host: str) -> bool:
        """Take a place for the host, if there is one. After True, call ``leave_place``."""
        return self.open <= self.places and self._by_address.acquire(host)

    def leave_place(self, host: str) -> None:
        self._by_address.release(host)
