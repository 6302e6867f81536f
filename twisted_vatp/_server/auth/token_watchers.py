"""Telling those who are logged in by a token when that token ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from attrs import Factory, define
from twisted.internet.interfaces import IReactorTime

from ..._support.clock import wall_seconds
from ..._support.timing import Timer

Callback = Callable[[], None]

_LONGEST_WAIT = 3600.0  # Expiry follows the wall clock, which may be set while a timer runs.


@define
class _Entry:
    expiry: Timer
    callbacks: dict[Callback, None] = Factory(dict)


class TokenWatchers:
    """Callbacks by their token's digest, so that a token's end costs nothing for the others."""

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        self._entries: dict[bytes, _Entry] = {}

    def add(self, digest: bytes, expires: float, on_end: Callback) -> Callback:
        """Call ``on_end`` at the Unix time ``expires``, or on ``notify``. The result cancels it."""
        if digest not in self._entries:
            self._entries[digest] = _Entry(Timer(self._clock))
            self._wait(digest, expires)
        self._entries[digest].callbacks[on_end] = None
        return partial(self._remove, digest, on_end)

    def notify(self, digest: bytes) -> None:
        if entry := self._entries.pop(digest, None):
            entry.expiry.cancel()
            for on_end in entry.callbacks:
                on_end()

    def _remove(self, digest: bytes, on_end: Callback) -> None:
        if entry := self._entries.get(digest):
            entry.callbacks.pop(on_end, None)
            if not entry.callbacks:
                entry.expiry.cancel()
                del self._entries[digest]

    def _wait(self, digest: bytes, expires: float) -> None:
        seconds = min(max(0, expires - wall_seconds(self._clock)), _LONGEST_WAIT)
        self._entries[digest].expiry.set(seconds, self._check_expiry, digest, expires)

    def _check_expiry(self, digest: bytes, expires: float) -> None:
        if wall_seconds(self._clock) < expires:
            self._wait(digest, expires)
        else:
            self.notify(digest)
