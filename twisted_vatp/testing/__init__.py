"""Tools for testing dialects, parsers and programs. Needs the ``fuzz`` extra."""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError("twisted_vatp.testing needs Hypothesis: install twisted-vatp[fuzz]")

from ._laws import check_dialect
from ._memory import Pair
from ._protocols import check_protocol
from ._strategies import (
    conversations,
    invalid_lines,
    messages,
    nearly_valid_lines,
    packets,
    samples,
    sessions,
    valid_lines,
)

__all__ = [
    "Pair",
    "check_dialect",
    "check_protocol",
    "conversations",
    "invalid_lines",
    "messages",
    "nearly_valid_lines",
    "packets",
    "samples",
    "sessions",
    "valid_lines",
]
