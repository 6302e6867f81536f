"""The MQTT payloads, version 1. Each reader raises BadPayload."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from attrs import evolve, frozen

from ..._protocol.data import as_data
from ..._protocol.messages import (
    VEHICLE_REASONS,
    Accepted,
    Action,
    Reason,
    Refusal,
    Telemetry,
    is_a_value,
    values_spelled,
)
from .values import (
    MOST_BYTES,
    VERSION,
    BadPayload,
    as_number,
    in_range,
    is_text,
    plain_text,
    read_object,
)

TELEMETRY, STATUS, COMMAND, REPLY = "telemetry", "status", "command", "reply"
TOPICS = (TELEMETRY, STATUS, COMMAND, REPLY)

_NO_ID = "plain"
_MOST_ACTIONS = 64
_REASONS = {reason.value: reason for reason in (*VEHICLE_REASONS, Reason.NOT_ADMIN)}


@frozen
class Status:
    online: bool
    commands: bool = False
    heartbeat: float | None = None
    ticket: str | None = None
    publisher: str | None = None
    actions: tuple[Action, ...] | None = None
    value_actions: tuple[Action, ...] | None = None


@frozen
class CommandRequest:
    id: str
    action: Action
    ticket: str | None
    edge: str | None
    account: str | None
    value: float | str | None = None
    within: float | None = None
    """The command may run only within so many seconds of its ticket's issue."""


@frozen
class Reply:
    id: str
    outcome: Accepted | Refusal
    publisher: str | None


def write_reading(reading: Telemetry) -> bytes:
    """Extras must not make it so long that an edge skips it."""
    while len(payload := json.dumps(as_data(reading), allow_nan=False).encode()) > MOST_BYTES:
        reading = evolve(reading, extras=dict([*(reading.extras or {}).items()][:-1]))
    return payload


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


def read_status(payload: bytes) -> Status:
    """A plain word cannot say whether the vehicle obeys, so it is taken to."""
    if word := (plain_text(payload) or "").lower():
        if word not in ("online", "offline"):
            raise BadPayload("a plain status is online or offline")
        return Status(online=word == "online", commands=True)
    data = read_object(payload)
    commands = "commands" in data and _flag(data, "commands")
    heartbeat, ticket = _detail(data, "heartbeat"), _text(data, "ticket")
    actions = _actions(data.get("actions")), _actions(data.get("value_actions"))
    return Status(_flag(data, "online"), commands, heartbeat, ticket, _publisher(data), *actions)


def read_command(payload: bytes) -> CommandRequest:
    """A button sends only an action. An edge can read no reply without an id, so it gets one."""
    if text := plain_text(payload):
        name, sign, spelled = text.partition("=")
        data: dict[str, Any] = {
            "action": name,
            "value": values_spelled(spelled.strip())[0] if sign else None,
        }
    else:
        data = read_object(payload)
    if not (action := _action(data.get("action"))):
        raise BadPayload("it names no action, such as speed-up")
    ticket, edge, account = (_text(data, name) for name in ("ticket", "edge", "account"))
    if not ticket and type(data.get("id")) in (int, type(None)):
        data["id"] = _NO_ID if data.get("id") is None else str(data["id"])
    value = data.get("value")
    # A button may add a value of its own, such as true. None may keep the vehicle from stopping.
    if not edge and (isinstance(value, bool) or action is Action.STOP):
        value = None
    if not (value is None or (is_text(value) if isinstance(value, str) else is_a_value(value))):
        raise BadPayload("its value is no ordinary number or short text")
    within = _detail(data, "within")
    return CommandRequest(_id(data), action, ticket, edge, account, value, within)


def read_reply(payload: bytes) -> Reply:
    """Read a reply. Its outcome has no action, because whoever asked knows that."""
    data = read_object(payload)
    return Reply(_id(data), _outcome(data), _publisher(data))


def _outcome(data: dict[str, Any]) -> Accepted | Refusal:
    if _flag(data, "ok"):
        heading = _detail(data, "heading")
        return Accepted(None, _detail(data, "speed"), heading and heading % 360)
    words = _text(data, "reason")
    if words in _REASONS:
        return Refusal(_REASONS[words], text=_text(data, "text"))
    return Refusal(Reason.OTHER, text=_text(data, "text") or words)


def _action(name: Any) -> Action | None:
    with suppress(ValueError):
        return Action.named(name)
    return None


def _actions(names: object) -> tuple[Action, ...] | None:
    """Read a list of actions leniently, since a device may use its key for something else."""
    actions = [*map(_action, names[:_MOST_ACTIONS])] if isinstance(names, list) else [None]
    return tuple(filter(None, actions)) if all(actions) else None


def _publisher(data: dict[str, Any]) -> str | None:
    """Read ``publisher`` leniently, since a device may use that key for something else."""
    return data["publisher"] if is_text(data.get("publisher")) else None


def _number(data: dict[str, Any], name: str) -> float | None:
    return None if data.get(name) is None else in_range(name, as_number(data[name]))


def _detail(data: dict[str, Any], name: str) -> float | None:
    """An odd value must not cost a status, or the news that a command has run."""
    with suppress(BadPayload):
        return _number(data, name)
    return None


def _flag(data: dict[str, Any], name: str) -> bool:
    if (value := data.get(name)) in (True, False, "true", "false"):  # C also writes 1 and 0.
        return value in (True, "true")
    raise BadPayload(f"its {name} is neither true nor false")


def _text(data: dict[str, Any], name: str) -> str | None:
    if (value := data.get(name)) is None or is_text(value):
        return value
    raise BadPayload(f"its {name} is no short printable text")


def _id(data: dict[str, Any]) -> str:
    if text := _text(data, "id"):
        return text
    raise BadPayload("it has no id")
