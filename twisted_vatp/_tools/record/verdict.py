"""A recording as a dialect reads it, and the verdict on both its sides."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import partial
from math import inf

from attrs import evolve, frozen

from ..._protocol import messages as m
from ..._protocol.abilities import spell
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, Sender
from ..._protocol.masking import Secrets, secrets_in, words_in
from ...tables._dialect import keywords_of
from ..check.assessment import assess
from ..check.evidence import Evidence, Result
from ..history.events import Closed, ConnectionEvent, GaveUp, Packet
from ..history.stream import Item
from ..history.transcript import RecordedConnection, Transcript
from ..judges import access, driving, replies, wire, wording
from ..judges.case import Case, Judge
from ..judges.judgement import Verdict
from ..judges.roster import KnownLogins

PATIENCE = 2.0
"""A request has no reply if its client goes on, or leaves, after so many seconds without one."""

_MOST_SEARCHED = 2000
_OF_THE_WIRE = (wording.unreadable, wire.ends, wire.strays)
# These need no scenario, and hold if other clients drive the vehicle too.
_JUDGES: dict[Sender, list[Judge]] = {
    "client": [partial(each, side="client") for each in _OF_THE_WIRE],
    "server": [*_OF_THE_WIRE, replies.missing_replies, access.breaches, driving.ranges],
}

News = list[tuple[RecordedConnection, Sender, Item]]


@frozen
class SideVerdict:
    side: Sender
    messages: int
    unreadable: int
    findings: list[Result]
    questions: list[Result]


class Interpreter:
    """It takes the events one by one, and returns the messages that each completes."""

    def __init__(self, dialect: IDialect) -> None:
        self.transcript = Transcript(dialect)
        self.secrets = Secrets(keywords=keywords_of(dialect))
        login = spell(dialect.client_codec(), m.Login("-", "-", m.Role.ADMIN)) or b""
        self._words_of_a_login = words_in(login.decode(errors="replace"))
        self._logged_in: set[RecordedConnection] = set()
        self._known = 0
        self._now = 0.0

    def read(
        self, events: Iterable[ConnectionEvent]
    ) -> Iterator[tuple[RecordedConnection, Sender, Item]]:
        """All that was said in a recording that has ended."""
        for event in events:
            yield from self.add(event)
        yield from self.advance(inf)

    def add(self, event: ConnectionEvent) -> News:
        self._now = event.time
        connection = self.transcript.connections.get(event.connection)
        if connection and isinstance(event, Packet | Closed) and event.sender == "client":
            self._stop_waiting(connection)
        self.transcript.add(event)
        return self._news()

    def advance(self, now: float) -> News:
        """The messages that a silence completes. Infinity says that the recording has ended."""
        self.transcript.advance(now)
        for connection in self.transcript.connections.values() if now == inf else ():
            self._stop_waiting(connection)
        return self._news()

    def _stop_waiting(self, connection: RecordedConnection) -> None:
        """A real client does not say when it gives up, as ours do."""
        if connection.pending and self._now - connection.pending[-1].time >= PATIENCE:
            self.transcript.add(GaveUp(self._now, connection.number))

    def _news(self) -> News:
        news, self._known = self.transcript.items[self._known :], len(self.transcript.items)
        for connection, side, item in news:
            self.secrets.note(item.message)
            if any(each.kind in m.LOGINS and each.succeeded for each in connection.exchanges[-2:]):
                self._logged_in.add(connection)
            if side == "client" and isinstance(item.message, ProtocolError):
                self.secrets.add(self._suspects(connection, item.data, item.message))
        return news

    def _suspects(
        self, connection: RecordedConnection, line: bytes, error: ProtocolError
    ) -> list[str]:
        """A bad line may be a login. Then any word but its first may be a password."""
        text = line[:_MOST_SEARCHED].decode(errors="replace")
        _, first, rest = re.split(r"(\w+|$)", text, maxsplit=1)
        if connection in self._logged_in and first.lower() not in self._words_of_a_login:
            return []
        return secrets_in(rest, expects_token=True, own_words=getattr(error, "own_words", ()))

    def verdicts(self) -> list[SideVerdict]:
        case = Case(self.transcript, KnownLogins(believes_the_server=True))
        evidence = Evidence(case.dialect, [case], self.secrets)
        return [_verdict_on(side, case, evidence) for side in _JUDGES]


def _verdict_on(side: Sender, case: Case, evidence: Evidence) -> SideVerdict:
    said = assess(case, _JUDGES[side])
    if side == "client":  # Our advice is for servers in C.
        said = [evolve(each, sent=each.seen, seen=None, advice=None) for each in said]
    findings = {each.identity: each for each in said if each.is_finding}
    worst_first = sorted(findings.values(), key=lambda each: each.verdict is not Verdict.FAIL)
    messages = [item.message for _, item in case.items(side) if item.message is not None]
    return SideVerdict(
        side,
        len(messages),
        sum(not isinstance(each, m.Message) for each in messages),
        [*map(evidence.result, worst_first)],
        evidence.questions(said),
    )
