"""`vatp decode` in memory."""

from twisted_vatp import get_dialect
from twisted_vatp._tools.decode.remarks import Remarks
from twisted_vatp._tools.decode.source import read_capture


def decode(dialect, data, senders="server"):
    """Each message as its sender's initial and its type, and what was said about the capture."""
    dialect = get_dialect(dialect) if isinstance(dialect, str) else dialect
    data, told = data.encode() if isinstance(data, str) else data, []
    remarks = Remarks(told.append)
    said = list(read_capture(dialect, senders.split(), iter([data]), remarks))
    remarks.sum_up()
    decode.messages, decode.failed = [each.message for each in said], remarks.found_errors
    return " ".join(f"{each.sender[0]}:{type(each.message).__name__}" for each in said), told
