"""From a file's bytes to its messages, in whichever way the dialect frames them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from ..._protocol.basic_framings import NEWLINES
from ..._protocol.decoder import Decoder
from ..._protocol.errors import BadFile
from ..._protocol.framing import Broken, Cut
from ..._protocol.interfaces import IDialect, Sender, framing_of
from ..._protocol.splitter import Splitter
from ..._support.text import as_utf8
from ..history.fit import Fit, fit
from . import wrappers
from .lines import Line, cleaned, split_lines
from .log import NO_MESSAGE, Log
from .reader import CaptureReader, Said
from .remarks import Remarks

_SAMPLE = 300
_PCAP = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d")
_PCAPNG = b"\n\r\r\n", (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d")


def read_capture(
    dialect: IDialect, senders: Sequence[Sender], chunks: Iterator[bytes], remarks: Remarks
) -> Iterator[Said]:
    """Raises BadFile for a file of packets."""
    head = next(chunks, b"")
    if head.startswith(_PCAP) or (head.startswith(_PCAPNG[0]) and head[8:12] in _PCAPNG[1]):
        raise BadFile(
            "that is a pcap file; vatp record needs none. To read each of its streams: "
            "for n in $(tshark -r FILE -T fields -e tcp.stream | sort -nu); "
            "do tshark -r FILE -q -z follow,tcp,ascii,$n; done "
            f"| vatp decode --dialect={dialect.name} --from=both"
        )
    framings = [framing_of(dialect, sender) for sender in senders]
    whole: Iterator[bytes] = chain([head], chunks)
    if all(framing.typed for framing in framings):  # a binary length would look like UTF-16
        whole = as_utf8(whole)
    head = next(whole, b"")
    whole = chain([head], whole)
    reader = CaptureReader(dialect, senders, remarks)
    separators = {framing.separator if framing.holds_lines else b"\n" for framing in framings}
    separator = separators.pop() if len(separators) == 1 else None
    first_lines = head.splitlines()[:30]
    if any(map(wrappers.audited, first_lines)):
        separator = b"\n"
    elif separator not in NEWLINES and first_lines and all(map(wrappers.literal, first_lines[:2])):
        whole = _packets(split_lines(whole, b"\n"), remarks)
        head = b""
    if separator:
        sample = cleaned(split_lines([head], separator), Remarks(lambda text: None))
        log = Log(dialect, list(islice(sample, _SAMPLE)), remarks)
        for line in log.read(cleaned(split_lines(whole, separator), remarks)):
            yield from reader.read_line(line)
    else:
        remarks.unit = "message"
        for number, sender, frame in _frames(dialect, senders, whole, remarks):
            yield from reader.read_frame(number, frame, sender)
    yield from reader.finish()


def _packets(lines: Iterable[Line], remarks: Remarks) -> Iterator[bytes]:
    """The stream whose packets a Python program has printed."""
    for line in lines:
        if found := wrappers.literal(line.text):
            yield found[1]
        elif line.text.strip():
            remarks.note(line.number, NO_MESSAGE)


def _frames(
    dialect: IDialect, senders: Sequence[Sender], chunks: Iterable[bytes], remarks: Remarks
) -> Iterator[tuple[int, Sender, bytes]]:
    splitters = {sender: Decoder(dialect, sender).splitter for sender in senders}
    number = 0
    try:
        for chunk in chain(chunks, [None]):
            for splitter in splitters.values():
                splitter.feed(chunk or b"")
            while found := _next(dialect, splitters, last=chunk is None):
                sender, (frame, end) = found
                left = splitters[sender].waiting - end
                for splitter in splitters.values():
                    splitter.drop(max(0, splitter.waiting - left))
                if frame is not None:
                    yield (number := number + 1), sender, frame
        if splitters[senders[0]].rest.strip():
            raise Broken("the capture ends in the middle of it")
    except Broken as error:
        remarks.error(number + 1, f"{error}; nothing after it can be read")


def _next(
    dialect: IDialect, splitters: dict[Sender, Splitter], *, last: bool
) -> tuple[Sender, Cut] | None:
    """The next frame, by the framing of whichever side can read it best."""
    found: list[tuple[Fit, Sender, Cut]] = []
    errors = []
    for sender, splitter in splitters.items():
        try:
            if cut := splitter.peek(last=last):
                how_well = Fit.EXACT if cut[0] is None else fit(dialect, cut[0], [sender])
                found.append((how_well, sender, cut))
        except Broken as error:
            errors.append(error)
    if len(errors) == len(splitters):
        raise errors[0]
    best = max(found, key=lambda each: each[0], default=None)
    all_have_spoken = last or len(found) + len(errors) == len(splitters)
    return best[1:] if best and (all_have_spoken or best[0] >= Fit.VAGUE) else None
