"""Showing what was sent and received, with no password and no token in it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby

from attrs import evolve, frozen

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect
from ..._protocol.masking import Secrets, cover, secrets_in
from ..._support.text import MASK, escape, quote
from ...tables._dialect import guessed_rows, keywords_of
from ..draft.suggestion import row_for
from ..draft.verdicts import is_a_refusal
from ..history.events import Closed, Opened, Packet, Probed, TimedEvent
from ..history.stream import Item
from ..history.transcript import Transcript
from ..judges.case import Case
from ..judges.judgement import Judgement, Verdict, ours

_MOST_PACKETS = 6
_MOST_STEPS = 12
_MOST_QUESTIONS = 12
_NUMBERS_AND_MEANING = re.compile(r"""\d|["'], \w+.*""")
_MOST_CHARACTERS = 200
_MOST_SEARCHED = 2000
_QUOTED = re.compile(r"['\"]|output: ")
_NO_TOKEN = re.compile(r".{0,3}|[A-Z_]+")


@frozen
class Result:
    """A verdict as it is shown."""

    name: str
    verdict: Verdict
    why: str | None = None
    sent: str | None = None
    expected: str | None = None
    received: str | None = None
    seconds: float = 0
    advice: str | None = None
    applies: bool = True
    """Whether the dialect has what the check is about."""
    steps: str | None = None
    """What brings the finding about on a fresh server."""
    also: tuple[Result, ...] = ()
    """The findings of this check that have other causes."""
    questions: tuple[Result, ...] = ()
    """What may be the table's fault."""
    table: str | None = None
    """What to do to the table, in a question."""
    row: str | None = None
    """The row to add, if that is all."""


class Evidence:
    def __init__(
        self, dialect: IDialect, cases: Iterable[Case], secrets: Iterable[str] = ()
    ) -> None:
        self._dialect = dialect
        known, names = [*secrets], set()
        for case in cases:
            logins = [*filter(None, [case.accounts.admin, case.accounts.observer])]
            names |= {login.user for login in logins if login.user != login.password}
            known += [*(login.password for login in logins), *_tokens_in(case)]
        self._known = {*known}
        # A secret that is cut short gives the whole one away.
        starts = (each[:-1] for each in known)
        self._secrets = Secrets(
            [*known, *starts], keywords=keywords_of(dialect) | {*filter(None, names)}
        )

    def result(self, finding: Judgement) -> Result:
        received, expected = self.items(finding.replies), finding.expected
        if finding.seen is None and finding.exchange and finding.exchange.was_last:
            received = f"{received}, and the connection closed"
        if isinstance(expected, m.Message):
            expected = (
                f"the like of {quote(data)}" if (data := ours(self._dialect, expected)) else None
            )
        result = Result(
            finding.check,
            finding.verdict,
            self.sentence(finding.why),
            self.items(finding.requests, of_a_client=True),
            self.sentence(expected),
            received,
            advice=finding.advice,
        )
        if not finding.is_a_question:
            return result
        result = evolve(result, verdict=Verdict.SKIPPED, advice=None)
        if row := self._missing_row(finding):
            # Where a row is only missing, it does not matter how far the nearest one got.
            table = f"if the server is right, add this first among the replies: {row}"
            return evolve(result, why=finding.why.partition(": ")[0], table=table, row=row)
        return evolve(result, table=self._what_to_mend(finding))

    def questions(self, judgements: Iterable[Judgement]) -> list[Result]:
        """One new row may answer many of them."""
        found: dict[object, Result] = {}
        for each in (self.result(each) for each in judgements if each.is_a_question):
            spelling = each.row and _NUMBERS_AND_MEANING.sub("", each.row)
            found.setdefault(spelling or (each.name, each.why), each)
            if len(found) == _MOST_QUESTIONS:
                break
        return [*found.values()]

    def _missing_row(self, question: Judgement) -> str | None:
        expected = question.expected if isinstance(question.expected, m.Message) else None
        unreadable = (e for e in question.replies or () if isinstance(e.message, ProtocolError))
        # If only a value is bad, the row is there.
        new = (each for each in unreadable if not getattr(each.message, "out_of_range", False))
        rows = (row_for(self._dialect, each.data, expected, self._secrets) for each in new)
        return next(filter(None, rows), None)

    def _what_to_mend(self, question: Judgement) -> str:
        for row in sorted(question.rows & guessed_rows(self._dialect)):
            return f"the row {row!r} is a guess. Mend it; if it is right, delete its guessed=True"
        return "if the server is right, add or mend a row. If the table is whole, delete draft=True"

    def sentence(self, text: str | None) -> str | None:
        """Our own words stay, even if one of them is a password. They end where a quote begins."""
        if text is None or not (found := _QUOTED.search(text)):
            return text and escape(text)
        # An escaped line end would run into the word after it.
        parts = re.split(r"(\\[nrt])", text[found.start() :])
        masked = (self._secrets.mask(each, suspects=True) for each in parts)
        return escape(text[: found.start()] + "".join(masked))

    def items(self, items: Sequence[Item] | None, *, of_a_client: bool = False) -> str | None:
        """A client's message has a line for each of its packets."""
        if items is None:
            return None
        lines: list[str] = []
        for item in items[:_MOST_PACKETS]:
            lines += (
                self._lines(item.packets, [item]) if of_a_client else self._lines([item.data], [])
            )
        is_long = max(len(lines), len(items)) > _MOST_PACKETS
        return "\n".join([*lines[:_MOST_PACKETS], "…"] if is_long else lines) or "nothing"

    def _lines(self, packets: Sequence[bytes], requests: Sequence[Item]) -> list[str]:
        """A secret may begin in one packet and end in the next."""
        parts = [each[:_MOST_SEARCHED].decode(errors="surrogateescape") for each in packets]
        whole = "".join(parts)
        spans = self._secrets.places(whole, suspects=True, surely=self._secrets_in(requests))
        lines, done = [], 0
        for packet, end in zip(packets, accumulate(map(len, parts)), strict=True):
            shown = cover(whole, spans, end)
            data = (shown[done:] or MASK).encode(errors="surrogateescape") if packet else b""
            lines.append(_quoted(data, len(packet)))
            done = len(shown)
        return lines

    def _secrets_in(self, requests: Sequence[Item]) -> set[str]:
        """These are masked even where they are spelled as a keyword is."""
        if not all(isinstance(each.message, m.Message) for each in requests):
            return self._known
        known = {each.lower() for each in self._known}
        return {
            own for item in requests for own in m.secrets_of(item.message) if own.lower() in known
        }

    def steps(self, events: Sequence[TimedEvent]) -> str | None:
        """What the clients did, if that is little. They are numbered as they connected."""
        probes = [each for each in events if isinstance(each, Probed)]
        deeds = [
            each
            for each in events
            if isinstance(each, Opened | Packet | Closed)
            and getattr(each, "sender", "client") == "client"
            and not any(probe.since <= each.time <= probe.time for probe in probes)
        ]
        sent: dict[int, list[bytes]] = {each.connection: [] for each in deeds}
        if len(sent) > _MOST_STEPS:
            return None
        for each in deeds:
            sent[each.connection] += [each.data] if isinstance(each, Packet) else []
        connections = Transcript(self._dialect, deeds).connections
        shown = {
            n: iter(self._lines(own, connections[n].items["client"])) for n, own in sent.items()
        }
        lines = []
        for each in deeds:
            deed = "connects" if isinstance(each, Opened) else "leaves"
            deed = f"sends {next(shown[each.connection])}" if isinstance(each, Packet) else deed
            lines.append(f"client {[*sent].index(each.connection) + 1} {deed}")
        runs = [(line, len(list(run))) for line, run in groupby(lines)]
        lines = [line if count == 1 else f"{line}, {count} times" for line, count in runs]
        return "\n".join(lines) if 0 < len(lines) <= _MOST_STEPS else None


def _tokens_in(case: Case) -> Iterator[str]:
    """Any word may be the token, in a reply to a right login that the table cannot read."""
    for exchange in case.transcript.exchanges:
        if token := getattr(exchange.reply, "token", None):
            yield token
        elif exchange.kind is m.Login and exchange.received and not exchange.was_refused:
            text = exchange.received.data[:_MOST_SEARCHED].decode(errors="replace")
            is_due = abilities(case.dialect).issues_tokens and not is_a_refusal(text)
            own_words = {each.lower() for each in keywords_of(case.dialect)}
            found = secrets_in(text, expects_token=is_due, own_words=own_words)
            yield from (each for each in found if not _NO_TOKEN.fullmatch(each))


def _quoted(data: bytes, size: int) -> str:
    if len(data) <= _MOST_CHARACTERS:
        return quote(data, most=4 * _MOST_CHARACTERS)
    return f"'{escape(data[: _MOST_CHARACTERS // 2].decode(errors='replace'))}…' ({size} bytes)"
