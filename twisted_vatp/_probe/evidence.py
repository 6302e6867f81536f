"""Showing what was sent and received, with no password and no token in it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby

from .._history.events import EXAMINATION, Kind
from .._history.transcript import Transcript
from .._judges.senders import near_misses
from .._support.text import MASK, escape, quote
from .._wire import messages as m
from .._wire.abilities import issues_tokens
from .._wire.masking import mask, secrets_in
from .player import Player

_MOST_PACKETS = 6
_MOST_STEPS = 12
_MOST_CHARACTERS = 200
_MOST_SEARCHED = 2000
_ESCAPED_SPACE = re.compile(r"\\[nrt]")
_QUOTED = re.compile(r"['\"]|output: ")


class Evidence:
    def __init__(self, lives: Sequence[Player]) -> None:
        self._secrets: set[str] = set()
        for player in lives:
            accounts = player.settings.accounts
            self._note([each.password for each in (accounts.admin, accounts.observer) if each])
            self.note_tokens(player.transcript)

    def note_tokens(self, transcript: Transcript) -> None:
        self._note(_tokens_in(transcript))

    def _note(self, secrets: Sequence[str] | Iterator[str]) -> None:
        """A nearly right secret gives the right one away."""
        for secret in secrets:
            self._secrets |= {secret, *filter(None, near_misses(secret).values())}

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
            yield from secrets_in(text, expects_token=issues_tokens(transcript.dialect))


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
