"""Messages as plain data, for JSON and CSV."""

from __future__ import annotations

from datetime import datetime
from enum import Enum
from typing import Any

from attrs import asdict

from .._support.text import MASK
from .messages import Message, WithToken


def as_data(value: Any) -> dict[str, Any]:
    """An attrs value's fields, with passwords and tokens masked. Extras show if there are any."""
    return asdict(
        value, value_serializer=_plain, filter=lambda field, held: field.name != "extras" or held
    )


def as_record(message: Message) -> dict[str, Any]:
    """A message's type and fields."""
    if isinstance(message, WithToken):
        return as_record(message.request) | {"token": message.token and MASK}
    return {"type": type(message).__name__, **as_data(message)}


def _plain(owner: object, field: Any, value: object) -> object:
    if value is not None and field is not None and not field.repr:
        return MASK
    if isinstance(value, datetime):
        precision = "milliseconds" if value.microsecond else "seconds"
        return value.isoformat(timespec=precision).replace("+00:00", "Z")
    return value.value if isinstance(value, Enum) else value
