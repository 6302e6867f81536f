"""Cutting and joining a stream's packets, as TCP may. The bytes and their order stay."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from random import Random

from twisted.internet.interfaces import IReactorTime

from .timing import Timer

GAP = 0.02
"""So many seconds pass between two pieces, so that they arrive as two packets."""
HOLD = 1.2
"""The longest that a message waits for something to share its packet with."""
MOST_DEEDS = 3
"""So many of the last deeds may explain why a client failed."""

_JUST_BEFORE = 2.0
_MOST_QUEUED = 8
_INSIDE_A_CHARACTER = re.compile(rb"[\x80-\xbf]")


class Roughener:
    """It writes by ``write``, and says what it does by ``tell``, with none of the bytes."""

    def __init__(
        self,
        clock: IReactorTime,
        random: Random,
        write: Callable[[bytes], object],
        tell: Callable[[str], object],
        *,
        cuts: bool,
    ) -> None:
        self._random = random
        self._write = write
        self._tell = tell
        self._cuts = cuts
        self._pieces: deque[bytes] = deque()
        self._held = b""
        self._next_piece = Timer(clock)
        self._hold = Timer(clock)

    def send(self, data: bytes, *, may_wait: bool = False) -> None:
        """With ``may_wait``, its end is sometimes held back, and goes with the next message."""
        if may_wait and not self._held and self._random.random() <= 1 / 3:
            *pieces, self._held = self._cut(data)
            self._queue(pieces)
            self._hold.set(HOLD, self.send, b"")
            return
        self._hold.cancel()
        first, *others = self._cut(data)
        held, self._held = self._held, b""
        if held and data:
            self._tell("joined two messages in one packet")
        self._queue([held + first, *others])

    def _cut(self, data: bytes) -> list[bytes]:
        """Cut the data into pieces. If a character has several bytes, one cut is inside it."""
        if not self._cuts or len(data) < 2:
            return [data]
        places = {self._random.randrange(1, len(data)) for _ in range(self._random.randint(0, 2))}
        if inside := _INSIDE_A_CHARACTER.search(data, 1):
            places.add(inside.start())
        pieces = [data[start:end] for start, end in pairwise([0, *sorted(places), len(data)])]
        if places:
            sizes = " + ".join(str(len(each)) for each in pieces)
            self._tell(f"cut a message into {sizes} bytes" + ", inside a character" * bool(inside))
        return pieces

    def _queue(self, pieces: list[bytes]) -> None:
        self._pieces.extend(pieces)
        # A busy client gets all the pieces at once, which is awkward too.
        if len(self._pieces) > _MOST_QUEUED:
            self._send_all()
        elif not self._next_piece.running:
            self._send_one()

    def _send_one(self) -> None:
        if self._pieces:
            self._next_piece.set(GAP, self._send_one)
            self._write(self._pieces.popleft())

    def _send_all(self) -> None:
        data = b"".join(self._pieces)
        self._pieces.clear()
        if data:
            self._write(data)

    def stop(self) -> None:
        self._next_piece.cancel()
        self._hold.cancel()

    def flush(self) -> None:
        """Send all that waits, and stop."""
        self.stop()
        self._pieces.append(self._held)
        self._held = b""
        self._send_all()


def just_before(deeds: Iterable[tuple[float, str]], now: float) -> str:
    """What was done in the last moments, in words. Each deed comes with its time."""
    recent = [(now - time, deed) for time, deed in deeds if now - time <= _JUST_BEFORE]
    words = "; ".join(f"{deed} ({seconds:.2f} s before)" for seconds, deed in recent[-MOST_DEEDS:])
    return words and f"--rough had {words}"
