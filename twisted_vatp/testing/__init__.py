"""Tools for testing dialects, parsers and programs. Needs the ``fuzz`` extra."""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ImportError("twisted_vatp.testing needs Hypothesis: install twisted-vatp[fuzz]")

from ._laws import check_dialect
from ._memory import Pair
from ._strategies import conversations, messages, nearly_valid_lines, packets, valid_lines

__all__ = [
    "Pair",
    "check_dialect",
    "conversations",
    "messages",
    "nearly_valid_lines",
    "packets",
    "valid_lines",
]
