"""Telling a browser's request from a client's.

A web page can make a visitor's browser send HTTP to a line port, with a login and commands in the
URL or the body. Any framing might cut those out, so a stream is judged before it is framed.
"""

from __future__ import annotations

import re

from .._wire.abilities import SAMPLE_REQUESTS, can_ask
from .._wire.interfaces import IDialect

_START = rb"(?:GET|HEAD|POST|OPTIONS|PUT|PATCH|DELETE) /"
_REQUEST_LINE = _START + rb"\S* HTTP/"

BYTES_NEEDED = len(b"OPTIONS /")


def browser_pattern(dialect: IDialect) -> re.Pattern[bytes] | None:
    """What a browser's stream begins with and the dialect's does not; None if it speaks HTTP."""
    own = [
        dialect.client_codec().encode(request)
        for request in SAMPLE_REQUESTS
        if can_ask(dialect, request)
    ]
    patterns = map(re.compile, [_START, _REQUEST_LINE])
    return next((pattern for pattern in patterns if not any(map(pattern.match, own))), None)
