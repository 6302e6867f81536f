"""What a dialect is written with. docs/tables.md is the reference."""

from .._protocol.basic_framings import Blocks, Delimiter, FixedSize, NoTerminator
from .._protocol.length import Length
from ._checksums import checksum
from ._dialect import Dialect
from ._fields import Field, actions, label, text, words
from ._numbers import compass, number
from ._rows import Bad, Row, Seen, Users
from ._times import iso_time, time_format, unix_time

__all__ = [
    "Bad",
    "Blocks",
    "Delimiter",
    "Dialect",
    "Field",
    "FixedSize",
    "Length",
    "NoTerminator",
    "Row",
    "Seen",
    "Users",
    "actions",
    "checksum",
    "compass",
    "iso_time",
    "label",
    "number",
    "text",
    "time_format",
    "unix_time",
    "words",
]
