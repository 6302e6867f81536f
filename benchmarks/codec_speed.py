"""Prints the µs that each bundled codec takes. It uses only what every release has."""

import json
from datetime import datetime, timezone
from importlib import import_module
from timeit import Timer

from twisted_vatp import Accepted, Action, Command, Telemetry

READING = Telemetry(45.5, 78, 32.4, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
ACCEPTED = Accepted(Action.TURN_LEFT, 10.0, 270)


def costs(dialect):
    server, client = dialect.server_codec(), dialect.client_codec()
    line, command = server.encode(READING)[:-1], client.encode(Command(Action.TURN_LEFT))[:-1]
    work = [
        lambda: server.encode(READING),
        lambda: client.decode(line),
        lambda: (server.decode(command), server.encode(ACCEPTED)),
    ]
    return [min(Timer(each).repeat(10, 1000)) * 1000 for each in work]


names = ["rfc", "proto", "token", "subscribe", "colon"]
print(json.dumps({name: costs(import_module(f"vatp_dialects.{name}").dialect) for name in names}))
