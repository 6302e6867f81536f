"""What a judge says."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from enum import Enum
from typing import Any

from attrs import evolve, frozen

from ..._protocol.abilities import spell
from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Message
from ..history.events import Probed
from ..history.stream import Item
from ..history.transcript import Exchange


class Verdict(Enum):
    PASS = "pass"
    FAIL = "fail"
    WARNING = "warning"
    SKIPPED = "skipped"


@frozen(eq=False)
class Judgement:
    """A pass rests on evidence. A skip says what kept the evidence from deciding."""

    verdict: Verdict
    why: str = ""
    exchange: Exchange | None = None
    expected: str | Message | None = None
    about: Hashable = None
    """A kind of message, an Action, a Reason, a ClientKind, a Situation, or else its judge."""
    sent: Sequence[Item] | None = None
    seen: Sequence[Item] | None = None
    """These two replace the exchange's request and its replies as the evidence."""
    advice: str | None = None
    """The usual cause in C, where that is not the check's."""
    cause: Hashable = None
    """Findings with one cause are one finding. By default, each check has its own."""
    time: float | None = None
    """When it showed, where the evidence does not tell."""
    is_a_breach: bool = False
    """Whether a client got in, or was obeyed, with no right to that."""
    breakdown: Probed | None = None
    needs_a_whole_table: bool = False
    """Whether it would be no fault if the table lacked a row or a rule."""
    needs_the_meaning: bool = True
    """Whether it would be no fault if a message in the evidence meant something else."""

    # These are added once the judges have spoken.
    check: str = ""
    is_repeated: bool = False
    is_a_question: bool = False

    @property
    def is_finding(self) -> bool:
        return self.verdict in (Verdict.FAIL, Verdict.WARNING) and not self.is_a_question

    @property
    def identity(self) -> Hashable:
        return self.check if self.cause is None else self.cause

    @property
    def symptom(self) -> Hashable:
        """What a replay must show. A breakdown may then get another check's name."""
        if self.breakdown is None:
            return self.identity
        exit = self.breakdown.exit
        return self.breakdown.health, exit and (exit.signal, exit.place)

    @property
    def requests(self) -> Sequence[Item] | None:
        return self.sent or ([self.exchange.sent] if self.exchange else None)

    @property
    def replies(self) -> Sequence[Item] | None:
        if self.seen is None and (exchange := self.exchange):
            replies = filter(None, [exchange.received, *exchange.others])
            return sorted(replies, key=lambda item: item.time)
        return self.seen

    @property
    def rows(self) -> set[str]:
        """The rows of the table by which the evidence was read."""
        reply = self.exchange.received if self.exchange else None
        items = [*(self.requests or ()), *(self.replies or ()), reply]
        return {each.row for each in items if each and each.row}

    @property
    def moment(self) -> float | None:
        """When it showed, if that is known."""
        items = [*(self.requests or ()), *(self.replies or ())]
        return self.time or max((each.time for each in items), default=None)


def passed(about: Hashable = None, note: str = "") -> Judgement:
    return Judgement(Verdict.PASS, note, about=about)


def unknown(why: str, about: Hashable = None) -> Judgement:
    return Judgement(Verdict.SKIPPED, why, about=about)


def failed(
    why: str, exchange: Exchange | None = None, expected: str | Message | None = None, **more: Any
) -> Judgement:
    """The server contradicts itself, or does what no protocol wants."""
    return Judgement(Verdict.FAIL, why, exchange, expected, **more)


def differs(
    why: str, exchange: Exchange | None = None, expected: str | Message | None = None, **more: Any
) -> Judgement:
    """The server does not do as the table says. If that is a draft, it may be the table's fault."""
    return failed(why, exchange, expected, needs_a_whole_table=True, **more)


def as_warning(finding: Judgement) -> Judgement:
    return evolve(finding, verdict=Verdict.WARNING)


def ours(dialect: IDialect, message: Message) -> bytes:
    """How our own server says it."""
    return spell(dialect.server_codec(), message) or b""
