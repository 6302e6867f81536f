"""A recording as a dialect reads it, and the verdict on both its sides."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf

from attrs import frozen

from .._history.events import Event, Kind
from .._history.stream import Item
from .._history.transcript import Connection, Transcript
from .._judges import OF_A_RECORDING, judge
from .._judges.case import Case
from .._judges.judgement import Verdict
from .._judges.senders import Accounts
from .._probe.evidence import Evidence, Result
from .._wire import messages as m
from .._wire.errors import ProtocolError
from .._wire.interfaces import IDialect
from .._wire.masking import secrets_in

PATIENCE = 2.0
"""A request has no reply if its client goes on, or leaves, after so many seconds without one."""

_MOST_SEARCHED = 2000


@frozen
class SideVerdict:
    side: Kind
    messages: int
    unreadable: int
    findings: list[Result]


class Interpreter:
    """It takes the events one by one, and returns the messages that each completes."""

    def __init__(self, dialect: IDialect) -> None:
        self.transcript = Transcript(dialect)
        self.secrets: set[str] = set()
        """The passwords and the tokens so far."""
        self._known = 0
        self._now = 0.0

    def read(self, events: Iterable[Event]) -> Iterator[tuple[Connection, Kind, Item]]:
        """The messages of a recording that has ended."""
        for event in events:
            yield from self.add(event)
        yield from self.advance(inf)

    def add(self, event: Event) -> list[tuple[Connection, Kind, Item]]:
        self._now = event.time
        connection = self.transcript.connections.get(event.connection)
        if connection and event.kind in (Kind.CLIENT, Kind.CLIENT_CLOSE):
            self._stop_waiting(connection)
        self.transcript.add(event)
        return list(self._news())

    def advance(self, now: float) -> list[tuple[Connection, Kind, Item]]:
        """The messages that a silence completes. Infinity says that the recording has ended."""
        self.transcript.advance(now)
        for connection in self.transcript.connections.values() if now == inf else ():
            self._stop_waiting(connection)
        return list(self._news())

    def _stop_waiting(self, connection: Connection) -> None:
        """A real client does not say when it gives up, as ours do."""
        if connection.pending and self._now - connection.pending[-1].time >= PATIENCE:
            self.transcript.add(Event(self._now, Kind.TIMEOUT, connection.number))

    def _news(self) -> Iterator[tuple[Connection, Kind, Item]]:
        news, self._known = self.transcript.items[self._known :], len(self.transcript.items)
        for connection, side, item in news:
            self.secrets |= m.secrets_of(item.message)
            if item.message is not None:
                yield connection, side, item

    def verdicts(self) -> list[SideVerdict]:
        accounts, secrets = Accounts(believes_the_server=True), [*self.secrets, *self._suspects()]
        case, evidence = Case(self.transcript, accounts), Evidence(secrets, [self.transcript])
        verdicts = []
        for side, judges in OF_A_RECORDING.items():
            messages = [item.message for _, item in case.items(side) if item.message is not None]
            findings = {each.identity: each for each in judge(case, judges) if each.is_finding}
            worst_first = sorted(findings.values(), key=lambda e: e.verdict is not Verdict.FAIL)
            unreadable = sum(not isinstance(each, m.Message) for each in messages)
            results = list(map(evidence.result, worst_first))
            verdicts.append(SideVerdict(side, len(messages), unreadable, results))
        return verdicts

    def _suspects(self) -> Iterator[str]:
        """Before a login, any word that is not in the table may be a password."""
        for connection in self.transcript.connections.values():
            for exchange in connection.exchanges:
                if exchange.kind in m.LOGINS and exchange.succeeded:
                    break
                if isinstance(error := exchange.request, ProtocolError):
                    text = exchange.sent.data[:_MOST_SEARCHED].decode(errors="replace")
                    own_words = getattr(error, "own_words", ())
                    yield from secrets_in(text, expects_token=True, own_words=own_words)
