"""The process that ``--run`` starts."""

from __future__ import annotations

import os
import re
import secrets
import signal
import subprocess
import sys
from contextlib import suppress
from textwrap import shorten
from typing import Protocol

import psutil
from twisted.internet.interfaces import IReactorTime

from ..._support.timing import sleep
from ..history.events import ProcessExit, Usage
from . import watchdog
from .output import OutputFile
from .sanitizers import SanitizerReport, reports_in

_WINDOWS_CRASHES = {
    0xC0000005: "an access violation",
    0xC0000094: "a division by zero",
    0xC00000FD: "a stack overflow",
    0xC0000374: "a corrupt heap",
    0xC0000409: "a buffer overrun",
}
# A shell adds these when its child is killed. The server's own last line says more.
_SHELL_REMARKS = ("Segmentation fault", "Aborted", "Bus error", "Killed", "Floating point")
_SANITIZER_LIBRARY = re.compile(r"lib(a|ub|t)san|clang_rt")
_SANITIZERS_ADDRESS_SPACE = 1 << 43
_FOR_LAST_WORDS = 0.3
# Its output is a terminal, on which a pager would wait for a key.
_NO_PAGER = {"PAGER": "cat", "GIT_PAGER": "cat", "TERM": "dumb"}
_NEW_PROCESS_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)


class Process(Protocol):
    def start(self) -> None: ...

    async def stop(self) -> None: ...

    def exit(self) -> ProcessExit | None:
        """How it ended, or None while it runs."""

    def usage(self) -> Usage | None: ...

    def new_reports(self) -> list[SanitizerReport]:
        """What sanitizers have reported since the last call."""


def exit_of(status: int, last_output: str = "") -> ProcessExit:
    name = _WINDOWS_CRASHES.get(status & 0xFFFFFFFF)
    with suppress(ValueError):
        # The command runs in a shell, which turns signal N into status 128 + N.
        if not name and (status < 0 or (os.name == "posix" and 128 < status < 160)):
            name = signal.Signals(-status if status < 0 else status - 128).name
    how = f"killed by {name}" if name else f"it exited with status {status}"
    # A program says why it exits or aborts, and nothing about another signal.
    return ProcessExit(how, name, last_output=last_output if name in (None, "SIGABRT") else "")


class ServerProcess:
    """A shell command and all that it starts. Their output goes to one file, which is kept."""

    def __init__(self, clock: IReactorTime, command: str) -> None:
        self._clock = clock
        self._command = command
        self._run = secrets.token_hex(8)
        self._shell: subprocess.Popen[bytes] | None = None
        self.output = OutputFile()
        self._ended_at: float | None = None
        self._started_at = self._read_to = 0
        self._watchdog = subprocess.Popen(
            [sys.executable, watchdog.__file__, self._run],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
            creationflags=_NEW_PROCESS_GROUP,
        )

    def start(self) -> None:
        self._started_at = self._read_to = self.output.size
        self._ended_at = None
        with self.output.descriptor() as output:
            self._shell = subprocess.Popen(
                self._command,
                shell=True,
                stdin=subprocess.PIPE,  # Some servers end when their input does.
                stdout=output,
                stderr=output,
                env=os.environ | _NO_PAGER | {watchdog.VARIABLE: self._run},
                start_new_session=True,
            )
        self._tell_the_watchdog(self._shell.pid)

    async def stop(self) -> None:
        if shell := self._shell:
            watchdog.kill_all(self._run, shell.pid)
            shell.kill()
            self._tell_the_watchdog(-1)
            self._shell = None
            await self._wait_for(shell)
            deadline = self._clock.seconds() + _FOR_LAST_WORDS
            while self.output.is_growing and self._clock.seconds() < deadline:
                await sleep(self._clock, 0.002)

    async def close(self) -> None:
        """Stop for good."""
        await self.stop()
        await self._wait_for(self._watchdog)

    async def _wait_for(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        process.stdin.close()
        while process.poll() is None:
            await sleep(self._clock, 0.005)

    def _tell_the_watchdog(self, shell: int) -> None:
        assert self._watchdog.stdin
        with suppress(OSError):
            self._watchdog.stdin.write(b"%d\n" % shell)

    def exit(self) -> ProcessExit | None:
        if not self._shell or (status := self._shell.poll()) is None:
            return None
        self._ended_at = self._ended_at or self._clock.seconds()
        if self.output.is_growing and self._clock.seconds() < self._ended_at + _FOR_LAST_WORDS:
            return None
        output = self.output.since(self._started_at)
        if fatal := [each for each in reports_in(output) if each.is_fatal]:
            return ProcessExit(fatal[-1].text, place=fatal[-1].place)
        lines = [line.strip() for line in output.splitlines()]
        own = [line for line in lines if line and not line.startswith(_SHELL_REMARKS)]
        return exit_of(status, shorten(own[-1], 200, placeholder=" …") if own else "")

    def new_reports(self) -> list[SanitizerReport]:
        start, self._read_to = self._read_to, self.output.size
        return reports_in(self.output.since(start))

    def usage(self) -> Usage | None:
        members = watchdog.members(self._run, self._shell.pid) if self._shell else []
        each = list(filter(None, map(_usage_of, members)))
        if not each:
            return None
        is_sanitized = any(usage.is_sanitized for usage in each)
        return Usage(
            sum(usage.cpu_seconds for usage in each),
            len(members),  # These include the zombies, which use nothing else.
            sum(usage.threads for usage in each),
            sum(usage.descriptors for usage in each),
            0 if is_sanitized else sum(usage.memory for usage in each),
            0 if is_sanitized else sum(usage.address_space for usage in each),
            is_sanitized,
        )


def _usage_of(process: psutil.Process) -> Usage | None:
    try:
        times, memory = process.cpu_times(), process.memory_info()
        if sys.platform == "win32":
            descriptors = process.num_handles()
        else:
            descriptors = process.num_fds()
        libraries = process.memory_maps() if hasattr(process, "memory_maps") else []
        threads = process.num_threads()
    except (psutil.Error, OSError):
        return None
    has_the_library = any(_SANITIZER_LIBRARY.search(each.path) for each in libraries)
    is_sanitized = has_the_library or memory.vms > _SANITIZERS_ADDRESS_SPACE
    cpu_seconds = times.user + times.system
    return Usage(cpu_seconds, 1, threads, descriptors, memory.rss, memory.vms, is_sanitized)
