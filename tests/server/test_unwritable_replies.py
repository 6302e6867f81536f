"""No user's text and no vehicle's value costs another client its connection."""

import math
from decimal import Decimal
from math import inf

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from twisted.internet.defer import fail

import twisted_vatp as vatp
from header_dialect import HeaderDialect
from helpers.processes import DIALECTS
from helpers.tabled import client_of, small
from helpers.world import World
from twisted_vatp import Accepted, Action, Command, Reason, Refused, Telemetry
from twisted_vatp.tables import Blocks, Delimiter, FixedSize, Length, NoTerminator, Row, Users, text
from twisted_vatp.testing._memory import wait

FRAMINGS = [
    Delimiter(),
    Delimiter("##"),
    Delimiter("END"),
    Delimiter("aba"),
    Blocks(),
    FixedSize(200, padding="#"),
    Length(1),
    NoTerminator(),
]
LISTS = [
    Users("ALL {users}", each="{name}", between=","),
    Users("ALL {users}", each="{name}#{port}", between=";"),
    Users("ALL {users}", each="{name}", between=",", fields={"name": text().or_else("anon")}),
    Users("ALL {count}\n{users}\nFIN", each="- {name}"),
    Users("ALL {count}\n{users}", each="{name}"),
]
PIECES = ["#", ",", ";", "a", "ab", " ", "é", "END", "OK", "NO", "NOW 1 2", "ALL 9", "FIN", "-"]
NAMES = st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join).filter(str.strip)


def listed(dialect, names):
    world = World()
    client = client_of(world, dialect)
    for name in names:
        world.open("proto").say(f"HELLO {name}")
    return [user.name for user in wait(world.clock, client.users())]


@settings(max_examples=settings().max_examples * 10)
@given(st.sampled_from(FRAMINGS), st.sampled_from(LISTS), st.lists(NAMES, max_size=3))
@example(FRAMINGS[1], LISTS[0], ["C#"])
def test_a_list_comes_whole_whatever_the_names(framing, row, names):
    dialect = small([Row("WHO", vatp.ListUsers)], [row], framing=framing)
    first, *others = listed(dialect, names)
    assert (first, len(others)) == ("admin1", len(names))


@pytest.mark.parametrize("crowd", [0, 300])
def test_only_the_name_that_cannot_be_written_is_changed(crowd):
    dialect = small([Row("WHO", vatp.ListUsers)], LISTS[:1], framing=Delimiter("##"))
    innocent = ["Ana María"] * (crowd + 1)
    assert listed(dialect, [*innocent, "C#"]) == ["admin1", *innocent, "C_"]


class Odd:
    def __init__(self, **values):
        self.values = {"speed": 1, "battery": 50, "temperature": 20, "heading": 0} | values

    def read(self):
        return Telemetry(**self.values)

    def perform(self, action):
        return Accepted(action, self.values["speed"], self.values["heading"])


ODD_VALUES = [
    {"battery": 100.5},
    {"speed": -1},
    {"speed": math.nan},
    {"speed": "fast"},
    {"heading": math.inf},
    {"temperature": 1e9},
]


@pytest.mark.parametrize("values", ODD_VALUES, ids=str)
def test_a_poll_of_what_cannot_be_written_is_refused_and_the_cause_logged_once(values, logged):
    reading = Row("NOW {speed} {battery} {temperature} {heading}", Telemetry)
    world = World(vehicle=(vehicle := Odd(**values)))
    client = client_of(world, small([Row("READ", vatp.Poll)], reading=reading))
    for _ in range(2):
        with pytest.raises(Refused) as refused:
            wait(world.clock, client.ask(vatp.Poll()))
        assert refused.value.reason is Reason.UNAVAILABLE
    (complaint,) = logged
    assert f"cannot write the {next(iter(values))}" in complaint
    vehicle.values = Odd().values
    assert wait(world.clock, client.ask(vatp.Poll())).battery == 50


@pytest.mark.parametrize("dialect", [*map(vatp.get_dialect, DIALECTS), HeaderDialect()])
@pytest.mark.parametrize("values", ODD_VALUES[1:5], ids=str)
def test_a_command_that_ran_is_accepted_whatever_state_it_led_to(dialect, values):
    world = World(vehicle=Odd(**values))
    client = client_of(world, dialect)
    for action in (Action.SPEED_UP, Action.TURN_LEFT):
        assert wait(world.clock, client.send(action)).action is action
    world.tick()
    assert client.connected


@pytest.mark.parametrize(("speed", "sent"), [(Decimal("NaN"), None), (Decimal("1.5"), 1.5)])
def test_the_state_after_a_command_is_passed_on_as_plain_numbers(speed, sent):
    world = World(vehicle=Odd(speed=speed))
    reply = world.hub.driver.drive(
        Command(Action.TURN_LEFT), world.admin("rfc").protocol.session.account, inf
    )
    assert (reply, type(reply.speed)) == (Accepted(Action.TURN_LEFT, sent, 0), type(sent))


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ConnectionResetError(), "Outcome unknown"),
        (BrokenPipeError(), "Outcome unknown"),
        (EOFError(), "Outcome unknown"),
        (caused(RuntimeError(), ConnectionAbortedError()), "Outcome unknown"),
        (ConnectionRefusedError(), "Vehicle unavailable"),
        (caused(Refused(Reason.UNAVAILABLE), TimeoutError()), "Vehicle unavailable"),
        (ValueError(), "Vehicle unavailable"),
    ],
)
def test_a_lost_connection_to_the_vehicle_is_no_refusal(error, words, later):
    def perform(action):
        if later:
            return fail(error)
        raise error

    world = World()
    world.vehicle.perform = perform
    assert world.admin("rfc").say("CMD|TURN LEFT") == [f"RESP|ERROR:{words}"]
