"""The exceptions of the public API, and the finer ones that only our own code tells apart."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeVar

from .messages import EXPLANATIONS, Reason

E = TypeVar("E", bound=type[Exception])


def _public(cls: E) -> E:
    """Make a traceback name the class as a user imports it."""
    cls.__module__ = "twisted_vatp"
    return cls


def shown_as(public: type[Exception]) -> Callable[[E], E]:
    """Make a private class show, and pickle, as the public base that users can catch."""

    def disguise(cls: Any) -> Any:
        cls.__module__ = public.__module__
        cls.__name__ = cls.__qualname__ = public.__name__
        cls.__reduce__ = lambda error: (public, error.args, _public_attributes(error))
        return cls

    return disguise


def _public_attributes(error: Exception) -> dict[str, object]:
    return {name: value for name, value in vars(error).items() if name in ("reason", "line")}


@_public
class VATPError(Exception):
    """The base of every exception here."""


@_public
class ProtocolError(VATPError, ValueError):
    """A line cannot be read, or a message cannot be written.

    A server answers an unreadable request with a Refusal of ``reason``.
    """

    line = b""
    """The bytes that a Decoder could not read. They may hold a password."""

    def __init__(self, message: str, reason: Reason = Reason.MALFORMED) -> None:
        super().__init__(message)
        self.reason = reason


@_public
class Unsupported(ProtocolError):
    """The dialect has no words for a message."""


@shown_as(ProtocolError)
class Unreadable(ProtocolError):
    """A table cannot read a line. The attributes hold the cause, and none quotes the line."""

    def __init__(
        self,
        message: str,
        *,
        expected: str | None = None,
        field: str | None = None,
        out_of_range: bool = False,
        is_negative: bool = False,
    ) -> None:
        super().__init__(message)
        self.expected = expected
        """What the row has where the line stops fitting it, in words."""
        self.field = field
        """The name of the field whose value is bad or missing."""
        self.out_of_range = out_of_range
        """Whether that value is a well-formed number outside the field's range."""
        self.is_negative = is_negative
        self.row: str | None = None
        """The text of the nearest row."""
        self.kind: type | None = None
        """The class of that row's messages."""
        self.fields: Collection[str] = ()
        """The names of all the fields in that row."""
        self.own_words: Collection[str] = ()
        """The words that the table itself has, in lower case. None of them is a secret."""


@shown_as(ProtocolError)
class UnknownType(Unreadable):
    """No row of a table begins as the line does."""


@_public
class UnknownDialect(VATPError, LookupError):
    """No installed dialect has that name."""


@_public
class Refused(VATPError):
    """The server or the vehicle said no. ``text`` holds the words for Reason.OTHER."""

    def __init__(self, reason: Reason, text: str | None = None) -> None:
        super().__init__(reason, text)
        self.reason = reason
        self.text = text

    def __str__(self) -> str:
        return self.text or EXPLANATIONS[self.reason]


@_public
class LoginFailed(VATPError):
    """The server did not let us in."""


@_public
class TimedOut(VATPError, TimeoutError):
    """The server took too long. A command may still have been carried out."""


@_public
class Disconnected(VATPError, ConnectionError):
    """The connection could not be made, or was lost."""


@shown_as(Disconnected)
class NotSent(Disconnected):
    """The request was never written, so it has not run and never will."""


@shown_as(VATPError)
class BadFile(VATPError):
    """A file cannot be used; the message names it and says why."""


@shown_as(ValueError)
class BadTable(VATPError, ValueError):
    """A mistake in a dialect's table. ``location`` is the file and the line of the row."""

    def __init__(self, message: str, location: tuple[str, int] | None = None) -> None:
        super().__init__(message)
        self.location = location
