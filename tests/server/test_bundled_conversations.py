"""Each dialect's table, row by row, against the whole server."""

import re

import pytest

from helpers.processes import DIALECTS
from helpers.world import ADMIN_LOGIN, World, command
from twisted_vatp import Action

CLOSED = object()
TOKEN = "[0-9a-f]{32}"

# Who speaks (a new connection, an observer or an admin), what it says, and what comes back.
ROWS = {
    "rfc": [
        ("new", "AUTH|ADMIN:admin1:adminpass", ["RESP|OK:Authenticated as ADMIN"]),
        ("new", "AUTH|ADMIN:admin2:admin123", ["RESP|OK:Authenticated as ADMIN"]),
        ("new", "AUTH|ADMIN:admin:1234", ["RESP|OK:Authenticated as ADMIN"]),
        ("new", "AUTH|OBSERVER:observer1:obspass", ["RESP|OK:Authenticated as OBSERVER"]),
        ("new", "AUTH|OBSERVER:observer2:obs123", ["RESP|OK:Authenticated as OBSERVER"]),
        *(
            ("new", line, ["RESP|ERROR:Authentication failed", CLOSED])
            for line in [
                "AUTH|ADMIN:admin1:wrong",
                "AUTH|ADMIN:nobody:adminpass",
                "AUTH|ADMIN:ADMIN1:adminpass",
                "AUTH|ADMIN:observer1:obspass",
                "AUTH|OBSERVER:admin1:adminpass",
                "auth|admin:admin1:adminpass",
                "AUTH|ADMIN:admin1",
                "CMD|SPEED UP",
                "hello",
            ]
        ),
        ("admin", "CMD|SPEED UP", ["RESP|OK:Speed increased to 10.0 km/h"]),
        ("moving", "CMD|SLOW DOWN", ["RESP|OK:Speed decreased to 0.0 km/h"]),
        ("admin", "CMD|TURN LEFT", ["RESP|OK:Turned left, now facing WEST"]),
        ("admin", "CMD|TURN RIGHT", ["RESP|OK:Turned right, now facing EAST"]),
        ("admin", "CMD|RECHARGE", ["RESP|OK:Battery recharged"]),
        ("admin", "CMD|LIST USERS", ["LIST|1:admin1-ADMIN-127.0.0.1:45678"]),
        ("observer", "CMD|SPEED UP", ["RESP|ERROR:Permission denied"]),
        ("observer", "CMD|LIST USERS", ["RESP|ERROR:Permission denied"]),
        *(
            ("admin", line, ["RESP|ERROR:Invalid command format"])
            for line in ["CMD|FLY", "FOO|x", "CMD|speed up", "CMD|SPEED  UP", ADMIN_LOGIN["rfc"]]
        ),
        ("admin", "x" * 2048, ["RESP|ERROR:Invalid command format", CLOSED]),
    ],
    "proto": [
        ("new", "HELLO Ana", ["OK hello Ana"]),
        ("new", "HELLO", ["ERROR 400 missing_name"]),
        ("new", "AUTH admin 1234", ["ROLE ADMIN", "OK auth"]),
        ("new", "AUTH observer1 obspass", ["ROLE VIEWER", "OK auth"]),
        ("new", "AUTH admin 123", ["ERROR 401 invalid_credentials"]),
        ("new", "AUTH nobody 1234", ["ERROR 401 invalid_credentials"]),
        ("new", "AUTH admin", ["ERROR 401 invalid_credentials"]),
        ("admin", "CMD SPEED_UP", ["ACK SPEED_UP accepted"]),
        ("admin", "cmd speed_up", ["ACK SPEED_UP accepted"]),
        ("moving", "CMD SLOW_DOWN", ["ACK SLOW_DOWN accepted"]),
        ("admin", "CMD TURN_LEFT", ["ACK TURN_LEFT accepted"]),
        ("admin", "CMD TURN_RIGHT", ["ACK TURN_RIGHT accepted"]),
        ("admin", "CMD RECHARGE", ["ACK RECHARGE accepted"]),
        ("admin", "CMD", ["ERROR 400 invalid_cmd"]),
        ("admin", "CMD FLY", ["ERROR 400 invalid_cmd"]),
        (
            "admin",
            "USERS",
            ["USERS count=1", "USER 0 name=admin1 ip=127.0.0.1 port=45678 role=ADMIN", "OK users"],
        ),
        ("new", "CMD SPEED_UP", ["ERROR 403 not_admin"]),
        ("new", "USERS", ["ERROR 403 not_admin"]),
        ("new", "BYE", ["OK bye", CLOSED]),
        ("new", "DATA speed=1", ["ERROR 501 not_implemented"]),
        ("new", "FLY", ["ERROR 400 unknown_cmd"]),
        ("new", "x" * 2047, ["ERROR 400 unknown_cmd"]),
        ("new", "x" * 2048, ["ERROR 400 too_long", CLOSED]),
    ],
    "token": [
        ("new", "LOGIN ADMIN admin123", ["OK Admin logged in", "ADMIN_TOKEN {token}"]),
        ("new", "login admin 1234", ["OK Admin logged in", "ADMIN_TOKEN {token}"]),
        ("new", "LOGIN ADMIN nope", ["ERROR Wrong password", CLOSED]),
        ("new", "LOGIN ADMIN obspass", ["ERROR Wrong password", CLOSED]),
        ("new", "LOGIN ADMINTOKEN 1a2b3c", ["ERROR Invalid admin token", CLOSED]),
        ("new", "LOGIN OBSERVER viewer01", ["OK Observer logged in"]),
        ("new", "CMD SPEED UP", ["ERROR Invalid login", CLOSED]),
        ("new", "LOGIN PILOT x", ["ERROR Invalid login", CLOSED]),
        ("new", "QUIT", [CLOSED]),
        *(
            ("admin", f"CMD {action}", ["OK CMD EXECUTED"])
            for action in ["SPEED UP", "TURN LEFT", "TURN RIGHT", "RECHARGE"]
        ),
        ("moving", "CMD SLOW DOWN", ["OK CMD EXECUTED"]),
        ("observer", "CMD SPEED UP", ["ERROR Not authorized"]),
        ("admin", "CMD FLY", ["ERROR Unknown command"]),
        ("admin", "USERS", ["ERROR Unknown command"]),
        ("observer", "LOGIN ADMIN admin123", ["ERROR Unknown command"]),
        ("admin", "x" * 2048, ["ERROR Unknown command", CLOSED]),
        ("admin", "QUIT", [CLOSED]),
    ],
    "subscribe": [
        ("new", "SUBSCRIBE OBSERVER", ["SUBSCRIBE-OK role=OBSERVER"]),
        ("new", "SUBSCRIBE ADMIN rate=5", ["SUBSCRIBE-OK role=OBSERVER"]),
        ("admin", "SUBSCRIBE OBSERVER", ["SUBSCRIBE-OK role=ADMIN"]),
        ("new", "AUTH admin 1234", ["AUTH-OK token={token}"]),
        ("new", "AUTH admin nope", ["AUTH-ERR reason=invalid_credentials"]),
        ("new", "AUTH token=abc", ["AUTH-ERR reason=invalid_token"]),
        ("admin", "CMD SPEED UP", ["CMD-ACK action=SPEED_UP status=OK"]),
        ("admin", "CMD SPEED_UP", ["CMD-ACK action=SPEED_UP status=OK"]),
        ("admin", "CMD TURN LEFT by=90 x=", ["CMD-ACK action=TURN_LEFT status=OK"]),
        ("admin", "CMD TURN_RIGHT", ["CMD-ACK action=TURN_RIGHT status=OK"]),
        ("moving", "CMD SLOW DOWN", ["CMD-ACK action=SLOW_DOWN status=OK"]),
        ("admin", "CMD RECHARGE", ["CMD-ACK action=RECHARGE status=OK"]),
        ("admin", "LIST_USERS", ["USERS 1", "127.0.0.1:45678:AUTH:ADMIN"]),
        ("observer", "CMD SPEED UP", ["ERR not_authorized"]),
        ("new", "LIST_USERS", ["ERR not_authorized"]),
        ("admin", "FLY", ["ERR unknown_command"]),
        ("admin", "CMD FLY", ["ERR unknown_command"]),
        ("new", "x" * 2048, ["ERR too_long", CLOSED]),
        ("new", "QUIT", ["BYE", CLOSED]),
    ],
    "colon": [
        ("new", "AUTH:ADMIN:admin123", ["AUTH:OK:ADMIN"]),
        ("new", "AUTH:ADMIN:obspass", ["AUTH:FAIL:invalid_password"]),
        ("new", "AUTH:ADMIN:", ["AUTH:FAIL:invalid_password"]),
        ("new", "AUTH:OBSERVER:", ["AUTH:OK:OBSERVER"]),
        ("new", "AUTH:PILOT:x", ["AUTH:FAIL:invalid_type"]),
        ("new", "PING:", ["PONG:"]),
        ("admin", "ping:are you there", ["PONG:"]),
        *(
            ("admin", f"CMD:{action}", ["CMD:OK:command_executed"])
            for action in ["SPEED_UP", "TURN_LEFT", "TURN_RIGHT", "RECHARGE"]
        ),
        ("moving", "CMD:SLOW_DOWN", ["CMD:OK:command_executed"]),
        ("admin", "CMD:LIST_CLIENTS", ["CLIENTS:1,127.0.0.1:45678:ADMIN"]),
        ("new", "CMD:SPEED_UP", ["ERROR:UNAUTHORIZED"]),
        ("observer", "CMD:LIST_CLIENTS", ["ERROR:UNAUTHORIZED"]),
        ("admin", "CMD:FLY", ["ERROR:UNKNOWN_COMMAND"]),
        ("admin", "FLY:", ["ERROR:INVALID_FORMAT"]),
        ("admin", "PING", ["ERROR:INVALID_FORMAT"]),
        ("admin", "x" * 2048, ["ERROR:INVALID_FORMAT", CLOSED]),
        ("admin", "DISCONNECT:", [CLOSED]),
    ],
}


@pytest.mark.parametrize(
    ("dialect", "who", "line", "expected"),
    [
        pytest.param(dialect, *row, id=f"{dialect}-{row[0]}-{row[1][:30]}-{len(row[1])}")
        for dialect, rows in ROWS.items()
        for row in rows
    ],
)
def test_row(dialect, who, line, expected):
    world = World()
    wire = {"new": world.open, "observer": world.observer}.get(who, world.admin)(dialect)
    if who == "moving":
        world.vehicle.perform(Action.SPEED_UP)
    heard = [re.sub(TOKEN, "{token}", each) for each in wire.say(line)]
    assert heard + [CLOSED] * wire.closed == expected
    world.tick()
    assert who == "new" or len(wire.heard()) == (not wire.closed)  # telemetry goes on


@pytest.mark.parametrize("dialect", DIALECTS)
def test_only_proto_greets(dialect):
    greeting = ["WELCOME twisted-vatp PROTO 1.0", "ROLE VIEWER"] if dialect == "proto" else []
    assert World().open(dialect).greeting == greeting


@pytest.mark.parametrize(
    ("battery", "speed_ups", "action", "wordings"),
    [
        (
            9,
            0,
            Action.SPEED_UP,
            [
                "Low battery - cannot speed up",
                *["LOW_BATTERY", "BATTERY LOW", "battery_low", "battery_too_low"],
            ],
        ),
        (
            0,
            0,
            Action.TURN_LEFT,
            [
                "No battery - cannot turn",
                *["LOW_BATTERY", "BATTERY LOW", "battery_low", "battery_depleted"],
            ],
        ),
        (
            100,
            10,
            Action.SPEED_UP,
            [
                "Maximum speed reached",
                "SPEED_LIMIT",
                "MAX SPEED",
                "speed_limit",
                "max_speed_reached",
            ],
        ),
        (
            100,
            0,
            Action.SLOW_DOWN,
            [
                "Vehicle already stopped",
                *["INVALID_STATE", "MIN SPEED", "already_stopped", "already_stopped"],
            ],
        ),
        (
            100,
            1,
            Action.RECHARGE,
            [
                "Vehicle must be stopped",
                *["INVALID_STATE", "VEHICLE MOVING", "vehicle_moving", "vehicle_must_be_stopped"],
            ],
        ),
    ],
)
def test_refusals(battery, speed_ups, action, wordings):
    world = World(battery=battery)
    for _ in range(speed_ups):
        world.vehicle.perform(Action.SPEED_UP)
    frames = [
        "RESP|DENIED:",
        f"NACK {action.name} reason=",
        "ERROR ",
        f"CMD-ERR action={action.name} reason=",
        "CMD:FAIL:",
    ]
    heard = [world.admin(dialect).say(command(dialect, action)) for dialect in DIALECTS]
    assert heard == [[frame + words] for frame, words in zip(frames, wordings, strict=True)]


@pytest.mark.parametrize(
    ("turns", "names"),
    [
        (0, ["NORTH", "0", "FORWARD", "N"]),
        (1, ["EAST", "90", "RIGHT", "E"]),
        (2, ["SOUTH", "180", "BACKWARD", "S"]),
        (3, ["WEST", "270", "LEFT", "W"]),
    ],
)
def test_one_vehicle_is_told_in_five_dialects_on_each_tick(turns, names):
    world = World()
    wires = [world.observer(dialect) for dialect in DIALECTS]
    world.admin("rfc").say("CMD|SPEED UP", *["CMD|TURN RIGHT"] * turns)
    world.clock.advance(9.9)
    assert [wire.heard() for wire in wires] == [[]] * 5
    world.clock.advance(0.1)
    compass, degrees, relative, letter = names
    assert [wire.heard() for wire in wires] == [
        [f"TELEM|10.0:98:25.0:{compass}"],
        [f"DATA speed=10.0 battery=98 temp=25.0 heading={degrees} ts=1759573810000"],
        [f"TLM speed=10;battery=98;temp=25;dir={relative};ts=1759573810"],
        [f"TELEMETRY v=2.8 battery=98 dir={letter} timestamp=2025-10-04T10:30:10Z"],
        [f"TELEMETRY:10.0,98,25.0,{relative}"],
    ]


@pytest.mark.parametrize(
    ("dialect", "watches"),
    [("rfc", False), ("proto", True), ("token", True), ("subscribe", False), ("colon", True)],
)
def test_who_gets_telemetry_without_saying_anything(dialect, watches):
    world = World()
    wire = world.open(dialect)
    world.tick()
    assert len(wire.heard()) == watches


def test_a_user_list_shows_every_dialects_watchers_oldest_first():
    world = World()
    world.open("rfc")  # not logged in, so not listed
    world.open("proto", host="::1").say("HELLO a-b:c|d e=f")
    world.observer("subscribe", host="::ffff:10.0.0.7")
    world.open("token").say("LOGIN OBSERVER " + "n" * 40)
    rfc, proto, subscribe, colon = (world.admin(d) for d in ["rfc", "proto", "subscribe", "colon"])
    ports = range(45682, 45686)
    assert rfc.say("CMD|LIST USERS") == [
        "LIST|7:a_b_c_d e=f-OBSERVER-[::1]:45679:anon-OBSERVER-10.0.0.7:45680"
        f":{'n' * 31}-OBSERVER-127.0.0.1:45681"
        + "".join(f":admin1-ADMIN-127.0.0.1:{port}" for port in ports)
    ]
    assert proto.say("USERS")[:3] == [
        "USERS count=7",
        "USER 0 name=a-b:c|d_e_f ip=::1 port=45679 role=VIEWER",
        "USER 1 name=anon ip=10.0.0.7 port=45680 role=VIEWER",
    ]
    assert subscribe.say("LIST_USERS")[:2] == ["USERS 7", "[::1]:45679:NOAUTH:OBSERVER"]
    assert colon.say("CMD:LIST_CLIENTS")[0].startswith("CLIENTS:7,[::1]:45679:OBSERVER,10.0.0.7:")


def test_an_rfc_list_has_the_true_count_and_as_many_whole_entries_as_fit():
    world = World()
    admin = world.admin("rfc")
    for _ in range(200):
        world.observer("rfc")
    (line,) = admin.say("CMD|LIST USERS")
    entry = ":observer1-OBSERVER-127.0.0.1:45679"
    assert re.fullmatch(r"LIST\|201(:\w+-[A-Z]+-127\.0\.0\.1:\d{5})+", line)
    assert 2048 - len(entry) < len(line) + 1 <= 2048


def test_a_user_who_leaves_is_no_longer_listed_or_sent_to():
    world = World()
    admin, leaver = world.admin("colon"), world.observer("colon")
    leaver.hang_up()
    assert admin.say("CMD:LIST_CLIENTS") == ["CLIENTS:1,127.0.0.1:45678:ADMIN"]
    world.tick()
    assert (len(admin.heard()), leaver.heard()) == (1, [])


def test_tokens_are_new_each_time_and_good_in_both_dialects():
    world = World()
    first = world.open("token").say("LOGIN ADMIN admin123")[1].split()[1]
    second = world.open("subscribe").say("AUTH admin2 admin123")[0].split("=")[1]
    assert first != second
    for token in (first, second):
        assert world.open("token").say(f"LOGIN ADMINTOKEN {token}", "CMD TURN LEFT") == [
            "OK Admin logged in (by token)",
            "OK CMD EXECUTED",
        ]
        assert world.open("subscribe").say(f"AUTH token={token}") == [f"AUTH-OK token={token}"]


def test_a_token_carries_its_accounts_role():
    world = World()
    token = world.open("subscribe").say("AUTH observer1 obspass")[0].split("=")[1]
    assert world.open("subscribe").say(f"AUTH token={token}", "CMD TURN LEFT")[1:] == [
        "ERR not_authorized"
    ]
    assert world.open("token").say(f"LOGIN ADMINTOKEN {token}") == ["ERROR Invalid admin token"]


@pytest.mark.parametrize(
    ("dialect", "failure"),
    [("proto", "AUTH admin no"), ("subscribe", "AUTH token=no"), ("colon", "AUTH:ADMIN:no")],
)
def test_a_failed_login_keeps_the_role(dialect, failure):
    world = World()
    world.admin(dialect).say(failure, command(dialect, Action.SPEED_UP))
    assert world.vehicle.read().speed == 10


def test_a_colon_admin_may_step_down():
    wire = World().admin("colon")
    assert wire.say("AUTH:OBSERVER:", "CMD:SPEED_UP") == ["AUTH:OK:OBSERVER", "ERROR:UNAUTHORIZED"]
