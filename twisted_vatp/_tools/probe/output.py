"""Keeping what a server prints, line by line."""

from __future__ import annotations

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MOST_READ = 1 << 20


class OutputFile:
    """Only the user can read it, since a server may print passwords."""

    def __init__(self) -> None:
        descriptor, self.path = tempfile.mkstemp(".log", "vatp-server-")
        os.close(descriptor)
        self._copier: Thread | None = None

    @contextmanager
    def descriptor(self) -> Iterator[int]:
        """What a new process should write to.

        C holds back what it prints to a file or a pipe, and loses that in a crash. To a terminal
        it sends each line at once. So the process gets one, where the system has them.
        """
        if sys.platform == "win32":
            descriptor = os.open(self.path, os.O_WRONLY | os.O_APPEND)
        else:
            import tty

            ours, descriptor = os.openpty()
            tty.setraw(descriptor)
            # A thread copies it, so that the server never waits for our reactor.
            self._copier = Thread(target=self._copy, args=[ours], daemon=True)
            self._copier.start()
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def _copy(self, terminal: int) -> None:
        # An error is how Linux says that the last writer has gone.
        with open(terminal, "rb", 0) as source, open(self.path, "ab", 0) as file, suppress(OSError):
            while data := source.read(65536):
                file.write(data)

    @property
    def is_growing(self) -> bool:
        return self._copier is not None and self._copier.is_alive()

    @property
    def size(self) -> int:
        return os.path.getsize(self.path)

    def since(self, start: int) -> str:
        with open(self.path, "rb") as file:
            file.seek(max(start, self.size - _MOST_READ))
            return _COLOUR.sub("", file.read(_MOST_READ).decode(errors="replace"))
