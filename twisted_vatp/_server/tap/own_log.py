"""Audit lines in twistd's own log, at the cost of a write.

Twisted's logger takes longer over one line than we take over a command. So where the options tell
which stream the log goes to, we write to it ourselves, in the same format.
"""

from __future__ import annotations

import json
import sys
import time
from contextlib import suppress
from typing import IO, Any

from twisted.logger import LogLevel, eventAsJSON, formatEventAsClassicLogText

from ..audit_log import NAMESPACE

_LINE = "THE-LINE"


class OwnLog:
    def __init__(self, stream: IO[str], *, as_json: bool = False) -> None:
        self._stream = stream
        self._as_json = as_json
        self._second = 0
        self._form = ""

    @classmethod
    def of(cls, runner: Any) -> OwnLog | None:
        """Find the log's stream in the options of twist or twistd, if they name one."""
        if runner is None:
            return None
        if "logFormat" in runner:
            if runner["logLevel"] > LogLevel.info:
                return None
            return cls(runner["logFile"], as_json=runner["logFormat"] == "json")
        elsewhere = runner.get("syslog") or runner.get("logger") or not runner.get("nodaemon", True)
        return None if elsewhere or runner.get("logfile") not in (None, "-") else cls(sys.stdout)

    def write(self, text: str) -> None:
        if (second := int(time.time())) != self._second:
            self._second, self._form = second, self._record(second)
        lines = text.split("\n")[:-1]
        if self._as_json:
            lines = [json.dumps(line)[1:-1] for line in lines]
        text = "".join([self._form.replace(_LINE, line) for line in lines])
        if not text.isascii():  # A Windows pipe may have a legacy encoding.
            encoding = getattr(self._stream, "encoding", None) or "utf-8"
            text = text.encode(encoding, "backslashreplace").decode(encoding)
        with suppress(OSError, ValueError):  # A failure of the log cannot be logged.
            self._stream.write(text)
            self._stream.flush()

    def _record(self, second: int) -> str:
        event = {
            "log_format": "{line}",
            "line": _LINE,
            "log_level": LogLevel.info,
            "log_namespace": NAMESPACE,
            "log_time": float(second),
        }
        if self._as_json:
            return f"\x1e{eventAsJSON(event)}\n"
        return formatEventAsClassicLogText(event) or ""
