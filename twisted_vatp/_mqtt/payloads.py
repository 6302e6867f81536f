"""The MQTT payloads, version 1. Each reader raises BadPayload, which quotes no input."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

from attrs import evolve, frozen

from .._wire.data import as_data
from .._wire.messages import VEHICLE_REASONS, Accepted, Action, Reason, Refusal, Telemetry

VERSION = 1
MOST_BYTES = 4096
TELEMETRY, STATUS, COMMAND, REPLY = "telemetry", "status", "command", "reply"

_RANGES = {
    "speed": (0, 10_000),
    "battery": (0, 100),
    "temperature": (-273.15, 10_000),
    "heading": (0, 360),
    "heartbeat": (0.1, 3600),
}
_MOST_ACTIONS = 64
_REASONS = {reason.value: reason for reason in (*VEHICLE_REASONS, Reason.NOT_ADMIN)}


class BadPayload(Exception):
    pass


@frozen
class Status:
    online: bool
    commands: bool = False
    heartbeat: float | None = None
    ticket: str | None = None
    publisher: str | None = None
    actions: tuple[Action, ...] | None = None


@frozen
class CommandRequest:
    id: str
    action: Action
    ticket: str | None
    edge: str | None
    account: str | None


@frozen
class Reply:
    id: str
    outcome: Accepted | Refusal
    publisher: str | None


def write_reading(reading: Telemetry) -> bytes:
    return json.dumps(as_data(reading), allow_nan=False).encode()


def write(value: Status | CommandRequest) -> bytes:
    return _write(as_data(value))


def write_reply(reply: Reply) -> bytes:
    outcome = reply.outcome
    if isinstance(outcome, Refusal) and outcome.reason is Reason.UNCONFIRMED:
        # An edge that does not know this reason shows the text.
        outcome = evolve(outcome, text=VEHICLE_REASONS[outcome.reason])
    ok = isinstance(outcome, Accepted)
    return _write({"id": reply.id, "ok": ok, **as_data(outcome), "publisher": reply.publisher})


def _write(data: dict[str, Any]) -> bytes:
    known = {name: value for name, value in data.items() if value is not None}
    return json.dumps({"version": VERSION, **known}).encode()


def read_reading(payload: bytes) -> Telemetry:
    data = _read(payload)
    speed, battery = _number(data, "speed"), _number(data, "battery")
    if speed is None or battery is None:
        raise BadPayload("it lacks speed or battery")
    temperature, heading = _number(data, "temperature"), _heading(data)
    return Telemetry(speed, battery, temperature, heading, _timestamp(data), _extras(data))


def read_status(payload: bytes) -> Status:
    data = _read(payload)
    commands = "commands" in data and _flag(data, "commands")
    heartbeat, ticket = _number(data, "heartbeat"), _text(data, "ticket")
    return Status(
        _flag(data, "online"), commands, heartbeat, ticket, _publisher(data), _actions(data)
    )


def read_command(payload: bytes) -> CommandRequest:
    data = _read(payload)
    if not (action := _action(data.get("action"))):
        raise BadPayload("it names no action")
    return CommandRequest(
        _id(data), action, *(_text(data, name) for name in ("ticket", "edge", "account"))
    )


def read_reply(payload: bytes) -> Reply:
    """Read a reply. Its outcome has no action, because whoever asked knows that."""
    data = _read(payload)
    return Reply(_id(data), _outcome(data), _publisher(data))


def _outcome(data: dict[str, Any]) -> Accepted | Refusal:
    if _flag(data, "ok"):
        return Accepted(None, _number(data, "speed"), _heading(data))
    words = _text(data, "reason")
    if words in _REASONS:
        return Refusal(_REASONS[words], text=_text(data, "text"))
    return Refusal(Reason.OTHER, text=_text(data, "text") or words)


def _action(name: Any) -> Action | None:
    with suppress(ValueError):
        return Action.named(name)
    return None


def _actions(data: dict[str, Any]) -> tuple[Action, ...] | None:
    """Read ``actions`` leniently, since a device may use that key for something else."""
    names = data.get("actions")
    actions = [*map(_action, names[:_MOST_ACTIONS])] if isinstance(names, list) else [None]
    return tuple(filter(None, actions)) if all(actions) else None


def _publisher(data: dict[str, Any]) -> str | None:
    """Read ``publisher`` leniently, since a device may use that key for something else."""
    return data["publisher"] if _is_text(data.get("publisher")) else None


def _read(payload: bytes) -> dict[str, Any]:
    if len(payload) > MOST_BYTES:
        raise BadPayload(f"it has over {MOST_BYTES} bytes")
    try:
        data = json.loads(payload)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise BadPayload("it is no JSON object")
    if data.get("version", VERSION) != VERSION:
        raise BadPayload(f"its version is not {VERSION}")
    return data


def _number(data: dict[str, Any], name: str) -> float | None:
    value, (low, high) = data.get(name), _RANGES[name]
    if value is None or (type(value) in (int, float) and low <= value <= high):
        return None if value is None else value + 0  # Adding 0 turns -0.0 into 0.0.
    raise BadPayload(f"its {name} is no number from {low} to {high}")


def _heading(data: dict[str, Any]) -> float | None:
    heading = _number(data, "heading")
    return None if heading is None else heading % 360


def _flag(data: dict[str, Any], name: str) -> bool:
    if isinstance(value := data.get(name), bool):
        return value
    raise BadPayload(f"its {name} is neither true nor false")


def _text(data: dict[str, Any], name: str) -> str | None:
    if (value := data.get(name)) is None or _is_text(value):
        return value
    raise BadPayload(f"its {name} is no short printable text")


def _is_text(value: object) -> bool:
    return isinstance(value, str) and len(value) <= 200 and value.isprintable()


def _id(data: dict[str, Any]) -> str:
    if text := _text(data, "id"):
        return text
    raise BadPayload("it has no id")


def _timestamp(data: dict[str, Any]) -> datetime | None:
    if (text := _text(data, "timestamp")) is None:
        return None
    try:
        time = datetime.fromisoformat(re.sub("[Zz]$", "+00:00", text))
        time = time.replace(tzinfo=time.tzinfo or timezone.utc).astimezone(timezone.utc)
        if 1970 <= time.year < 3000:
            return time
    except (ValueError, OverflowError):
        pass
    raise BadPayload("its timestamp is no ISO 8601 time from 1970 to 2999")


def _extras(data: dict[str, Any]) -> dict[str, float | str | bool] | None:
    if (extras := data.get("extras")) is None:
        return None
    if isinstance(extras, dict) and all(
        _is_text(name)
        and (_is_text(value) or (isinstance(value, int | float) and abs(value) < 1e15))
        for name, value in extras.items()
    ):
        return extras or None
    raise BadPayload("its extras are not all numbers, short printable texts, true or false")
