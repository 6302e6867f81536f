"""Messages as plain data, for JSON and CSV."""

from __future__ import annotations

from datetime import datetime
from enum import Enum
from typing import Any

from attrs import asdict, fields

from .._support.text import MASK
from .messages import Message, WithToken


def as_data(value: Any) -> dict[str, Any]:
    """An attrs value's fields, with passwords and tokens masked."""
    return asdict(value, value_serializer=_plain, filter=_is_shown)


def _is_shown(field: Any, held: object) -> bool:
    """Extras and a command's value show only if there are any."""
    return bool(held) if field.name == "extras" else field.name != "value" or held is not None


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


def in_words(value: Any, *, masked: bool = True) -> str:
    """A message or a user for people, as in ``Accepted (action speed-up, speed 10)``."""
    if isinstance(value, WithToken):
        return in_words(value.request, masked=masked) + (" with a token" if value.token else "")
    known = []
    for field in fields(type(value)):
        held = getattr(value, field.name)
        if field.name == "extras":
            known += [f"{name} {_in_words(each, masked)}" for name, each in (held or {}).items()]
        elif held is not None:
            shown = MASK if masked and not field.repr else _in_words(held, masked)
            known.append(f"{field.name} {shown}")
    return type(value).__name__ + (f" ({', '.join(known)})" if known else "")


def _in_words(value: object, masked: bool) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(in_words(each, masked=masked) for each in value) + "]"
    if isinstance(value, str):
        return repr(value)
    return f"{value:.10g}" if isinstance(value, float) else str(_plain(None, None, value))
