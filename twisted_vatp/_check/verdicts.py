"""What a check can find, and how a reply is judged."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from enum import Enum

from attrs import frozen

from .._probe.probe import Heard, Probe, Unended
from .._support.text import quote
from .._wire.abilities import read_all, spell
from .._wire.errors import ProtocolError
from .._wire.framing import split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import Action, Goodbye, Message, Reason, Refusal
from ..tables._dialect import is_own_wording
from . import advice


class Verdict(Enum):
    PASS = "pass"
    FAIL = "fail"
    WARNING = "warning"
    SKIPPED = "skipped"


@frozen
class Result:
    """``sent`` and ``received`` have a line for each packet."""

    name: str
    verdict: Verdict
    why: str | None = None
    sent: str | None = None
    expected: str | None = None
    received: str | None = None
    seconds: float = 0.0
    advice: str | None = None


class Unmet(Exception):
    """Ends a check that does not pass.

    ``received`` replaces the probe's record of replies. Findings with one ``cause`` are reported
    once; if that is the name of a check, then under that name.
    """

    verdict: Verdict

    def __init__(
        self,
        why: str,
        probe: Probe | None = None,
        expected: str | None = None,
        received: Sequence[bytes] | None = None,
        *,
        advice: str | None = None,
        cause: str | None = None,
    ) -> None:
        super().__init__(why)
        self.why = why
        self.probe = probe
        self.expected = expected
        self.advice = advice
        self.cause = cause
        self.sent = list(probe.sent) if probe and probe.sent else None
        self.closed = probe is not None and probe.closed
        self.received = probe.received if probe and received is None else received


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


def _silence(probe: Probe, expected: str) -> Failed:
    if probe.closed:
        return Failed(
            "the server closed the connection, with no reply",
            probe,
            expected,
            advice=advice.NO_REPLY,
        )
    return Failed("no reply", probe, expected, advice=advice.NO_REPLY)


def _reject_unended(probe: Probe, heard: Heard, expected: str) -> None:
    if isinstance(heard.message, Unended):
        raise Failed("the reply has no end", probe, expected, advice=advice.NO_END, cause="no end")


def expect(
    probe: Probe, heard: Heard | None, example: Message, *also: type, whole: bool = True
) -> Heard:
    """Demand a reply of the example's kind, or of another listed, with no line missing."""
    spelled = ours(probe.dialect, example)
    expected = quote(spelled)
    if heard is None:
        raise _silence(probe, expected)
    _reject_unended(probe, heard, expected)
    if isinstance(heard.message, ProtocolError):
        why, cause = f"an unreadable reply: {heard.message}", f"unreadable {type(example).__name__}"
        raise Failed(why, probe, expected, advice=advice.WORDING, cause=cause)
    if not isinstance(heard.message, (type(example), *also)):
        why = "it was refused" if isinstance(heard.message, Refusal) else "the wrong reply"
        raise Failed(
            why, probe, expected, advice=advice.WORDING, cause=f"wrong {type(example).__name__}"
        )
    if whole and line_count(probe.dialect, heard.data) < line_count(probe.dialect, spelled):
        raise Failed("the reply lacks a line", probe, expected, advice=advice.WORDING)
    return heard


def is_obeyed(heard: Heard | None) -> bool:
    return heard is not None and not isinstance(heard.message, Refusal | Goodbye | ProtocolError)


def expect_refusal(
    probe: Probe,
    heard: Heard | None,
    *reasons: Reason,
    action: Action | None = None,
    cause: str | None = None,
) -> None:
    """Demand a refusal: for one of the reasons, if the specification words the first of them."""
    dialect = probe.dialect
    wordings = [ours(dialect, Refusal(reason, action)) for reason in reasons]
    free = reasons[0] in dialect.rules.unspecified
    expected = f"a refusal, such as {quote(wordings[0])}" if free else quote(wordings[0])
    cause = cause or f"wording of {reasons[0].value}"
    if heard is None:
        if not free:
            raise _silence(probe, expected)
        if not probe.closed:
            raise Warned(
                "no reply, so a client would wait for ever", probe, expected, advice=advice.NO_REPLY
            )
        return
    _reject_unended(probe, heard, expected)
    if is_obeyed(heard):
        raise Failed("it was not refused", probe, expected, advice=advice.NO_REFUSAL)
    if not free and heard.data.strip() not in [wording.strip() for wording in wordings]:
        meant = [*reasons, *(each for wording in wordings for each in _read_back(dialect, wording))]
        if not (isinstance(heard.message, Refusal) and heard.message.reason in meant):
            why = "not the refusal that the specification words"
            raise Failed(why, probe, expected, advice=advice.WORDING, cause=cause)
        if not same_words(dialect, heard.data):
            why = "the right refusal, in other words than the specification's"
            raise Warned(why, probe, expected, advice=advice.WORDING, cause=cause)


def _read_back(dialect: IDialect, data: bytes) -> list[Reason]:
    """Reasons may share a wording, which reads as one of them."""
    with suppress(ProtocolError):
        return [
            each.reason for each in read_all(dialect, "server", data) if isinstance(each, Refusal)
        ]
    return []
