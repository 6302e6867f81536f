"""What a judge says about one check."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from enum import Enum
from typing import Any

from attrs import evolve, frozen

from ..._protocol.abilities import spell
from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Message
from ..._support.text import quote
from ..history.stream import Item
from ..history.transcript import Exchange


class Verdict(Enum):
    PASS = "pass"
    FAIL = "fail"
    WARNING = "warning"
    SKIPPED = "skipped"


class Failure(Enum):
    """The ways in which a server stops serving."""

    DIED = "died"
    FROZE = "froze"
    CLOSES = "closes"


@frozen
class Judgement:
    """A pass rests on evidence. A skip says what kept the evidence from deciding."""

    check: str
    verdict: Verdict
    why: str = ""
    sent: Sequence[bytes] | None = None
    expected: str | None = None
    received: Sequence[bytes] | None = None
    closed: bool = False
    advice: str | None = None
    cause: Hashable = None
    """Findings with one cause are one finding. By default, each check has its own."""
    is_a_breach: bool = False
    """Whether a client got in, or was obeyed, with no right to that."""
    failure: Failure | None = None
    signal: str | None = None
    place: str | None = None
    """Where in the server's source it broke down, if a sanitizer says so."""

    @property
    def is_finding(self) -> bool:
        return self.verdict in (Verdict.FAIL, Verdict.WARNING)

    @property
    def identity(self) -> Hashable:
        return self.check if self.cause is None else self.cause


def passed(check: str, note: str = "") -> Judgement:
    return Judgement(check, Verdict.PASS, note)


def unknown(check: str, why: str) -> Judgement:
    return Judgement(check, Verdict.SKIPPED, why)


def failed(
    check: str,
    why: str,
    exchange: Exchange | None = None,
    expected: str | None = None,
    advice: str | None = None,
    *,
    seen: Sequence[Item] | None = None,
    **more: Any,
) -> Judgement:
    """``seen`` replaces the exchange's replies as the evidence."""
    if seen is None and exchange:
        replies = filter(None, [exchange.received, *exchange.others])
        seen, more["closed"] = sorted(replies, key=lambda item: item.time), exchange.was_last
    sent = exchange.sent.packets if exchange else None
    received = None if seen is None else [item.data for item in seen]
    return Judgement(check, Verdict.FAIL, why, sent, expected, received, advice=advice, **more)


def as_warning(finding: Judgement) -> Judgement:
    return evolve(finding, verdict=Verdict.WARNING)


def ours(dialect: IDialect, message: Message) -> bytes:
    """How our own server says it."""
    return spell(dialect.server_codec(), message) or b""


def like(dialect: IDialect, message: Message) -> str:
    return f"the like of {quote(ours(dialect, message))}"
