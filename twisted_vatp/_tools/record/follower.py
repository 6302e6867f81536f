"""Showing a recording while it is made.

A thread reads the file as it grows. So a terminal that is slow, or stopped, holds up no connection,
and what waits to be shown takes no memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path
from threading import Event, Thread

from ..history.file import HistoryReader
from .display import Display

_LOOK_EVERY = 0.05
_TO_SHOW_THE_REST = 1.5


class Follower:
    def __init__(
        self, path: Path, display: Display, now: Callable[[], float], show: Callable[[str], object]
    ) -> None:
        self._path = path
        self._display = display
        self._now = now
        self._show = show
        self._events = 0
        self._is_hurried = False
        self._is_over = Event()
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def finish(self) -> bool:
        """Read the rest, and show it if that is quick. False means that the output is stuck."""
        self._is_over.set()
        self._thread.join(_TO_SHOW_THE_REST)
        self._is_hurried, events = True, -1
        while self._thread.is_alive() and events < self._events:
            events = self._events
            self._thread.join(_TO_SHOW_THE_REST)
        return not self._thread.is_alive()

    def _run(self) -> None:
        for event in HistoryReader(str(self._path), self._chunks()):
            self._show_all(self._display.add(event))
            self._events += 1
            if self._is_hurried and not self._display.reads:
                break
        self._show_all(self._display.advance(inf))
        if self._is_hurried:
            with suppress(OSError):
                self._show("The last packets are not shown.")

    def _chunks(self) -> Iterator[bytes]:
        with self._path.open("rb", buffering=0) as file:
            while True:
                was_over, now = self._is_over.is_set(), self._now()
                file.seek(file.tell())  # Else some C libraries remember the end of the file.
                if chunk := file.read(65536):
                    yield chunk
                elif was_over:
                    return
                else:
                    self._show_all(self._display.advance(now))
                    self._is_over.wait(_LOOK_EVERY)

    def _show_all(self, lines: Iterable[str]) -> None:
        for line in lines:
            if not self._is_hurried:
                with suppress(OSError):  # The recording goes on if nobody reads our output.
                    self._show(line)
