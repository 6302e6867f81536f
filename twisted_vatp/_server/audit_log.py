"""Where audit lines go, and how many of them."""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Protocol

from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .._protocol.errors import BadFile
from .._support.clock import real
from .._support.logs import default_log
from .._support.outage import Outage, cause
from .._support.timing import Timer

NAMESPACE = "twisted_vatp.audit"
BURST = 100_000
LINES_PER_SECOND = 10

# O_NONBLOCK matters where the path is a pipe whose reader has stopped.
_FLAGS = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_NONBLOCK", 0)


class Sink(Protocol):
    def write(self, text: str) -> None: ...


class LogFile:
    """The audit file. It is written from the reactor and never synced, so a write is cheap."""

    def __init__(self, path: Path, log: Logger = default_log) -> None:
        self._path = path
        self._outage = Outage(f"Writing to {path}", log)
        self._descriptor = self._open()
        self._torn = False

    def _open(self) -> int:
        try:
            return os.open(self._path, _FLAGS, 0o640)
        except OSError as error:
            raise BadFile(f"cannot write to {self._path}: {cause(error)}") from None

    def reopen(self) -> None:
        """Open the path again. If that raises BadFile, the old file stays in use."""
        old, self._descriptor = self._descriptor, self._open()
        os.close(old)

    def write(self, text: str) -> None:
        data = ("\n" + text if self._torn else text).encode()
        try:
            while data:
                written = os.write(self._descriptor, data)
                self._torn = not data.endswith(b"\n", 0, written)
                data = data[written:]
        except OSError as error:
            self._outage.failed(error)
        else:
            self._outage.worked()


class AuditLog:
    """Lines wait for ``flush``, which connections call before they send."""

    def __init__(
        self, clock: IReactorTime, file: Sink | None = None, log: Logger = default_log
    ) -> None:
        self._log = Logger(NAMESPACE, observer=log.observer)
        self.clock = clock
        self.wall = real(clock)
        self._file = file
        self._lines: list[str] = []
        self._second = -1
        self._timestamp = ""
        self._allowance: float = BURST
        self._refilled_at = clock.seconds()
        self._left_out = 0
        self._flushing = Timer(clock)

    def record(self, line: str, *, essential: bool) -> None:
        """Lines that anyone can cause share one allowance, so that nobody can fill the disk."""
        if (second := int(self.wall.seconds())) != self._second:
            self._begin_second(second)
        if not essential:
            if self._allowance < 1:
                self._left_out += 1
                return
            self._allowance -= 1
        self._lines.append(f"{self._timestamp} {line}\n")

    def _begin_second(self, second: int) -> None:
        now = self.clock.seconds()
        refill, self._refilled_at = (now - self._refilled_at) * LINES_PER_SECOND, now
        self._allowance = min(BURST, self._allowance + refill)
        self._second = second
        self._timestamp = time.strftime("[%Y-%m-%d %H:%M:%S]", time.gmtime(second))
        if self._left_out:
            note = f"{self._left_out} lines from all clients were left out"
            self._lines.append(f"{self._timestamp} [local:0] [UNKNOWN] [REQ] ({note})\n")
            self._left_out = 0

    def flush_soon(self) -> None:
        """Clients that connect in one turn then cost one write."""
        if not self._flushing.running:
            self._flushing.set(0, self.flush)

    def flush(self) -> None:
        if not self._lines:
            return
        lines, self._lines = self._lines, []
        if self._file:
            self._file.write("".join(lines))
        else:
            for line in lines:
                self._log.info("{line}", line=line[:-1])
