"""Reading past the bytes that a C program sends when it gives send() too great a length.

They are the NUL of its string and whatever lies behind that, and they run into the next message.
"""

from __future__ import annotations

from contextlib import suppress

from .errors import ProtocolError
from .interfaces import ICodec
from .messages import Message

_MOST_AFTER_A_NUL = 64
_LONGEST_FRAME = 4096


def decode_past_strays(codec: ICodec, frame: bytes) -> tuple[bytes, Message | None]:
    """The stray bytes that had to be skipped, and the frame's message. Raises ProtocolError."""
    first = frame.rfind(b"\0") + 1
    if first and len(frame) - first <= _LONGEST_FRAME:
        for start in (0, *range(first, min(len(frame), first + _MOST_AFTER_A_NUL))):
            with suppress(ProtocolError):
                message = codec.decode(frame[start:])
                is_cut_short = not (frame.startswith(b"\0") or frame[start:].strip())
                if not (passed_over(codec) or is_cut_short):
                    return frame[:start], message
    return b"", codec.decode(frame)


def passed_over(codec: ICodec) -> bool:
    """Whether a table has taken the last frame for a line that means nothing."""
    row = getattr(codec, "last_row", None)
    return row is not None and row.kind is None


def is_a_variant(codec: ICodec) -> bool:
    """Whether a table has read the last frame by a row that it never writes."""
    row = getattr(codec, "last_row", None)
    return row is not None and not row.source.writes
