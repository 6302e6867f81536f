"""From the lines of a stream, a transcript or a log to the text that went over the wire."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from ..._protocol.decoder import LONGEST_REPLY, read_alone
from ..._protocol.interfaces import IDialect
from ..history.fit import Fit, fit
from . import wrappers
from .hints import lacks_values, may_be_cut
from .lines import Line
from .prefixes import Prefixes, address_in
from .remarks import Remarks

NO_MESSAGE = "a line of the log that holds no message"

_MOST_BEGUN = 1000
_NEWLINE = re.compile(rb"\r?\n")


class Log:
    def __init__(self, dialect: IDialect, sample: Sequence[Line], remarks: Remarks) -> None:
        self._dialect = dialect
        self._remarks = remarks
        texts = [
            text for line in sample for text in wrappers.texts_in_json(line.text)[:1] or [line.text]
        ]
        packets = [found[1] for found in map(self._literal, texts) if found]
        self._packets_have_ends = any(map(_NEWLINE.search, packets))
        self._has_wrappers = bool(packets) or any(map(wrappers.audited, texts))
        self._prefixes = Prefixes(dialect, [each.strip() for each in texts if each.strip()])
        self._begun: dict[tuple[bytes, bytes], Line] = {}

    def read(self, lines: Iterable[Line]) -> Iterator[Line]:
        yield from self._joined(each for line in lines for each in self._unwrapped(line))
        yield from self._begun.values()

    def _unwrapped(self, line: Line) -> Iterator[Line]:
        if b"\xc2\xa0" in line.text and fit(self._dialect, line.text) < Fit.GOOD:
            self._remarks.once("reading no-break spaces as spaces")
            line = line._replace(text=line.text.replace(b"\xc2\xa0", b" "))
        texts = wrappers.texts_in_json(line.text)
        if inner := texts and fit(self._dialect, line.text) < Fit.VAGUE and self._traffic(texts):
            self._skipping()
            for text in inner.splitlines():
                yield from self._unwrapped(line._replace(text=text))
        elif audited := wrappers.audited(line.text):
            self._skipping()
            yield line._replace(text=audited.text, address=audited.address, audited=audited)
        elif literal := self._literal(line.text):
            self._skipping()
            yield from self._lines_in_a_packet(line, *literal)
        elif line.text.endswith(b"\\n") and fit(self._dialect, line.text) < Fit.VAGUE:
            for text in filter(
                None, re.split(rb"(?:\\r)?\\n", line.text)
            ):  # The logger spells line ends.
                yield from self._unwrapped(line._replace(text=text))
        else:
            prefix, text = self._prefixes.cut(line.text)
            if prefix:
                self._skipping()
            in_a_log = bool(prefix) or self._has_wrappers or self._prefixes.are_there
            may_be_a_remark = in_a_log or line.text.startswith(b"[")
            yield line._replace(text=text, address=address_in(prefix), is_logged=may_be_a_remark)
            if prefix and not text:
                self._remarks.note(line.number, NO_MESSAGE)

    def _skipping(self) -> None:
        self._remarks.once("skipping the prefix of each line of the log")

    def _traffic(self, texts: list[bytes]) -> bytes | None:
        for text in texts:
            first = text.strip().partition(b"\n")[0]
            is_wrapped = wrappers.audited(first) or self._literal(first)
            if is_wrapped or fit(self._dialect, self._prefixes.cut(first).rest) >= Fit.FAULTY:
                return text
        return None

    def _literal(self, text: bytes) -> tuple[bytes, bytes] | None:
        found = wrappers.literal(text)
        return (
            found
            if found and (len(found[0]) == 1 or fit(self._dialect, text) < Fit.VAGUE)
            else None
        )

    def _lines_in_a_packet(self, line: Line, prefix: bytes, packet: bytes) -> Iterator[Line]:
        """A line that a packet does not end goes on in the next with a like prefix."""
        line = line._replace(address=address_in(prefix))
        key = line.address, b"".join(re.findall(rb"[A-Za-z<>]{2,}|[<>]", prefix)[:1])
        begun = self._begun.pop(key, None)
        *whole, rest = _NEWLINE.split((begun.text if begun else b"") + packet)
        yield from (line._replace(text=each) for each in whole)
        has_room = len(rest) <= LONGEST_REPLY and len(self._begun) < _MOST_BEGUN
        if rest and self._packets_have_ends and has_room:
            self._begun[key] = line._replace(text=rest, ended=False)
        elif rest:
            yield line._replace(text=rest, is_logged=True)

    def _joined(self, lines: Iterable[Line]) -> Iterator[Line]:
        """A program that logs each packet may log a line in two pieces. The first waits here."""
        held: Line | None = None
        for line in lines:
            if held and (whole := self._continued(held, line)):
                held = None
                places = f"it seems to be the rest of line {whole.number}"
                if fit(self._dialect, whole.text) is Fit.EXACT:
                    self._remarks.note(line.number, f"{places}, so they are read as one")
                    yield whole
                else:
                    self._remarks.error(line.number, f"{places}, so both are left out")
                continue
            if (
                held
                and self._is_short(held)
                and line.text
                and fit(self._dialect, line.text) is Fit.NONE
            ):
                self._remarks.note(held.number, "it lacks values, so it may be cut short")
                yield line  # Its rest may still come.
                continue
            if held:
                yield held
            held = line if self._may_go_on(line) else None
            if not held:
                yield line
        if held:
            yield held

    def _is_short(self, line: Line) -> bool:
        return lacks_values(self._dialect, read_alone(self._dialect, "server", line.text))

    def _may_go_on(self, line: Line) -> bool:
        if line.audited or not line.text:
            return False
        if not line.is_logged:  # A live stream must not wait for its next line.
            return self._is_short(line)
        is_bad = fit(self._dialect, line.text) < Fit.VAGUE
        return is_bad or may_be_cut(self._dialect, line.text, "server")

    def _continued(self, first: Line, second: Line) -> Line | None:
        """The two as one line, if that is a better message than the first alone."""
        dialect, own = self._dialect, fit(self._dialect, first.text)
        if first.address != second.address or fit(dialect, second.text) >= Fit.VAGUE:
            return None
        before = read_alone(dialect, "server", first.text)
        is_complete = own is Fit.EXACT and not lacks_values(dialect, before)
        for text in (first.text + second.text, first.text + b" " + second.text):
            is_better = fit(dialect, text) >= (Fit.EXACT if is_complete else Fit.GOOD)
            if is_better and (before is None or read_alone(dialect, "server", text) != before):
                return first._replace(text=text, ended=second.ended)
        return None
