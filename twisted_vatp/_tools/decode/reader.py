"""Turning a capture's frames into messages, and saying what became of every one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..._protocol.abilities import abilities
from ..._protocol.decoder import Decoded, Decoder, limit_of, read_alone
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, Sender, framing_of
from ..._protocol.masking import Secrets
from ..._protocol.messages import Message, Telemetry
from ..._protocol.splitter import split
from ...tables import Dialect
from ..history.fit import Fit, fit
from . import hints
from .lines import Line
from .log import NO_MESSAGE
from .remarks import Remarks
from .wrappers import Audited

_MOST_CONNECTIONS = 10_000
_MOST_SECRETS = 100


class Said(NamedTuple):
    sender: Sender
    message: Message


class CaptureReader:
    """Reads what ``senders`` said. A log's connections each have their own Decoder."""

    def __init__(self, dialect: IDialect, senders: Sequence[Sender], remarks: Remarks) -> None:
        self._dialect = dialect
        self._senders = senders
        self._remarks = remarks
        self._decoders: dict[tuple[Sender, bytes], Decoder] = {}
        self._secrets = Secrets(most=_MOST_SECRETS)
        self._reading_start = abilities(dialect).reading_start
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
        message = read_alone(self._dialect, sender, frame)
        if isinstance(message, Telemetry) and message.timestamp and message.timestamp.year < 2000:
            why = f"it has no end, and its time is in {message.timestamp.year}"
            self._remarks.error(self._place, f"it is cut short: {why}")
            return True
        if hints.may_be_cut(self._dialect, frame, sender):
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
        if len(self._decoders) > _MOST_CONNECTIONS:
            yield from self.finish()
        if (decoder := self._decoders.get((sender, address))) is None:
            decoder = self._decoders[sender, address] = Decoder(self._dialect, sender)
        limit = limit_of(self._dialect, sender)
        if len(frame) + len(decoder.splitter.framing.delimiter or b"") > limit:
            error = ProtocolError(f"the line is over {limit} bytes long")
            self._bad_line(frame, sender, error, is_logged=is_logged)
            return
        decoded = decoder.decode(frame)
        if decoder.strays:
            self._remarks.note(place, f"skipping {len(decoder.strays)} stray bytes before it")
        if not decoded:
            self._mention_if_ignored(frame, sender)
        elif isinstance(decoded[0], ProtocolError):
            self._bad_line(frame, sender, decoded[0], is_logged=is_logged)
        else:
            if self._ends_in_a_reading(frame[len(decoder.strays) :].lstrip(b"\0")):
                self._remarks.error(place, "a reading follows it, with no line end between them")
            yield from self._said(sender, decoded)

    def _bad_line(
        self, frame: bytes, sender: Sender, error: ProtocolError, *, is_logged: bool
    ) -> None:
        if is_logged and fit(self._dialect, frame) is Fit.NONE:
            self._remarks.note(self._place, NO_MESSAGE)
        else:
            error.line = frame
            hint = hints.hint(self._dialect, frame, self._senders)
            self._remarks.error(self._place, hint or self._secrets.explain(sender, error))

    def _said(self, sender: Sender, decoded: list[Decoded]) -> Iterator[Said]:
        for message in decoded:
            if isinstance(message, ProtocolError):
                self._remarks.error(self._place, message)
                continue
            if isinstance(message, Telemetry) and (time := message.timestamp) and time.year < 2000:
                self._remarks.note(
                    self._place, f"its time is in {time.year}; is that the right unit?"
                )
            self._secrets.note(message)
            yield Said(sender, self._secrets.hide(message))

    def _ends_in_a_reading(self, frame: bytes) -> bool:
        """A row that takes any text would swallow it."""
        at = frame.find(self._reading_start, 1) if self._reading_start else -1
        return at > 0 and isinstance(read_alone(self._dialect, "server", frame[at:]), Telemetry)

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
            if hint := hints.hint(self._dialect, frame, self._senders):
                self._remarks.error(self._place, hint)
            else:
                self._remarks.note(
                    self._place, f"{self._dialect.name} passes over this type of message"
                )

    def finish(self) -> Iterator[Said]:
        """The messages that were begun and have no end marker."""
        decoders, self._decoders = self._decoders, {}
        for (sender, _), decoder in decoders.items():
            yield from self._said(sender, decoder.finish_message(final=True))
