"""The server that ``--run`` starts."""

from __future__ import annotations

import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from typing import IO

from twisted.internet.interfaces import IReactorTime

from .._support.timing import sleep


class ServerProcess:
    """In a process group of its own, so that stopping it stops what its shell started too."""

    def __init__(self, clock: IReactorTime, command: str) -> None:
        self._clock = clock
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None
        self._output: IO[bytes] | None = None

    def start(self) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by stop)
        self._process = subprocess.Popen(
            self._command,
            shell=True,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )

    def fate(self) -> str | None:
        """How it ended and its last words; None while it runs."""
        if not self._process or not self._output or (status := self._process.poll()) is None:
            return None
        fate = f"it exited with status {status}" if status >= 0 else f"signal {-status} ended it"
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 300))
        lines = self._output.read().decode(errors="replace").strip().splitlines()
        return f"{fate}; its last output: {lines[-1]}" if lines else fate

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process and self._output:
            self._output.close()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            while process.poll() is None:
                await sleep(self._clock, 0.01)
