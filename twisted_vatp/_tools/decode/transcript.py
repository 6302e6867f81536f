"""Turning a capture's frames into messages, and saying what became of every one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..._client.reader import LONGEST_REPLY
from ..._protocol.abilities import reading_start
from ..._protocol.errors import ProtocolError
from ..._protocol.framing import split
from ..._protocol.interfaces import ICodec, IDialect, Sender, framing_of, reader_of
from ..._protocol.masking import Secrets
from ..._protocol.messages import Message, Telemetry, UserList
from ...tables import Dialect
from . import judge
from .judge import Fit, fit
from .lines import Line
from .log import NO_MESSAGE
from .remarks import Remarks
from .wrappers import Audited

_MOST_CONNECTIONS = 10_000


class Said(NamedTuple):
    sender: Sender
    message: Message


class Transcript:
    """Reads what ``senders`` said. A log's connections each have their own codec."""

    def __init__(self, dialect: IDialect, senders: Sequence[Sender], remarks: Remarks) -> None:
        self._dialect = dialect
        self._senders = senders
        self._remarks = remarks
        self._codecs: dict[tuple[Sender, bytes], ICodec] = {}
        self._secrets = Secrets()
        self._reading_start = reading_start(dialect)
        self._place = 0
        self._last_sender = senders[0]

    def read_line(self, line: Line) -> Iterator[Said]:
        self._place = line.number
        if line.audited:
            yield from self._read_audited(line.audited)
            return
        *frames, last = self._frames(line.text)
        for frame in frames + [last] * (line.ended or not self._is_cut(last)):
            yield from self.read_frame(
                line.number, frame, address=line.address, is_logged=line.is_logged
            )

    def _frames(self, text: bytes) -> list[bytes]:
        for sender in self._senders:
            if not (framing := framing_of(self._dialect, sender)).has_an_end:
                frames, _ = split(framing, text)
                if any(fit(self._dialect, frame, [sender]) for frame in frames):
                    return frames
        return [text]

    def _read_audited(self, line: Audited) -> Iterator[Said]:
        if line.sender is None:
            self._remarks.note(self._place, NO_MESSAGE)
            return
        framing, text = framing_of(self._dialect, line.sender), line.text
        whole = b"RESP|" + text  # the log's own [RESP] may stand for it
        if fit(self._dialect, whole, [line.sender]) > max(
            Fit.FAULTY, fit(self._dialect, text, [line.sender])
        ):
            text = whole
        frames = [text] if framing.holds_lines else text.splitlines()
        if not framing.typed:
            with suppress(ProtocolError):
                frames = split(framing, text)[0] or frames
        for frame in frames:
            sender = line.sender if line.sender in self._senders else None
            yield from self.read_frame(self._place, frame, sender, line.address)

    def _is_cut(self, frame: bytes) -> bool:
        """Say so if a line with no end may have lost something; return whether it surely has."""
        sender = self._sender_of(frame)
        message = judge.alone(self._dialect, frame, sender)
        if isinstance(message, Telemetry) and message.timestamp and message.timestamp.year < 2000:
            why = f"it has no end, and its time is in {message.timestamp.year}"
            self._remarks.error(self._place, f"it is cut short: {why}")
            return True
        if judge.may_be_cut(self._dialect, frame, sender):
            self._remarks.note(self._place, "it has no end, so it may be cut short")
        return False

    def read_frame(
        self,
        place: int,
        frame: bytes,
        sender: Sender | None = None,
        address: bytes = b"",
        *,
        is_logged: bool = False,
    ) -> Iterator[Said]:
        self._place = place
        sender = self._last_sender = sender or self._sender_of(frame)
        if len(self._codecs) > _MOST_CONNECTIONS:
            yield from self.finish()
        if (codec := self._codecs.get((sender, address))) is None:
            codec = self._codecs[sender, address] = reader_of(self._dialect, sender)
        framing = framing_of(self._dialect, sender)
        limit = LONGEST_REPLY if sender == "server" else self._dialect.max_line_length
        try:
            if len(frame) + len(framing.delimiter or b"") > limit:
                raise ProtocolError(f"the line is over {limit} bytes long")
            message = codec.decode(frame)
        except ProtocolError as error:
            if is_logged and fit(self._dialect, frame) is Fit.NONE:
                self._remarks.note(place, NO_MESSAGE)
            else:
                hint = judge.hint(self._dialect, frame, self._senders)
                self._remarks.error(place, hint or self._secrets.explain(sender, frame, error))
            return
        if message is None:
            self._mention_if_ignored(frame, sender)
            return
        if isinstance(message, Telemetry) and message.timestamp and message.timestamp.year < 2000:
            self._remarks.note(
                place, f"its time is in {message.timestamp.year}; is that the right unit?"
            )
        if self._ends_in_a_reading(frame):
            self._remarks.error(place, "a reading follows it, with no line end between them")
        if not isinstance(message, Telemetry | UserList):
            # A new reply ends one that has no end marker. One that is cut short is named later.
            with suppress(ProtocolError):
                yield from _unfinished(sender, codec)
        yield Said(sender, self._secrets.hide(message))

    def _ends_in_a_reading(self, frame: bytes) -> bool:
        """A row that takes any text would swallow it."""
        at = frame.find(self._reading_start, 1) if self._reading_start else -1
        return at > 0 and isinstance(judge.alone(self._dialect, frame[at:], "server"), Telemetry)

    def _sender_of(self, frame: bytes) -> Sender:
        """A line that is nothing on its own may go on with the last sender's message."""
        if len(self._senders) == 1:
            return self._senders[0]
        fits = {sender: fit(self._dialect, frame, [sender]) for sender in self._senders}
        best = [sender for sender in fits if fits[sender] == max(fits.values())]
        return best[0] if len(best) == 1 or fits[best[0]] >= Fit.VAGUE else self._last_sender

    def _mention_if_ignored(self, frame: bytes, sender: Sender) -> None:
        """Only a table tells a line that it ignores from one that it keeps for later."""
        blank = not frame.strip(b" \t\r\n\0")
        if (
            not blank
            and isinstance(self._dialect, Dialect)
            and fit(self._dialect, frame, [sender]) is Fit.IGNORED
        ):
            if hint := judge.hint(self._dialect, frame, self._senders):
                self._remarks.error(self._place, hint)
            else:
                self._remarks.note(
                    self._place, f"{self._dialect.name} passes over this type of message"
                )

    def finish(self) -> Iterator[Said]:
        """The messages that were begun and have no end marker."""
        codecs, self._codecs = self._codecs, {}
        for (sender, _), codec in codecs.items():
            try:
                yield from _unfinished(sender, codec)
            except ProtocolError as error:
                self._remarks.error(self._place, error)


def _unfinished(sender: Sender, codec: ICodec) -> Iterator[Said]:
    if (message := codec.flush()) is not None:
        yield Said(sender, message)
