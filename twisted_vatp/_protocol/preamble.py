"""What terminals and editors put before a stream's first line."""

from __future__ import annotations

import re

# A byte-order mark, or a telnet option, subnegotiation or plain command (RFC 854 and RFC 855).
_WHOLE = re.compile(
    rb"(?:\xef\xbb\xbf|\xff[\xfb-\xfe].|\xff\xfa(?:[^\xff]|\xff\xff)*\xff\xf0|\xff[\xf0-\xf9])*",
    re.DOTALL,
)
_BEGUN = re.compile(rb"|\xef\xbb?|\xff[\xfb-\xfe]?|\xff\xfa(?:[^\xff]|\xff\xff){0,256}\xff?")


def skip_preamble(data: bytes) -> tuple[bytes, bool]:
    """What follows the preamble, and whether that is certain to be the end of it."""
    if data[:1] not in (b"", b"\xef", b"\xff"):
        return data, True
    rest = _WHOLE.sub(b"", data, count=1)
    return rest, not _BEGUN.fullmatch(rest)
