"""A history in a file of JSON Lines: a header, and then one line for each event."""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timezone
from itertools import chain
from math import isfinite
from pathlib import Path
from typing import Any, cast

from ..._protocol.errors import BadFile
from ..._protocol.interfaces import Sender
from ..._support.outage import cause
from ..._support.text import as_utf8
from .events import Closed, ConnectionEvent, Opened, Packet, Roughened, Unreachable

FORMAT = "vatp-recording"
FORMAT_VERSION = 1

_ABRUPT = "with a reset"


class HistoryWriter:
    """Each event goes to the system at once, so a kill loses nothing. Raises BadFile."""

    def __init__(self, path: Path, dialect: str | None) -> None:
        self.path = path
        try:
            with suppress(FileNotFoundError):
                found = path.stat()
                if found.st_size or not stat.S_ISREG(found.st_mode):
                    raise BadFile(f"{path} exists; delete it, or choose another name")
            self._file = open(path, "ab", opener=_for_the_user_alone)  # noqa: SIM115
            path.chmod(0o600)
        except OSError as error:
            raise BadFile(f"cannot write {path}: {cause(error)}") from None
        started = datetime.now(timezone.utc).isoformat(timespec="seconds")
        header = {"format": FORMAT, "version": FORMAT_VERSION, "started": started}
        self._write(header | {"dialect": dialect})

    def add(self, event: ConnectionEvent) -> None:
        self._write({"time": event.time, "connection": event.connection} | _content_of(event))

    def _write(self, line: dict[str, Any]) -> None:
        try:
            self._file.write(json.dumps(line).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise BadFile(f"cannot write {self.path}: {cause(error)}") from None

    def close(self) -> None:
        with suppress(OSError):  # That was reported when the write failed.
            self._file.close()


def _for_the_user_alone(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def is_a_history(head: bytes) -> bool:
    """Whether a file that begins so is one of ours."""
    return f'"{FORMAT}"'.encode() in b"".join(as_utf8([head])).lstrip()[:200]


class HistoryReader:
    """The events of a file that comes in chunks. Raises BadFile, which names the line."""

    def __init__(self, name: str, chunks: Iterable[bytes]) -> None:
        self.is_cut_short = False
        """Whether its last line was only partly written."""
        self._name = name
        self._lines = _lines(as_utf8(chunks))
        match _parsed(next(self._lines, (0, b""))[1]):
            case {"format": "vatp-recording", "version": version, **rest}:
                dialect = rest.get("dialect")
            case _:
                raise BadFile(f"{name} is not a recording; make one with vatp record")
        if version != FORMAT_VERSION:
            raise BadFile(f"{name} has format version {version!r}, not {FORMAT_VERSION}")
        self.dialect = dialect if isinstance(dialect, str) else None

    def __iter__(self) -> Iterator[ConnectionEvent]:
        for number, line in self._lines:
            if event := _event(_parsed(line)):
                yield event
            elif line.endswith(b"\n"):
                raise BadFile(f"{self._name}, line {number}: that is not an event of a recording")
            else:
                self.is_cut_short = True


def _lines(chunks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, with its number."""
    number = 0
    begun: list[bytes] = []
    for chunk in chain(chunks, [None]):
        *ends, rest = (chunk or b"").split(b"\n")
        for end in [b""] if chunk is None else [each + b"\n" for each in ends]:
            number, line, begun = number + 1, b"".join([*begun, end]), []
            if line.strip(b" \t\r\n\x1a"):
                yield number, line
        begun.append(rest)


def _parsed(line: bytes) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(line.rstrip(b"\x1a"))
    return None


def _content_of(event: ConnectionEvent) -> dict[str, str]:
    match event:
        case Packet(sender=sender, data=data):
            return {"kind": sender, "data": data.decode("latin-1")}
        case Closed(sender=sender, is_abrupt=is_abrupt):
            return {"kind": f"{sender}-close"} | ({"detail": _ABRUPT} if is_abrupt else {})
        case Unreachable(why=why):
            return {"kind": "no-connection", "detail": why}
        case Roughened(deed=deed):
            return {"kind": "rough", "detail": deed}
    return {"kind": "open"}


def _event(line: Any) -> ConnectionEvent | None:
    match line:
        case {"time": int(time) | float(time), "connection": int(number), "kind": str(kind)}:
            with suppress(AttributeError, UnicodeError, OverflowError):
                data, detail = line.get("data", "").encode("latin-1"), line.get("detail") or ""
                if isfinite(time) and number > 0 and isinstance(detail, str):
                    return _event_of_kind(kind, time, number, data, detail)
    return None


def _event_of_kind(
    kind: str, time: float, number: int, data: bytes, detail: str
) -> ConnectionEvent | None:
    sender = cast(Sender, kind.removesuffix("-close"))
    match kind:
        case "open":
            return Opened(time, number)
        case "client" | "server":
            return Packet(time, number, sender, data)
        case "client-close" | "server-close":
            return Closed(time, number, sender, is_abrupt=bool(detail))
        case "no-connection":
            return Unreachable(time, number, detail)
        case "rough":
            return Roughened(time, number, detail)
    return None
