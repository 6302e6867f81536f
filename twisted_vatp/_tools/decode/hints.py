"""Guesses about a frame that does not read, or that reads and may be cut short."""

from __future__ import annotations

from collections.abc import Sequence

from ..._protocol.decoder import read_alone
from ..._protocol.detection import looks_like
from ..._protocol.interfaces import SENDERS, IDialect, Sender
from ..._protocol.messages import Message, Telemetry
from ..._protocol.readings import as_received, names_in
from ..._protocol.samples import SAMPLE_READING
from ..history.fit import Fit, fit, other_side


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


def may_be_cut(dialect: IDialect, frame: bytes, sender: Sender) -> bool:
    """Whether it reads, and would read as something else if there had been more of it."""
    if (message := read_alone(dialect, sender, frame)) is None:
        return False
    longer = read_alone(dialect, sender, frame + b"1")
    return lacks_values(dialect, message) or longer not in (None, message)


def lacks_values(dialect: IDialect, message: Message | None) -> bool:
    """Whether it is a reading with fewer values than the dialect has."""
    if not isinstance(message, Telemetry):
        return False
    return not {*names_in(as_received(dialect, SAMPLE_READING))} <= {*names_in(message)}
