"""Finding and ending all the processes of one ``--run``.

This file also runs as a program of its own, which does that when its input ends. So no server
outlives us, however we are killed. It must import nothing of ours.
"""

from __future__ import annotations

import os
import sys
from contextlib import suppress

import psutil

VARIABLE = "VATP_RUN"
"""The environment variable that tells the processes of one run from all others."""


def members(run: str, shell: int) -> list[psutil.Process]:
    """A process may leave its session or clear its environment, but hardly does both."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            is_in_session = sys.platform != "win32" and os.getsid(process.pid) == shell
            if is_in_session or process.environ().get(VARIABLE) == run:
                found.append(process)
    return found


def kill_all(run: str, shell: int) -> None:
    for process in members(run, shell):
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    # Each line is the id of the shell that runs now, or -1.
    shells = ["-1", *sys.stdin]
    kill_all(sys.argv[1], int(shells[-1]))
