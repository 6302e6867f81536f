"""Showing what was sent and received, with no password and no token in it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.masking import Secrets, mask, secrets_in
from ..._support.text import MASK, escape, quote
from ..history.events import EXAMINATION, Kind
from ..history.transcript import Transcript
from ..judges.judgement import Judgement, Verdict
from ..judges.roster import near_misses
from ..probe.player import Player

_MOST_PACKETS = 6
_MOST_STEPS = 12
_MOST_CHARACTERS = 200
_MOST_SEARCHED = 2000
_ESCAPED_SPACE = re.compile(r"\\[nrt]")
_QUOTED = re.compile(r"['\"]|output: ")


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


class Evidence:
    def __init__(self, passwords: Iterable[str], transcripts: Iterable[Transcript]) -> None:
        self._secrets = Secrets()
        self._note(passwords)
        for transcript in transcripts:
            self._note(_tokens_in(transcript))

    @classmethod
    def of(cls, lives: Sequence[Player], others: Iterable[Transcript] = ()) -> Evidence:
        accounts = [each.settings.accounts for each in lives]
        logins = [login for each in accounts for login in (each.admin, each.observer) if login]
        transcripts = [*(each.transcript for each in lives), *others]
        return cls([each.password for each in logins], transcripts)

    def result(self, finding: Judgement) -> Result:
        received = self.packets(finding.received)
        return Result(
            finding.check,
            finding.verdict,
            self.sentence(finding.why),
            self.packets(finding.sent),
            self.sentence(finding.expected),
            f"{received}, and the connection closed" if finding.closed else received,
            advice=finding.advice,
        )

    def _note(self, secrets: Iterable[str]) -> None:
        """A nearly right secret gives the right one away."""
        for secret in secrets:
            self._secrets.add([secret, *near_misses(secret).values()])

    def sentence(self, text: str | None) -> str | None:
        """Our own words stay, even if one of them is a password. They end where a quote begins."""
        if text is None or not (found := _QUOTED.search(text)):
            return text and escape(text)
        quoted = text[found.start() :]
        words = _ESCAPED_SPACE.sub(" ", quoted)
        return escape(text[: found.start()] + mask(quoted, secrets_in(words, self._secrets)))

    def packets(self, packets: Sequence[bytes] | None) -> str | None:
        if packets is None:
            return None
        return "\n".join(_abridged(self._lines(packets), _MOST_PACKETS)) or "nothing"

    def _lines(self, packets: Sequence[bytes]) -> list[str]:
        """A secret may begin in one packet and end in the next."""
        parts = [each[:_MOST_SEARCHED].decode(errors="surrogateescape") for each in packets]
        whole = "".join(parts)
        secrets = secrets_in(whole, self._secrets)
        lines, done = [], 0
        for packet, end in zip(packets, accumulate(map(len, parts)), strict=True):
            shown = mask(whole, secrets, end)
            data = (shown[done:] or MASK * bool(packet)).encode(errors="surrogateescape")
            lines.append(_quoted(data, len(packet)))
            done = len(shown)
        return lines

    def steps(self, transcript: Transcript) -> str:
        """What the clients did. They are numbered in the order in which they connected."""
        lines: list[str] = []
        sent: dict[int, list[bytes]] = {}
        mark = None
        events = []
        for event in transcript.events:
            mark = event.detail if event.kind is Kind.MARK else mark
            if mark != EXAMINATION and event.kind in (Kind.OPEN, Kind.CLIENT, Kind.CLIENT_CLOSE):
                events.append(event)
                sent.setdefault(event.connection, []).extend(filter(None, [event.data]))
        shown = {number: iter(self._lines(packets)) for number, packets in sent.items()}
        numbers = {connection: at for at, connection in enumerate(sent, 1)}
        for event in events:
            deed = "connects" if event.kind is Kind.OPEN else "leaves"
            if event.kind is Kind.CLIENT:
                deed = (
                    f"sends {next(shown[event.connection], 'nothing') if event.data else 'nothing'}"
                )
            lines.append(f"client {numbers[event.connection]} {deed}")
        return "\n".join(_abridged(_counted(lines), _MOST_STEPS))


def _tokens_in(transcript: Transcript) -> Iterator[str]:
    """Any long word may be the token, in a reply to a login that the table cannot read."""
    for exchange in transcript.exchanges:
        if token := getattr(exchange.reply, "token", None):
            yield token
        elif exchange.kind is m.Login and exchange.received and not exchange.was_refused:
            text = exchange.received.data[:_MOST_SEARCHED].decode(errors="replace")
            own_words = getattr(exchange.reply, "own_words", ())
            expects_token = abilities(transcript.dialect).issues_tokens
            yield from secrets_in(text, expects_token=expects_token, own_words=own_words)


def _quoted(data: bytes, size: int) -> str:
    if len(data) <= _MOST_CHARACTERS:
        return quote(data, most=4 * _MOST_CHARACTERS)
    return f"'{escape(data[: _MOST_CHARACTERS // 2].decode(errors='replace'))}…' ({size} bytes)"


def _counted(lines: list[str]) -> list[str]:
    runs = [(line, len(list(run))) for line, run in groupby(lines)]
    return [line if count == 1 else f"{line}, {count} times" for line, count in runs]


def _abridged(lines: list[str], most: int) -> list[str]:
    if len(lines) > most:
        head, tail = lines[: most // 2], lines[-(most - most // 2 - 1) :]
        return [*head, f"… and {len(lines) - len(head) - len(tail)} more", *tail]
    return lines
