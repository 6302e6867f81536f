"""A command's value gets to the vehicle, or the command is refused."""

from math import inf

import pytest

import twisted_vatp as vatp
from header_dialect import HeaderDialect
from helpers.brokers import Fleet
from helpers.tabled import client_of, gateway, small
from helpers.world import World
from twisted_vatp import Action, Command, Reason, Refused, Telemetry, Unsupported
from twisted_vatp._server.mqtt.payloads import read_command
from twisted_vatp._server.mqtt.values import BadPayload
from twisted_vatp.tables import Blocks, Row, actions, number, words
from twisted_vatp.testing import Pair
from twisted_vatp.testing._memory import wait

SET_SPEED = Action.named("set-speed")
VALUES = small(
    [Row("SET {value}", Command, action=SET_SPEED), Row("DO {action} {value}", Command)],
    [Row("AT {speed} {heading:.1f}", vatp.Accepted)],
)


def admin(world, dialect=VALUES):
    wire = world.open(dialect)
    wire.say("IN admin 1234")
    return wire


def test_the_simulation_takes_a_speed_and_degrees():
    wire = admin(world := World())
    lines = ["SET 42.5", "DO TURN_LEFT 45.5", "DO TURN_RIGHT", "SET 100", "SET 0"]
    assert wire.say(*lines) == [
        "AT 42.5 0.0",
        "AT 42.5 314.5",
        "AT 42.5 44.5",
        "AT 100.0 44.5",
        "AT 0.0 44.5",
    ]
    assert world.vehicle.read().battery == 96
    assert any(line.endswith("[admin] [REQ] SET 42.5") for line in world.audit)


@pytest.mark.parametrize(
    "line",
    [
        "SET banana",
        "SET",
        "SET nan",
        "SET 1e2",
        "SET -1",
        "SET 100.1",
        "DO TURN_LEFT 361",
        "DO SPEED_UP 5",
        "DO FLY 5",
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(line):
    wire = admin(world := World())
    before = world.vehicle.read()
    assert (wire.say(line)[0][:3], world.vehicle.read(), wire.closed) == ("NO ", before, False)


def test_a_low_battery_lets_it_slow_down_only():
    wire = admin(World(battery=11))
    assert [line[:2] for line in wire.say("SET 50", "SET 60", "SET 40")] == ["AT", "NO", "AT"]


def test_the_audit_log_has_the_value_that_the_vehicle_got():
    dialect = small([Row("SET {value:d}", Command, action=SET_SPEED)])
    admin(world := World(), dialect).say("SET 40.4")
    assert "value 40.4" in world.audit[-2]


@pytest.mark.parametrize(
    "dialect",
    [*vatp.dialect_names(), HeaderDialect(), small()],
    ids=lambda each: getattr(each, "name", each),
)
def test_a_dialect_with_no_place_for_a_value_refuses_it(dialect):
    pair = Pair(dialect)
    with pytest.raises(Unsupported, match="with that value"):
        pair.wait(pair.client.send(Action.TURN_LEFT, 45))
    assert pair.wait(pair.client.telemetry().get()).heading in (0, None)


@pytest.mark.parametrize("value", [inf, float("nan"), True, [4], "fast", 1e30])
def test_a_value_that_cannot_be_written(value):
    with pytest.raises(vatp.ProtocolError, match="value"):
        vatp.ClientConnection(VALUES, user="a", password="b").send(Command(SET_SPEED, value))


def test_no_value_is_made_up():
    with pytest.raises(Unsupported, match="without a value"):
        vatp.ClientConnection(VALUES, user="a", password="b").send(Command(SET_SPEED))


class Old:
    extra_actions = frozenset({"set-speed"})

    def __init__(self):
        self.got = []

    def read(self):
        return Telemetry(0, 100)

    def perform(self, action, twice=False):
        self.got.append((action, twice))


class New(Old):
    extra_actions = frozenset({"set-speed", "mode", "honk"})
    needs_a_value = frozenset({"mode"})

    def perform(self, action, value=None):
        self.got.append((action, value))


def test_a_vehicle_that_takes_no_value_gets_none():
    wire = admin(world := World(vehicle=Old()))
    assert [line[:2] for line in wire.say("SET 40", "DO TURN_LEFT 45", "DO TURN_LEFT")] == [
        "NO",
        "NO",
        "OK",
    ]
    assert world.vehicle.got == [(Action.TURN_LEFT, False)]


def test_a_value_may_be_a_word_or_be_implied_by_its_row():
    mode = Row("MODE {value}", Command, action="mode", fields={"value": words({"eco": "E"})})
    dialect = small([mode, Row("CRUISE", Command, action=SET_SPEED, value=80)])
    client = client_of(world := World(vehicle=New()), dialect)
    for arguments in (("mode", "eco"), (SET_SPEED, 80)):
        wait(world.clock, client.send(*arguments))
    assert world.vehicle.got == [(Action.named("mode"), "eco"), (SET_SPEED, 80)]
    assert [each.value for each in world.hub.driver.actions()][-1:] == ["honk"]
    assert SET_SPEED not in World().hub.driver.actions()


def test_a_gateway_passes_it_on_in_the_upstreams_unit():
    fields = {"action": actions(set_speed="V"), "value": number(2, unit=3.6)}
    metres = small([Row("DO {action} {value}", Command)], fields=fields)
    near = gateway(far := World(), metres)
    wait(near.clock, client_of(near, VALUES).send(SET_SPEED, 36))
    assert far.vehicle.read().speed == 36
    assert any(line.endswith("DO V 10.00") for line in far.audit)


def test_a_gateway_refuses_what_its_upstream_cannot_carry():
    near = gateway(far := World(), vatp.get_dialect("rfc"))
    with pytest.raises(Refused) as refused:
        wait(near.clock, client_of(near, VALUES).send(Action.TURN_LEFT, 45))
    assert (refused.value.reason, far.vehicle.read().heading) == (Reason.UNSUPPORTED, 0)


def through_mqtt(**options):
    fleet = Fleet(**options)
    fleet.admin = admin(fleet.world)
    return fleet


def test_it_passes_through_mqtt():
    fleet = through_mqtt()
    assert fleet.drive("SET 42.5") + fleet.drive("SET 500") == [
        "AT 42.5 0.0",
        "NO the speed must be from 0 to 100 km/h",
    ]
    assert "value 42.5" in fleet.origin.audit[0]
    assert SET_SPEED not in fleet.world.hub.driver.actions()


def test_an_edge_sends_no_value_to_a_vehicle_that_has_not_asked_for_them():
    fleet = through_mqtt(vehicle=Old())
    assert (fleet.admin.say("DO TURN_LEFT 45"), fleet.down.sent) == (
        ["NO the vehicle cannot do that"],
        [],
    )


@pytest.mark.parametrize("payload", [b"set-speed=40", b'{"action": "set-speed", "value": 40}'])
def test_a_buttons_payload(payload):
    command = read_command(payload)
    assert (command.action, command.value) == (SET_SPEED, 40)
    with pytest.raises(BadPayload, match="value"):
        read_command(b'{"action": "turn-left", "value": NaN}')


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        (['{"do":"{action}","v":{value}}', '{"do":"{action}"}'], b'{"do":"TURN_LEFT","v":[45]}'),
        (['{"do":"{action}"}', '{"do":"{action}","v":{value}}'], b'{"do":"TURN_LEFT","v":"a b"}'),
        (["C\nDo: {action}\nV: {value}", "C\nDo: {action}"], b"C\nDo: TURN_LEFT\nV: 4,5"),
    ],
)
def test_a_bad_value_is_not_left_to_a_row_with_none(rows, line):
    dialect = small([Row(each, Command) for each in rows], framing=Blocks())
    with pytest.raises(vatp.ProtocolError, match="bad value"):
        dialect.server_codec().decode(line)


def test_a_table_that_fills_in_a_value_of_its_own_still_drives():
    dialect = small(
        [Row("GO {action} {value}", Command)], fields={"value": number(0).or_else("10")}
    )
    client = client_of(world := World(vehicle=Old()), dialect)
    assert wait(world.clock, client.send(Action.SPEED_UP)).action is Action.SPEED_UP


@pytest.mark.parametrize(
    "payload", [b'{"action":"stop","value":1}', b'{"action":"turn-left","value":true}']
)
def test_what_a_button_adds_is_no_value(payload):
    assert read_command(payload).value is None
