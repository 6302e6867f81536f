"""A recording as a dialect reads it, and the verdict on both its sides."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import inf

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.abilities import spell
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.masking import Secrets, secrets_in, words_in
from ..check.evidence import Evidence, Result
from ..history.events import Event, Kind
from ..history.stream import Item
from ..history.transcript import RecordedConnection, Transcript
from ..judges import OF_A_RECORDING, judge
from ..judges.case import Case
from ..judges.judgement import Verdict
from ..judges.roster import KnownLogins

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
        self.secrets = Secrets()
        login = spell(dialect.client_codec(), m.Login("-", "-", m.Role.ADMIN)) or b""
        self._words_of_a_login = words_in(login.decode(errors="replace"))
        self._known = 0
        self._now = 0.0

    def read(self, events: Iterable[Event]) -> Iterator[tuple[RecordedConnection, Kind, Item]]:
        """The messages of a recording that has ended."""
        for event in events:
            yield from self.add(event)
        yield from self.advance(inf)

    def add(self, event: Event) -> list[tuple[RecordedConnection, Kind, Item]]:
        self._now = event.time
        connection = self.transcript.connections.get(event.connection)
        if connection and event.kind in (Kind.CLIENT, Kind.CLIENT_CLOSE):
            self._stop_waiting(connection)
        self.transcript.add(event)
        return list(self._news())

    def advance(self, now: float) -> list[tuple[RecordedConnection, Kind, Item]]:
        """The messages that a silence completes. Infinity says that the recording has ended."""
        self.transcript.advance(now)
        for connection in self.transcript.connections.values() if now == inf else ():
            self._stop_waiting(connection)
        return list(self._news())

    def _stop_waiting(self, connection: RecordedConnection) -> None:
        """A real client does not say when it gives up, as ours do."""
        if connection.pending and self._now - connection.pending[-1].time >= PATIENCE:
            self.transcript.add(Event(self._now, Kind.TIMEOUT, connection.number))

    def _news(self) -> Iterator[tuple[RecordedConnection, Kind, Item]]:
        news, self._known = self.transcript.items[self._known :], len(self.transcript.items)
        for connection, side, item in news:
            self.secrets.note(item.message)
            if side is Kind.CLIENT and isinstance(item.message, ProtocolError):
                self.secrets.add(self._suspects(connection, item.data, item.message))
            if item.message is not None:
                yield connection, side, item

    def verdicts(self) -> list[SideVerdict]:
        accounts = KnownLogins(believes_the_server=True)
        case, evidence = Case(self.transcript, accounts), Evidence(self.secrets, [self.transcript])
        verdicts = []
        for side, judges in OF_A_RECORDING.items():
            messages = [item.message for _, item in case.items(side) if item.message is not None]
            findings = {each.identity: each for each in judge(case, judges) if each.is_finding}
            worst_first = sorted(findings.values(), key=lambda e: e.verdict is not Verdict.FAIL)
            unreadable = sum(not isinstance(each, m.Message) for each in messages)
            results = list(map(evidence.result, worst_first))
            verdicts.append(SideVerdict(side, len(messages), unreadable, results))
        return verdicts

    def _suspects(
        self, connection: RecordedConnection, line: bytes, error: ProtocolError
    ) -> set[str]:
        """A bad line may be a login. Then any word but its first may be a password."""
        is_in = any(each.kind in m.LOGINS and each.succeeded for each in connection.exchanges)
        _, first, rest = re.split(
            r"(\w+|$)", line[:_MOST_SEARCHED].decode(errors="replace"), maxsplit=1
        )
        if is_in and first.lower() not in self._words_of_a_login:
            return set()
        return {*secrets_in(rest, expects_token=True, own_words=getattr(error, "own_words", ()))}

    def secrets_in_a_piece(self, packet: bytes) -> set[str]:
        """Those of the request that a packet would be, if it had its end."""
        dialect = self.transcript.dialect
        with suppress(ProtocolError):
            requests = read_all(dialect, "client", framing_of(dialect, "client").wrap(packet))
            return {secret for each in requests for secret in m.secrets_of(each)}
        return set()
