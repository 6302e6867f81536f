"""Finding a side's framing: the first candidate by which each burst ends with a whole frame."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from attrs import frozen

from ..._protocol.basic_framings import Blocks, Delimiter, FixedSize, NoTerminator
from ..._protocol.framing import Broken, Framing
from ..._protocol.length import Length
from ..._protocol.masking import secrets_in
from ..._protocol.splitter import split
from .template import python

_STRAYS = re.compile(rb"(?<=\n)\0.*", re.DOTALL)
_PADDING = re.compile(rb"\0{3}| {3}")
_LAST_SIGNS = b"\0\r\x03\x04;#$!|*~"
_SMALLEST_FIXED_SIZE = 16
_LONGEST_HEADER = 300


@frozen
class Choice:
    framing: Framing
    source: str
    header: str = ""
    """The header that each row must spell, if there is one."""

    def frames(self, burst: bytes) -> list[bytes]:
        return [each for each in self._split(burst)[0] if each.strip()]

    def fits(self, burst: bytes) -> bool:
        frames, rest = self._split(burst)
        return not rest and bool(frames or not burst.strip())

    def _split(self, burst: bytes) -> tuple[list[bytes], bytes]:
        """There is no codec yet to read past stray bytes, so all that follows them is left out."""
        try:
            return split(self.framing, _STRAYS.sub(b"", burst) if self.framing.typed else burst)
        except Broken:
            return [], burst


def _choice(kind: type, *arguments: str | int, header: str = "", **options: str) -> Choice:
    words = [python(each) if isinstance(each, str) else str(each) for each in arguments]
    words += [f"{name}={python(value)}" for name, value in options.items() if value]
    return Choice(kind(*arguments, **options), f"{kind.__name__}({', '.join(words)})", header)


def find_framing(bursts: Sequence[bytes], *, of_the_server: bool) -> Choice:
    if not bursts:
        return _choice(Delimiter, "\n")
    newline = "\r\n" if any(b"\r\n" in each for each in bursts) else "\n"
    for candidate in _candidates(bursts, newline, of_the_server=of_the_server):
        if all(map(candidate.fits, bursts)):
            return candidate
    has_ends = any(each.endswith(b"\n") for each in bursts)
    return _choice(NoTerminator, ending=newline if has_ends else "")


def _candidates(bursts: Sequence[bytes], newline: str, *, of_the_server: bool) -> Iterator[Choice]:
    yield from _fixed_sizes(bursts)
    if any(each[0] < ord(" ") for each in bursts) or len(set(map(len, bursts))) > 1:
        yield from (_choice(Length, size) for size in (4, 2, 1))
    for burst in bursts[:3]:
        yield from _lengths(burst.decode("latin-1"))
    # A server may only add a blank line to each message. A client's server may wait for it.
    blocks = _choice(Blocks, newline)
    if not of_the_server or any(b"\n" in each for burst in bursts for each in blocks.frames(burst)):
        yield blocks
    yield _choice(Delimiter, newline)
    last = bursts[0][-1:]
    if last in _LAST_SIGNS and 2 * sum(last in each[:-1] for each in bursts) < len(bursts):
        yield _choice(Delimiter, last.decode())


def _fixed_sizes(bursts: Sequence[bytes]) -> Iterator[Choice]:
    size = Counter(map(len, bursts)).most_common(1)[0][0]
    alike = [each for each in bursts if len(each) == size]
    paddings = [_PADDING.findall(each)[-1:] for each in alike]
    if size >= _SMALLEST_FIXED_SIZE and all(paddings):
        padding = b"\0" if b"\0" in alike[0] else b" "
        endings = {each.rpartition(padding)[2] for each in alike}
        ending = endings.pop().decode("latin-1") if len(endings) == 1 else ""
        yield _choice(FixedSize, size, padding=padding.decode(), ending=ending)


def _lengths(message: str) -> Iterator[Choice]:
    """A number may be the length, if just so many bytes follow the header that it stands in."""
    endings = dict.fromkeys(
        each for each in ("", "\r\n", "\n", message[-1]) if message.endswith(each)
    )
    for digits in re.finditer(r"\d+", message[:_LONGEST_HEADER]):
        before = message[: digits.start()]
        if secrets_in(message[: digits.end()]):  # A header would spell it out.
            return
        for width in range(len(digits[0]), 0, -1):
            number, after = digits[0][:width], message[digits.start() + width :]
            for ending in endings:
                size = len(after) - len(ending) - int(number)
                if int(number) and 0 <= size < _LONGEST_HEADER:
                    has_a_width = number.startswith("0") or not size
                    length = f"{{length:0{width}}}" if has_a_width else "{length}"
                    yield from _headers(before, length, after[:size], ending)


def _headers(before: str, length: str, after: str, ending: str) -> Iterator[Choice]:
    """The header as it was seen, then with one word free, and then with all but its label free."""
    if re.search(r"\w", after) and not after.endswith(("\n\n", "\r\n\r\n")):
        return
    headers = [before + length + after]
    for word in re.finditer(r"[A-Za-z]\w*", before):
        headers.append(f"{before[: word.start()]}{{type}}{before[word.end() :]}{length}{after}")
    if label := re.search(r"[\w-]+[:=] ?$", before):
        end = re.search(r"\W*$", after)
        headers.append(f"{{...}}{label[0]}{length}{{...}}{end[0] if end else ''}")
    for header in headers:
        is_in_the_rows = header != headers[0]
        with suppress(ValueError):
            yield _choice(Length, header, header=header * is_in_the_rows, ending=ending)
