"""Reporting a lasting fault once."""

from __future__ import annotations

from twisted.logger import Logger
from twisted.python.failure import Failure

_log = Logger("twisted_vatp")


class Outage:
    """Logs when something begins to fail and when it works again, and nothing in between."""

    def __init__(self, what: str) -> None:
        self._what = what
        self.ongoing = False

    def failed(self, error: Exception, *, traceback: bool = False) -> None:
        if not self.ongoing:
            self.ongoing = True
            details = {"log_failure": Failure(error)} if traceback else {}
            _log.error("{what} is failing: {cause}", what=self._what, cause=cause(error), **details)

    def worked(self) -> None:
        if self.ongoing:
            self.ongoing = False
            _log.info("{what} works again", what=self._what)


def cause(error: BaseException) -> str:
    """An error's own words, on one line and without an errno."""
    words = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(words.split())
