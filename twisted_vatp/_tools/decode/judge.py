"""What a frame is when it is read on its own, with no lines before it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum

from ..._protocol.abilities import SAMPLE_READING, spell
from ..._protocol.detection import looks_like
from ..._protocol.errors import ProtocolError, UnknownType
from ..._protocol.interfaces import SENDERS, IDialect, Sender, reader_of
from ..._protocol.messages import Message, Reason, Telemetry
from ..._protocol.readings import as_received, names_in


class Fit(IntEnum):
    """How well a frame reads."""

    NONE = 0
    IGNORED = 1
    FAULTY = 2
    """Its type is known."""
    VAGUE = 3
    """Only a catch-all reads it."""
    GOOD = 4
    EXACT = 5
    """We would write it so."""


def other_side(sender: Sender) -> Sender:
    return "server" if sender == "client" else "client"


def fit(dialect: IDialect, frame: bytes, senders: Sequence[Sender] = SENDERS) -> Fit:
    return max(_fit(dialect, frame, sender) for sender in senders)


def _fit(dialect: IDialect, frame: bytes, sender: Sender) -> Fit:
    codec = reader_of(dialect, sender)
    try:
        message = codec.decode(frame)
    except ProtocolError as error:
        unknown = isinstance(error, UnknownType) or error.reason is Reason.SERVER_ONLY
        return Fit.NONE if unknown else Fit.FAULTY
    if message is None:
        with suppress(ProtocolError):  # then it is the start of a longer one
            if codec.flush() is None:
                return Fit.IGNORED
        return Fit.GOOD
    if getattr(message, "reason", None) is Reason.OTHER:
        return Fit.VAGUE
    respelled = spell(reader_of(dialect, other_side(sender)), message) or b""
    return Fit.EXACT if respelled.strip() == frame.strip() else Fit.GOOD


def hint(dialect: IDialect, frame: bytes, senders: Sequence[Sender]) -> str | None:
    """What else a frame could be that did not read."""
    its_own, other = fit(dialect, frame, senders), other_side(senders[0])
    if len(senders) == 1 and fit(dialect, frame, [other]) >= Fit.VAGUE:
        return f"a {other} sends this; try --from={other} or --from=both"
    for sender in sorted(SENDERS, key=lambda each: each not in senders):
        if likeness := looks_like(dialect, frame, sender):
            return f"it looks like {likeness}" + (
                f", from a {sender}" if sender not in senders else ""
            )
    if len(senders) > 1 and its_own is Fit.NONE:
        return f"neither side of {dialect.name} has this type of message"
    return None


def alone(dialect: IDialect, frame: bytes, sender: Sender) -> Message | None:
    with suppress(ProtocolError):
        return reader_of(dialect, sender).decode(frame)
    return None


def may_be_cut(dialect: IDialect, frame: bytes, sender: Sender) -> bool:
    """Whether it reads, and would read as something else if there had been more of it."""
    if (message := alone(dialect, frame, sender)) is None:
        return False
    longer = alone(dialect, frame + b"1", sender)
    return lacks_values(dialect, message) or longer not in (None, message)


def lacks_values(dialect: IDialect, message: Message | None) -> bool:
    """Whether it is a reading with fewer values than the dialect has."""
    if not isinstance(message, Telemetry):
        return False
    return not {*names_in(as_received(dialect, SAMPLE_READING))} <= {*names_in(message)}
