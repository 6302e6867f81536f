"""Small damage to a valid line, for ``vatp fuzz`` and the Hypothesis strategies alike."""

from __future__ import annotations

import re
from random import Random

_AWKWARD = [
    *(b"", b" ", b"  ", b"\t", b"\r", b"\x00", b":", b"|", b",", b";", b"=", b"-", b'"', b"\\"),
    *(b"%s%s%s%s%n", b"{0}{x}", b"\xff\xfe", b"\xc3", b"\xe9", "ñ€😀".encode(), b"\x1b[2J"),
    *(b"0", b"-1", b"nan", b"inf", b"1e999", b"4294967296", b"9" * 40, b"0000-13-32T25:61:61Z"),
]
# Just over the sizes that buffers tend to have.
_LENGTHS = [33, 65, 129, 257, 513, 1025, 2049, 4097, 8193]
_WORD = re.compile(rb"[A-Za-z0-9_.]+")


def mutate(line: bytes, random: Random) -> bytes:
    """The line, which has no delimiter, with one thing changed."""
    spans = [word.span() for word in _WORD.finditer(line)] or [(0, 0)]
    start, end = random.choice(spans)
    anywhere = random.randint(0, len(line))
    match random.randrange(9):
        case 0:
            return line[:start] + random.choice(_AWKWARD) + line[end:]
        case 1:
            return line[:anywhere] + random.choice(_AWKWARD) + line[anywhere:]
        case 2:
            return line[: random.choice([start, end, anywhere])]
        case 3:
            return line[:anywhere] + line[anywhere + 1 :]
        case 4:
            return line[:anywhere] + bytes([random.randrange(256)]) + line[anywhere + 1 :]
        case 5:
            return line[:start] + line[start:end].swapcase() + line[end:]
        case 6:
            return line[:start] + random.choice([b"A", b"9"]) * random.choice(_LENGTHS) + line[end:]
        case 7:
            return line + random.choice(_AWKWARD)
    return line + line[max(0, start - 1) :] * random.choice([1, 2, 50])
