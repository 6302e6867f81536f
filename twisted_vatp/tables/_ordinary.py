"""What the ordinary names of fields mean, in general and in each kind of message. All is data."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping

from attrs import Factory, evolve, frozen

from .._protocol import messages as m
from .._protocol.readings import LEFT, RANGES, RIGHT, STRAIGHT
from ._fields import Field, Value, actions, label, text, words
from ._numbers import between, compass, number, shortest_number, whole_number
from ._times import unix_time


@frozen
class Name:
    """What the name of a field implies."""

    field: Field
    """How it is spelled, unless the table says otherwise."""
    before_a_colon: Field | None = None
    """The same, where a colon follows it."""
    limit: Callable[[Field], Field] = lambda field: field
    """What holds for its values, however the table spells them."""
    is_one_word: bool = False
    is_shown: bool = False
    """Whether a message that does not hold it may still have it in its row."""
    until_known: str | None = None
    """What is shown before the connection has one, if it belongs to a connection."""
    is_extra: bool = False
    """Whether a reading or an alert that has no attribute for it holds it among its extras."""
    bare_in_json: Field | None = None
    """How it is spelled in JSON, where it stands outside quotes."""


def _none_if_empty(field: Field) -> Field:
    return evolve(field, read=lambda spelling: field.read(spelling) if spelling else None)


def _write_host(host: str) -> str:
    if not re.fullmatch(r"[\w.:]+", host, re.ASCII):
        raise ValueError("is not an IP address")
    return host


_HOST = Value(
    lambda host: host.strip("[]"),
    _write_host,
    r"[\w.:\[\]]+",
    description="an address",
    samples=("10.0.0.1",),
)
_HOST_BEFORE_PORT = evolve(
    _HOST,
    write=lambda host: f"[{_write_host(host)}]" if ":" in host else _write_host(host),
    pattern=r"\[[^\s\[\]]+\]|::1|(?:::ffff:)?[^\s:,]+",
)
_COUNT = whole_number(999_999_999)
_BOOLEAN = words({False: "false", True: "true"}).or_else("false")
_TURN = words({STRAIGHT: "STRAIGHT", LEFT: "LEFT", RIGHT: "RIGHT"}).or_else("STRAIGHT")

ORDINARY: dict[str, Name] = {
    "speed": Name(number(), limit=lambda field: between(field, *RANGES["speed"]), is_extra=True),
    "battery": Name(
        number(0), limit=lambda field: between(field, *RANGES["battery"], whole=True), is_extra=True
    ),
    "temperature": Name(
        number(), limit=lambda field: between(field, *RANGES["temperature"]), is_extra=True
    ),
    "heading": Name(
        compass("NORTH", "EAST", "SOUTH", "WEST"),
        limit=lambda field: between(
            field.on_a_compass(), *RANGES["heading"], whole=True, wraps=True
        ),
        is_extra=True,
    ),
    "turn": Name(_TURN, is_extra=True),
    "moving": Name(
        words({False: "No", True: "Yes"}).or_else("No"), is_extra=True, bare_in_json=_BOOLEAN
    ),
    "timestamp": Name(unix_time(), is_shown=True),
    "action": Name(actions()),
    "role": Name(words({role: role.name for role in m.Role})),
    "user": Name(text(), is_shown=True, until_known="anon"),
    "password": Name(text()),
    "token": Name(text(), is_one_word=True, is_shown=True, until_known="NULL"),
    "name": Name(text(), limit=_none_if_empty),
    "server": Name(text(r"\S.*")),
    "text": Name(label(length=200).or_else("Refused")),
    "count": Name(_COUNT),
    "index": Name(_COUNT),
    "number": Name(_COUNT),
    "length": Name(_COUNT, is_shown=True),
    "host": Name(_HOST, before_a_colon=_HOST_BEFORE_PORT),
    "port": Name(whole_number(65535)),
    "authenticated": Name(
        words({False: "NOAUTH", True: "AUTH"}).or_else("NOAUTH"), bare_in_json=_BOOLEAN
    ),
}


@frozen
class Traits:
    """What a kind of message asks of its fields."""

    required: Collection[str] = ()
    """The fields that its row must have."""
    optional: Collection[str] = ()
    """The fields that it is whole without."""
    details: Collection[str] = ()
    """The further fields whose JSON keys may be missing, if no other row reads the line."""
    may_be_empty: Collection[str] = ()
    may_be_unknown: Collection[str] = ()
    """The fields that are written as ``?`` if no row can do without them."""
    also_holds: Collection[str] = ()
    """The fields that it has beside its attributes."""
    fields: Mapping[str, Field] = Factory(dict)
    """The fields that it spells in its own way, or that only it has."""
    may_have_pairs: bool = False
    """Whether servers add to it, so that its keys may come and go."""
    is_broadcast: bool = False
    """Whether one message goes to all connections. It has extras, and no token and no user."""


_TRAITS: dict[type | None, Traits] = {
    m.Telemetry: Traits(
        optional=["temperature", "heading", "timestamp"],
        may_have_pairs=True,
        is_broadcast=True,
    ),
    m.Alert: Traits(
        fields={"text": label(length=200).or_else("-")}, may_have_pairs=True, is_broadcast=True
    ),
    m.Login: Traits(required=["password"]),
    m.TokenLogin: Traits(required=["token"]),
    m.Command: Traits(required=["action"], fields={"value": shortest_number()}),
    m.Hello: Traits(required=["name"]),
    m.Observe: Traits(fields={"name": text().or_else("anon")}),
    m.Greeted: Traits(fields={"name": label()}),
    m.Accepted: Traits(details=["action", "speed", "heading"], may_be_unknown=["speed", "heading"]),
    m.Refusal: Traits(details=["action", "text"]),
    m.Welcome: Traits(details=["server"]),
    m.UserList: Traits(required=["count"], may_be_empty=["users"]),
    m.User: Traits(
        optional=["name"],
        may_be_empty=["name"],
        also_holds=["index", "number"],
        fields={"name": label().or_else("anon")},
        may_have_pairs=True,
    ),
}


def traits_of(kind: type | None) -> Traits:
    return _TRAITS.get(kind) or Traits()
