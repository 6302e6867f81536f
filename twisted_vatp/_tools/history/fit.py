"""How well a frame reads on its own, with no lines before it."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

from ..._protocol.abilities import spell
from ..._protocol.decoder import Decoder
from ..._protocol.errors import ProtocolError, UnknownType
from ..._protocol.interfaces import SENDERS, IDialect, Sender, reader_of
from ..._protocol.messages import Reason


class Fit(IntEnum):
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
    decoder = Decoder(dialect, sender)
    decoded = decoder.decode(frame)
    if not decoded:
        return Fit.GOOD if decoder.finish_message(final=True) else Fit.IGNORED
    if isinstance(message := decoded[0], ProtocolError):
        is_unknown = isinstance(message, UnknownType) or message.reason is Reason.SERVER_ONLY
        return Fit.NONE if is_unknown else Fit.FAULTY
    if getattr(message, "reason", None) is Reason.OTHER:
        return Fit.VAGUE
    respelled = spell(reader_of(dialect, other_side(sender)), message) or b""
    return Fit.EXACT if respelled.strip() == frame.strip() else Fit.GOOD
