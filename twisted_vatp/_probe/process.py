"""The server that ``--run`` starts."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from typing import IO

from attrs import frozen
from twisted.internet.interfaces import IReactorTime

from .._support.timing import sleep

_WINDOWS_CRASHES = {
    0xC0000005: "an access violation",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000374: "a corrupt heap",
    0xC0000409: "a buffer overrun",
}
# What a shell adds when its child is killed. The server's own last words say more.
_SHELL_REMARKS = ("Segmentation fault", "Aborted", "Bus error", "Killed", "Floating point")


@frozen
class Fate:
    """How a process ended."""

    how: str
    last_words: str = ""

    def __str__(self) -> str:
        return f"{self.how}; its last output: {self.last_words}" if self.last_words else self.how


def ending(status: int) -> str:
    if crash := _WINDOWS_CRASHES.get(status & 0xFFFFFFFF):
        return f"killed by {crash}"
    with suppress(ValueError):
        # The command runs in a shell, which turns signal N into status 128 + N.
        if status < 0 or (os.name == "posix" and 128 < status < 160):
            return f"killed by {signal.Signals(-status if status < 0 else status - 128).name}"
    return f"it exited with status {status}"


def _last_words(output: IO[bytes]) -> str:
    output.seek(max(0, output.seek(0, os.SEEK_END) - 8192))
    lines = [line.strip() for line in output.read().decode(errors="replace").splitlines()]
    summaries = [line for line in lines if line.startswith("SUMMARY: ")]  # a sanitizer's
    own = summaries or [line for line in lines if line and not line.startswith(_SHELL_REMARKS)]
    return own[-1][:200] if own else ""


def _kill_all(shell: int) -> None:
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.Error):
            parent = psutil.Process(shell)
            for process in (parent, *parent.children(recursive=True)):
                with suppress(psutil.Error):
                    process.kill()
    else:
        with suppress(ProcessLookupError, PermissionError):  # macOS says the second of a zombie
            os.killpg(shell, signal.SIGKILL)


class ServerProcess:
    """Stopping it stops what its shell started too."""

    def __init__(self, clock: IReactorTime, command: str) -> None:
        self._clock = clock
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None
        self._outputs: list[IO[bytes]] = []

    def start(self) -> None:
        self._outputs = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115 (see stop)
        self._process = subprocess.Popen(
            self._command,
            shell=True,
            stdin=subprocess.PIPE,  # never written: some servers end when their input does
            stdout=self._outputs[0],
            stderr=self._outputs[1],
            start_new_session=True,
        )

    def fate(self) -> Fate | None:
        """None while it runs."""
        if not self._process or (status := self._process.poll()) is None:
            return None
        out, err = map(_last_words, self._outputs)
        how = ending(status)
        # C buffers its standard output, so after a kill the end of it is old news.
        return Fate(how, err if how.startswith("killed") else err or out)

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            for output in self._outputs:
                output.close()
            _kill_all(process.pid)
            while process.poll() is None:
                await sleep(self._clock, 0.01)
            if process.stdin:
                process.stdin.close()
