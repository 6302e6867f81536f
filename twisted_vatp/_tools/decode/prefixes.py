"""Where the message begins in a line of a log.

Loggers differ, but the lines of one log are alike. So a message that cannot be mistaken, such as a
reading, shows the shape of the log's prefixes. Any other is looked for only behind such a prefix.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._protocol.decoder import read_alone
from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Telemetry
from ..history.fit import Fit, fit

_LONGEST_PREFIX = 300
_LONGEST_LINE = 256 * 1024  # Each cut is a copy of the line.
_PIECE = re.compile(
    rb"(?:\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\([^()]*\)|(?:[^\s:|>\]'\",]|,(?![A-Za-z]))*)[\s:|>\]'\",]*"
)
_WORD = re.compile(rb"[\w\x80-\xff]+")
_ENDS_IN_A_WORD = re.compile(rb"(?<![\w\x80-\xff])[A-Za-z\x80-\xff]+\s+$")
_LEVEL = rb"(?:DEBUG|INFO|WARN(?:ING)?|ERROR|CRITICAL|FATAL|SEVERE)\b"
_PYTHONS_PREFIX = re.compile(_LEVEL + rb":(?=[^:]*[a-z])[\w.-]+:")
_SAYS_WHOSE = re.compile(rb"[A-Za-z]{2}|[<>]")
_DIRECTION = re.compile(rb"[<>]|\b[TR]X\b")
_PUNCTUATION = re.compile(rb"\w[|:=;_]\w")
_ADDRESS = re.compile(rb"\d{1,3}(?:\.\d{1,3}){3}:\d{1,5}|\[[0-9a-fA-F:]+\]:\d{1,5}")


class Cut(NamedTuple):
    prefix: bytes
    rest: bytes

    @property
    def shape(self) -> bytes:
        """The prefix, with all its words alike and all its signs alike."""
        signs_alike = re.sub(rb"[^\w\s\x80-\xff]+", b".", self.prefix.lstrip())
        return re.sub(rb"\s+", b" ", _WORD.sub(b"w", signs_alike))


class Prefixes:
    def __init__(self, dialect: IDialect, sample: Sequence[bytes]) -> None:
        """The ``sample`` is the first lines, so that those too are read with what they share."""
        self._dialect = dialect
        self._proven: set[bytes] = set()
        shared: Counter[bytes] = Counter()
        for line in sample:
            if not self._plain_cut(line):
                likely = (each for each in _cuts(line) if not _ENDS_IN_A_WORD.search(each.prefix))
                shared.update({each.shape for each in likely if self._fit(each) >= Fit.FAULTY})
        self._shared = {shape for shape, lines in shared.items() if lines >= min(2, len(sample))}

    @property
    def are_there(self) -> bool:
        return bool(self._proven)

    def cut(self, line: bytes) -> Cut:
        """The rest is empty if it would be unsafe to read it."""
        if cut := self._plain_cut(line):
            return cut
        cuts, whole = list(_cuts(line)), Cut(b"", line)
        if known := [e for e in cuts if e.shape in self._proven or _is_pythons(e)]:
            best = max(reversed(known), key=self._fit)
            if self._fit(best) is not Fit.NONE:
                return Cut(line, b"") if self._may_be_a_level(best) else best
        if self._fit(whole) is Fit.NONE:
            for cut in cuts:
                if self._is_likely(cut):
                    return cut
        return max(reversed(known), key=self._fit, default=whole)

    def _may_be_a_level(self, cut: Cut) -> bool:
        """Whether a refusal may as well be a logger's ERROR and its remark."""
        is_a_level = re.match(_LEVEL + rb":? ", cut.rest) and not _SAYS_WHOSE.search(cut.prefix)
        return bool(is_a_level) and self._fit(cut) is Fit.VAGUE

    def _is_likely(self, cut: Cut) -> bool:
        """Where no message has proven the prefix, a vague one needs another sign."""
        if self._fit(cut) is Fit.VAGUE:
            is_no_level = _PUNCTUATION.search(cut.rest) and not re.match(_LEVEL, cut.rest)
            return bool(is_no_level or _DIRECTION.search(cut.prefix))
        return self._fit(cut) >= Fit.FAULTY and cut.shape in self._shared

    def _plain_cut(self, line: bytes) -> Cut | None:
        """The cut before a message that leaves no doubt. It proves its prefix."""
        whole = Cut(b"", line)
        if self._fit(whole) >= (Fit.GOOD if re.match(_LEVEL, line) else Fit.VAGUE):
            return whole
        for cut in sorted(_cuts(line), key=lambda each: each.shape not in self._proven):
            if self._fit(cut) >= Fit.GOOD and (cut.shape in self._proven or self._is_sure(cut)):
                self._proven.add(cut.shape)
                return cut
        return None

    def _is_sure(self, cut: Cut) -> bool:
        """A sentence may end in a word such as OK, and in words such as TURN LEFT."""
        if isinstance(read_alone(self._dialect, "server", cut.rest), Telemetry):
            return True
        if _PUNCTUATION.search(cut.rest):
            return True
        return len(_WORD.findall(cut.rest)) > 1 and not _ENDS_IN_A_WORD.search(cut.prefix)

    def _fit(self, cut: Cut) -> Fit:
        return fit(self._dialect, cut.rest)


def _is_pythons(cut: Cut) -> bool:
    """Python's own logger writes to the same terminal as ``print``, so its lines may be few."""
    return _PYTHONS_PREFIX.fullmatch(cut.prefix) is not None


def _cuts(line: bytes) -> Iterator[Cut]:
    """Each prefix with what follows it, the shortest first. None ends inside brackets."""
    for piece in (
        _PIECE.finditer(line, 0, _LONGEST_PREFIX + 1) if len(line) <= _LONGEST_LINE else ()
    ):
        prefix, rest = line[: piece.end()], line[piece.end() :].strip()
        if not rest or len(prefix) > _LONGEST_PREFIX:
            return
        if prefix.strip():
            is_quoted = prefix.endswith((b"'", b'"'))
            yield Cut(prefix, rest.partition(prefix[-1:])[0] if is_quoted else rest)


def address_in(prefix: bytes) -> bytes:
    return match[0] if (match := _ADDRESS.search(prefix)) else b""
