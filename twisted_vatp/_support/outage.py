"""Reporting a lasting fault once."""

from __future__ import annotations

from twisted.logger import Logger
from twisted.python.failure import Failure

from .logs import default_log


class Outage:
    """An outage logs each kind of error once while something fails, and logs the recovery."""

    def __init__(self, what: str, log: Logger = default_log) -> None:
        self._log = log
        self._what = what
        self._kinds: set[type] = set()

    @property
    def ongoing(self) -> bool:
        return bool(self._kinds)

    def failed(self, error: Exception, *, traceback: bool = False) -> None:
        if type(error) not in self._kinds:
            self._kinds.add(type(error))
            details = {"log_failure": Failure(error)} if traceback else {}
            self._log.error(
                "{what} is failing: {cause}", what=self._what, cause=cause(error), **details
            )

    def worked(self) -> None:
        if self._kinds:
            self._kinds.clear()
            self._log.info("{what} works again", what=self._what)


def cause(error: BaseException) -> str:
    """An error's own words, on one line and without an errno."""
    words = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(words.split())
