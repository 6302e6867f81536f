"""The exceptions of the public API."""

from __future__ import annotations

from collections.abc import Collection

from .messages import EXPLANATIONS, Reason


class VATPError(Exception):
    """The base of every exception here."""


class ProtocolError(VATPError, ValueError):
    """A line cannot be read, or a message cannot be written.

    A server answers an unreadable request with a Refusal of ``reason``.
    """

    def __init__(self, message: str, reason: Reason = Reason.MALFORMED) -> None:
        super().__init__(message)
        self.reason = reason


class Unsupported(ProtocolError):
    """The dialect has no words for a message."""


class Unreadable(ProtocolError):
    """A table cannot read a line. The attributes hold the cause, and none quotes the line."""

    def __init__(
        self,
        message: str,
        *,
        expected: str | None = None,
        field: str | None = None,
        out_of_range: bool = False,
    ) -> None:
        super().__init__(message)
        self.expected = expected
        """What the row has where the line stops fitting it, in words."""
        self.field = field
        """The name of the field whose value is bad or missing."""
        self.out_of_range = out_of_range
        """Whether that value is a well-formed number outside the field's range."""
        self.row: str | None = None
        """The text of the nearest row."""
        self.kind: type | None = None
        """The class of that row's messages."""
        self.fields: Collection[str] = ()
        """The names of all the fields in that row."""
        self.own_words: Collection[str] = ()
        """The words that the table itself has, in lower case. None of them is a secret."""


class UnknownType(Unreadable):
    """No row of a table begins as the line does."""


class UnknownDialect(VATPError, LookupError):
    """No installed dialect has that name."""


class Refused(VATPError):
    """The server or the vehicle said no. ``text`` holds the words for Reason.OTHER."""

    def __init__(self, reason: Reason, text: str | None = None) -> None:
        super().__init__(reason, text)
        self.reason = reason
        self.text = text

    def __str__(self) -> str:
        return self.text or EXPLANATIONS[self.reason]


class LoginFailed(VATPError):
    """The server did not let us in."""


class TimedOut(VATPError, TimeoutError):
    """The server took too long. A command may still have been carried out."""


class Disconnected(VATPError, ConnectionError):
    """The connection could not be made, or was lost."""


class NotSent(Disconnected):
    """The request was never written, so it has not run and never will."""


class BadFile(VATPError):
    """A file cannot be used; the message names it and says why."""


class BadTable(VATPError, ValueError):
    """A mistake in a dialect's table. ``location`` is the file and the line of the row."""

    def __init__(self, message: str, location: tuple[str, int] | None = None) -> None:
        super().__init__(message)
        self.location = location
