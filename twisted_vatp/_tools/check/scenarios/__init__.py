"""What the clients do. A scenario judges nothing, but may ask a judge if it has seen enough."""

from __future__ import annotations

from ...probe.player import Scenario
from . import access, driving, load, requests, secrets, together, wire

# The quick ones run while the first reading is on its way. Wrong secrets may lock us out, so they
# come late. What may kill a server comes last.
GENTLE: dict[Scenario, str] = {
    requests.arrive: "connecting",
    requests.idle: "watching the process",
    requests.ask_each: "asking each request",
    requests.list_users: "listing the users",
    requests.unsubscribe: "unsubscribing",
    **dict.fromkeys(access.ATTEMPTS, "trying each command as each kind of client"),
    driving.drive: "driving",
    access.look_closer: "comparing the readings",
    requests.listen: "timing the readings",
    secrets.use_a_token: "logging in by token",
    requests.say_goodbye: "saying goodbye",
    wire.split: "splitting requests",
    wire.join: "joining requests",
    wire.end_in_crlf: "ending requests in CRLF",
    wire.send_a_blank_line: "sending a blank line",
    secrets.guess_passwords: "trying wrong passwords",
    secrets.guess_tokens: "trying wrong tokens",
}
ROUGH: dict[Scenario, str] = {
    **dict.fromkeys(together.ROUNDS, "coming and going"),
    wire.send_long_arguments: "sending long arguments",
    wire.vanish: "vanishing in the middle of a request",
    wire.send_binary: "sending binary bytes",
    wire.send_an_overlong_line: "sending an overlong request",
    load.connect_at_once: "connecting in the same moment",
    load.leave_early: "leaving early",
    load.stop_reading: "not reading",
    load.crowd: f"connecting {load.CROWD} clients",
    load.list_a_crowd: f"connecting {load.CROWD} clients",
    load.pass_through: "connecting clients one after another",
}
SCENARIOS = GENTLE | ROUGH
"""Each in its order, with the words that show the progress."""
