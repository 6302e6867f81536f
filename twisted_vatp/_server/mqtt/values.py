"""The JSON object of a payload, and its values. No error quotes a value."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from typing import Any

from ..._protocol.readings import RANGES

VERSION = 1
MOST_BYTES = 4096

_RANGES = RANGES | {"heartbeat": (0.1, 3600), "within": (0, 3600)}
_NUMBER = re.compile(
    r"\s*[-+]?(?:([0-9]{1,20})|(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
)
# C sends the NUL of its string, or its whole buffer. In UTF-16, each second byte is a NUL.
_FROM_A_NUL = re.compile(rb'(?<=[}\w\s"])(?<=[^\0]{2})\0.*', re.DOTALL)
_NOT_A_NUMBER_IN_C = re.compile(rb"(?<=:)\s*-?(?:nan|inf|ovf)(?=\s*[,}])")


class BadPayload(Exception):
    pass


def _trimmed(payload: bytes) -> bytes:
    if len(payload) > MOST_BYTES:
        raise BadPayload(f"it has over {MOST_BYTES} bytes")
    return payload if payload[:2] in (b"\xff\xfe", b"\xfe\xff") else _FROM_A_NUL.sub(b"", payload)


def plain_text(payload: bytes) -> str | None:
    """The payload, if it is a few words and no JSON object."""
    text = _trimmed(payload).decode("utf-8-sig", "replace").strip().strip('"')
    return text if re.fullmatch(r"[\w -]+(=[\w .+-]+)?", text) else None


def read_object(payload: bytes) -> dict[str, Any]:
    """The object without the version of its format. One such as "2.4.1" is a firmware's."""
    payload, data = _trimmed(payload), None
    mended = _NOT_A_NUMBER_IN_C.sub(b"NaN", payload)
    for text in (payload, mended, mended.decode("latin-1")):
        with suppress(ValueError, RecursionError):
            data = json.loads(text)
            break
    if not isinstance(data, dict):
        raise BadPayload("it is no JSON object, with its keys and texts in double quotes")
    if isinstance(version := data.get("version"), int | float) and version % 1 == 0:
        if version != VERSION:
            raise BadPayload(f"its version is not {VERSION}; put a firmware's version in quotes")
        del data["version"]
    return data


def as_number(value: object) -> float | None:
    """A number, which may stand in quotes."""
    if isinstance(value, str) and (found := _NUMBER.fullmatch(value)):
        return int(value) if found[1] else float(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def in_range(name: str, number: float | None) -> float:
    low, high = _RANGES[name]
    if number is None or not low <= number <= high:
        raise BadPayload(f"its {name} is no number from {low} to {high}")
    return number + 0  # Adding 0 turns -0.0 into 0.0.


def is_text(value: object) -> bool:
    return isinstance(value, str) and len(value) <= 200 and value.isprintable()
