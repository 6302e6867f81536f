"""A recording as text: each request with its reply, and what the server said unasked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, takewhile
from math import inf

from attrs import Factory, define

from ..._protocol import messages as m
from ..._protocol.interfaces import SENDERS, Sender
from ..history.events import Closed, ConnectionEvent, Packet
from . import vocabulary
from .framings import Choice, find_framing
from .packets import reassembled
from .readings import looks_like_a_reading, outline
from .secrets import Frame, StandIns
from .template import NUMBER, find_words, meaning

_ESCAPED_LETTER = re.compile(r"(?<!\\)\\u(00[a-fA-F][0-9a-fA-F])")
_ONE_BURST = 0.1
_TIME_TO_REPLY = 1.0
_SOON = 0.2
_LONGEST_MESSAGE = 4000


@define(eq=False)
class Heard:
    connection: int
    time: float
    text: str


@define(eq=False)
class Asked(Heard):
    reply: str | None = None


@define
class _Burst:
    """Packets of one side that came close together. A message is seldom cut between two."""

    connection: int
    side: Sender
    time: float
    packets: list[bytes]
    delay: float
    """The seconds since the client last sent something."""
    is_first: bool
    """Whether it is the first since a request, as a reply is."""
    groups: list[list[str]] = Factory(list)
    """Its frames, in a list for each run of packets that ends with a whole one."""

    @property
    def frames(self) -> list[str]:
        return [frame for group in self.groups for frame in group]


class Dialogue:
    """Its texts have a stand-in for each secret."""

    def __init__(
        self, events: Sequence[ConnectionEvent], user: str | None, password: str | None
    ) -> None:
        self.exchanges: list[Asked] = []
        self.greetings: list[Heard] = []
        self.readings: list[Heard] = []
        """Those that came unasked."""
        self.unasked: list[Heard] = []
        self.framings: dict[Sender, Choice] = {}
        closes = [each for each in reversed(events) if isinstance(each, Closed)]
        self.closed_by = {each.connection: each.sender for each in closes}
        bursts = _bursts(reassembled(events))
        for side in SENDERS:
            own = [each for each in bursts if each.side == side]
            data = [b"".join(each.packets) for each in own]
            choice = self.framings[side] = find_framing(data, of_the_server=side == "server")
            for burst in own:
                burst.groups = _groups(choice, burst.packets)
        frames = [Frame(e.time, e.side, text) for e in bursts for text in e.frames]
        self.stand_ins = hiding = StandIns(frames, user, password)
        for burst in bursts:
            burst.groups = [[hiding.hide(e, burst.side) for e in group] for group in burst.groups]
        self._outlines = _outlines_of_readings(bursts)
        self._news = {
            outline(each.frames[0]) for each in bursts if each.frames and not each.is_first
        }
        self._news -= {outline(each.frames[0]) for each in bursts if each.frames and each.is_first}
        self._pending: dict[int, list[Asked]] = {}
        self._has_spoken: set[int] = set()
        for burst in bursts:
            (self._add_requests if burst.side == "client" else self._add_replies)(burst)

    def _add_requests(self, burst: _Burst) -> None:
        pending = self._pending.setdefault(burst.connection, [])
        pending[:] = [each for each in pending if burst.time - each.time < _SOON]
        exchanges = [Asked(burst.connection, burst.time, each) for each in burst.frames]
        pending += exchanges
        self.exchanges += exchanges

    def _add_replies(self, burst: _Burst) -> None:
        pending = self._pending.setdefault(burst.connection, [])
        frames: list[str] = []

        def said(lines: Sequence[str]) -> Heard:
            return Heard(burst.connection, burst.time, "\n".join(lines))

        for frame in self._with_whole_readings(burst):
            is_polled = pending and meaning(vocabulary.REQUESTS, pending[0].text) is m.Poll
            if outline(frame) in self._outlines and not (is_polled and not frames):
                self.readings.append(said([frame]))
            elif is_polled and not frames and looks_like_a_reading(frame):
                pending.pop(0).reply = frame
            else:
                frames.append(frame)
        if frames and burst.connection not in self._has_spoken:
            self._has_spoken.add(burst.connection)
            count = self._lines_of_a_greeting(frames, pending)
            self.greetings += [said(frames[:count])] if count else []
            del frames[:count]
        while frames and pending:
            # What comes unasked at other times is no part of a reply either.
            own = takewhile(lambda each: outline(each) not in self._news, frames[1:])
            count = 1 if len(pending) > 1 else 1 + len([*own])
            pending.pop(0).reply = "\n".join(frames[:count])
            del frames[:count]
        self.unasked += [said(frames)] if frames else []

    def _with_whole_readings(self, burst: _Burst) -> Iterator[str]:
        """Its frames, where those of a reading of several lines are one."""
        is_one = outline("\n".join(burst.frames)) in self._outlines
        for group in [burst.frames] if is_one else burst.groups:
            whole = "\n".join(group)
            yield from [whole] if outline(whole) in self._outlines else group

    def _lines_of_a_greeting(self, frames: list[str], pending: list[Asked]) -> int:
        """A quick client sends its first request before the greeting has come."""
        if not pending:
            return len(frames)
        for known in self.greetings:
            lines = known.text.split("\n")
            if outline(lines[0]) == outline(frames[0]):
                return len(lines)
        has_more = len(frames) > len(pending) and find_words(vocabulary.GREETING, frames[0])
        return len(frames) - len(pending) if has_more else 0


def _bursts(events: Iterable[ConnectionEvent]) -> list[_Burst]:
    """What the server sends after another client has acted may be news of that."""
    bursts: list[_Burst] = []
    last: dict[int, tuple[_Burst, float]] = {}
    asked: dict[int, float] = {}
    last_act = -inf
    for event in events:
        number = event.connection
        burst, time = last.get(number, (None, 0))
        if isinstance(event, Packet):
            is_cut = burst and not burst.packets[-1].endswith(b"\n")
            is_news = event.sender == "server" and last_act > time and not is_cut
            if (
                not burst
                or burst.side != event.sender
                or event.time - time >= _ONE_BURST
                or is_news
            ):
                delay = event.time - asked.get(number, -inf)
                is_first = not (burst and burst.side == event.sender == "server")
                bursts.append(
                    burst := _Burst(number, event.sender, event.time, [], delay, is_first)
                )
            burst.packets.append(event.data)
            last[number] = burst, event.time
            asked |= {number: event.time} if event.sender == "client" else {}
        last_act = last_act if getattr(event, "sender", None) == "server" else event.time
    return bursts


def _groups(choice: Choice, packets: list[bytes]) -> list[list[str]]:
    groups, data = [], b""
    for number, packet in enumerate(packets, 1):
        data += packet
        if choice.fits(data) or number == len(packets):
            groups.append([_text(choice, each) for each in choice.frames(data)])
            data = b""
    return groups


def _text(choice: Choice, frame: bytes) -> str:
    text = frame[:_LONGEST_MESSAGE].decode(errors="replace")
    if text.endswith("}"):  # A row in JSON reads a letter and its escape alike.
        text = _ESCAPED_LETTER.sub(lambda each: chr(int(each[1], 16)), text)
    return text.replace("\r\n", "\n").strip("\r\n") if choice.framing.typed else text


def _outlines_of_readings(bursts: Sequence[_Burst]) -> set[str]:
    """A reading comes unasked. It has the words of one, or it has numbers and comes again."""
    server = [each for each in bursts if each.side == "server"]
    unasked = [each.frames for each in server if each.delay > _TIME_TO_REPLY]
    # At a short interval, no reading comes long after a request. But most follow another one.
    unasked += [each.frames[1:] for each in server]
    unasked += [b.frames for a, b in pairwise(bursts) if a.side == b.side == "server"]
    texts = []
    for frames in unasked:
        own = [each for each in frames if looks_like_a_reading(each)]
        texts += own or ["\n".join(frames)]
    counts = Counter(outline(each) for each in texts if len(re.findall(NUMBER, each)) > 1)
    plain = {outline(each) for each in texts if looks_like_a_reading(each)}
    return plain or {shape for shape, count in counts.most_common(1) if count > 1}
