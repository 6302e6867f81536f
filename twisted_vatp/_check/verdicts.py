"""What a check can find, and how a reply is judged."""

from __future__ import annotations

from contextlib import suppress
from enum import Enum

from attrs import frozen

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._wire.abilities import read_all, spell
from .._wire.errors import ProtocolError
from .._wire.framing import split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import Action, Goodbye, Message, Reason, Refusal
from ..tables._dialect import is_own_wording


class Verdict(Enum):
    PASS = "pass"
    FAIL = "fail"
    WARNING = "warning"
    SKIPPED = "skipped"


@frozen
class Result:
    name: str
    verdict: Verdict
    why: str | None = None
    sent: str | None = None
    expected: str | None = None
    received: str | None = None
    seconds: float = 0.0


class Unmet(Exception):
    """Ends a check that does not pass. ``received`` replaces the probe's record of replies."""

    verdict: Verdict

    def __init__(
        self,
        why: str,
        probe: Probe | None = None,
        expected: str | None = None,
        received: bytes | None = None,
    ) -> None:
        super().__init__(why)
        self.expected = expected
        self.sent = probe.sent if probe else None
        self.received = received
        self.closed = probe is not None and probe.closed
        if probe and received is None:
            self.received = probe.received + probe.unfinished()


class Failed(Unmet):
    verdict = Verdict.FAIL


class Warned(Unmet):
    verdict = Verdict.WARNING


class Skipped(Unmet):
    verdict = Verdict.SKIPPED


def ours(dialect: IDialect, message: Message) -> bytes:
    """How our own server says it."""
    return spell(dialect.server_codec(), message) or b""


def line_count(dialect: IDialect, data: bytes) -> int:
    framing = framing_of(dialect, "server")
    return sum(1 for frame in split(framing, data)[0] if frame.strip())


def same_words(dialect: IDialect, data: bytes, *messages: Message) -> bool:
    """Whether a reply that means one of the messages is worded as the dialect specifies."""
    wordings = [ours(dialect, message).strip() for message in messages]
    return data.strip() in wordings or is_own_wording(dialect, data)


def _read_back(dialect: IDialect, data: bytes) -> list[Reason]:
    """Reasons may share a wording, which reads as one of them."""
    with suppress(ProtocolError):
        return [
            each.reason for each in read_all(dialect, "server", data) if isinstance(each, Refusal)
        ]
    return []


def expect(probe: Probe, heard: Heard | None, example: Message, *also: type) -> Heard:
    """Demand a reply of the example's kind, or of another listed, with no line missing."""
    spelled = ours(probe.dialect, example)
    if heard is None:
        raise Failed("no reply", probe, quote(spelled))
    if isinstance(heard.message, ProtocolError):
        raise Failed(f"an unreadable reply: {heard.message}", probe, quote(spelled))
    if not isinstance(heard.message, (type(example), *also)):
        raise Failed("the wrong reply", probe, quote(spelled))
    if line_count(probe.dialect, heard.data) < line_count(probe.dialect, spelled):
        raise Failed("the reply lacks a line", probe, quote(spelled))
    return heard


def expect_refusal(
    probe: Probe, heard: Heard | None, *reasons: Reason, action: Action | None = None
) -> None:
    """Demand a refusal: for one of the reasons, if the specification words the first of them."""
    dialect = probe.dialect
    wordings = [ours(dialect, Refusal(reason, action)) for reason in reasons]
    free = reasons[0] in dialect.rules.unspecified
    expected = f"a refusal, such as {quote(wordings[0])}" if free else quote(wordings[0])
    if heard is None:
        if not free:
            raise Failed("no reply", probe, expected)
        if not probe.closed:
            raise Warned("no reply, so a client would wait for ever", probe, expected)
    elif not isinstance(heard.message, Refusal | Goodbye | ProtocolError):
        raise Failed("it was not refused", probe, expected)
    elif not free and heard.data.strip() not in [wording.strip() for wording in wordings]:
        meant = [*reasons, *(each for wording in wordings for each in _read_back(dialect, wording))]
        if not (isinstance(heard.message, Refusal) and heard.message.reason in meant):
            raise Failed("not the refusal that the specification words", probe, expected)
        if not same_words(dialect, heard.data):
            why = "the right refusal, in other words than the specification's"
            raise Warned(why, probe, expected)
