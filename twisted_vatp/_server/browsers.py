"""Telling a browser's request from a client's.

A web page can make a visitor's browser send HTTP to a line port, with a login and commands in the
URL or the body. Any framing might cut those out, so a stream is judged before it is framed.
"""

from __future__ import annotations

import re

from .._protocol.abilities import abilities, can_ask
from .._protocol.interfaces import IDialect
from .._protocol.messages import Command
from .._protocol.samples import sample_requests

_METHODS = (b"GET", b"HEAD", b"POST", b"OPTIONS", b"PUT", b"PATCH", b"DELETE")
_LONGEST_START = len(b"OPTIONS /")
_UNFINISHED_LINE = re.compile(rb"([A-Z]{3,7} /)\S*(| | H| HT| HTT| HTTP)")


def browser_pattern(dialect: IDialect) -> re.Pattern[bytes] | None:
    """Return a pattern for how a browser's stream can begin and the dialect's cannot.

    For each method, that is the method and a slash. If the dialect writes those too, it is the
    whole request line. If the dialect writes even that, the method cannot be guarded.
    """
    own = _own_requests(dialect)
    patterns = []
    for method in _METHODS:
        for pattern in (method + b" /", method + rb" /\S* HTTP/"):
            if not any(re.match(pattern, request) for request in own):
                patterns.append(pattern)
                break
    return re.compile(b"|".join(patterns)) if patterns else None


def undecided_start(start: bytes) -> bytes | None:
    """Return what must be judged again with the next bytes, or None if no more can matter."""
    if line := _UNFINISHED_LINE.fullmatch(start):
        return line[1] + line[2]  # The path can be of any length, so it is not kept.
    return start if len(start) < _LONGEST_START else None


def _own_requests(dialect: IDialect) -> list[bytes]:
    commands = map(Command, abilities(dialect).actions)
    requests = [*sample_requests(dialect), *commands, *dialect.rules.before_login]
    return [dialect.client_codec().encode(each) for each in requests if can_ask(dialect, each)]
