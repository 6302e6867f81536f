"""Prints the µs that each bundled codec takes. It uses only what every release has."""

import json
from datetime import datetime, timezone
from importlib import import_module
from timeit import Timer

from twisted_vatp import Accepted, Action, Command, Telemetry

READING = Telemetry(45.5, 78, 32.4, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
ACCEPTED = Accepted(Action.TURN_LEFT, 10.0, 270)


def work(dialect):
    server, client = dialect.server_codec(), dialect.client_codec()
    line, command = server.encode(READING)[:-1], client.encode(Command(Action.TURN_LEFT))[:-1]
    return [
        lambda: server.encode(READING),
        lambda: client.decode(line),
        lambda: (server.decode(command), server.encode(ACCEPTED)),
    ]


names = ["rfc", "proto", "token", "subscribe", "colon"]
timers = {
    name: [*map(Timer, work(import_module(f"vatp_dialects.{name}").dialect))] for name in names
}
best = {name: [float("inf")] * 3 for name in names}
for _ in range(150):  # short and interleaved, so that each meets the machine at its quietest
    for name, each in timers.items():
        best[name] = [
            min(low, timer.timeit(50) / 50e-6) for low, timer in zip(best[name], each, strict=True)
        ]
print(json.dumps(best))
