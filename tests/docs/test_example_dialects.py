"""The example dialects on transcripts, and with them the vocabulary that the five do not use."""

import re

import pytest
from twisted.internet.protocol import Factory
from zope.interface import implementer

import twisted_vatp as vatp
from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from header_dialect import HeaderDialect
from helpers.scripted import Script
from helpers.tabled import client_of, gateway, small
from helpers.world import World
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, Reason, Refused, Role, Telemetry
from twisted_vatp.tables import Row, actions
from twisted_vatp.testing import check_dialect
from twisted_vatp.testing._memory import MemoryEndpoint, wait


@pytest.mark.parametrize("dialect", [bare_ok, blocks, no_terminator], ids=repr)
def test_the_laws(dialect):
    assert check_dialect(dialect, examples=20) is None


def test_bare_ok():
    world = World()
    wire = world.open(bare_ok)
    assert wire.greeting == ["+HELLO\r"]
    assert (
        wire.swap(b"GO FASTER\r\nsignin admin 1234\nWHOAMI\r\n")
        == b"-DENIED\r\n+OK\r\n+ROLE ADMIN\r\n"
    )
    world.clock.pump([10] * 10)
    assert (wire.taken(), wire.closed) == (b"", False)
    assert (
        wire.swap(b"GO FASTER\r\nGO HALT\r\nHEADCOUNT\r\nFOLLOW\r\n")
        == b"+OK\r\n+OK\r\n+COUNT 1\r\n+OK\r\n"
    )
    world.tick()
    assert wire.taken() == b"* v=0.0 bat=98 dir=N at=1759573910000\r\n"
    assert wire.swap(b"GO SLOWER\r\nGO UP\r\n") == (
        b"-ERR the vehicle is already stopped\r\n-ERR the server does not know that action\r\n"
    )
    assert wire.swap(b"UNFOLLOW\r\nSIGNOUT\r\nGO LEFT\r\n") == b"+OK\r\n+OK\r\n-DENIED\r\n"
    world.tick()
    assert wire.taken() == b""


def blocks_admin(world):
    wire = world.open(blocks)
    assert wire.swap(b"OPEN\r\n\r\n") == b"CAR/1 YES 4\r\n\r\nFine"
    reply = wire.swap(b"LOGIN\r\nSecret: 1234\r\nName: admin\r\n\r\n")
    return wire, re.fullmatch(rb"CAR/1 YES 44\r\n\r\nYour key is (\w{32})", reply)[1]


def test_blocks_and_length():
    world = World()
    wire, key = blocks_admin(world)
    assert (
        wire.swap(b"DRIVE\r\nKey: %s\r\nMove: TURN_LEFT\r\n\r\n" % key)
        == b"CAR/1 YES 13\r\n\r\nNow at 0 km/h"
    )
    world.tick()
    assert (
        wire.swap(b"READ\n\n")
        == b"CAR/1 STATE 47\r\n\r\nSpeed: 0.00 km/h\r\nCharge: 100%\r\nLast-Turn: LEFT"
    )
    assert (
        wire.swap(b"WHO\r\nKey: %s\r\n\r\n" % key)
        == b"CAR/1 YES 34\r\n\r\nOn board:\r\n1) admin from 127.0.0.1"
    )
    assert (wire.swap(b"CLOSE\r\n\r\n"), wire.closed) == (b"CAR/1 YES 4\r\n\r\nFine", True)
    assert [
        secret for secret in (key.decode(), "Secret: 1234") if secret in "".join(world.audit)
    ] == []


def test_a_login_needs_its_step():
    wire = World().open(blocks)
    assert b"not a valid login" in wire.swap(b"LOGIN\r\nName: admin\r\nSecret: 1234\r\n\r\n")


@pytest.mark.parametrize(
    "change", [lambda key: b"", lambda key: key[:-1], lambda key: key + b"0", bytes.upper, None]
)
def test_a_token_in_a_request_is_checked_even_on_an_admins_connection(change):
    world = World()
    wire, key = blocks_admin(world)
    header = b"Key: %s\r\n" % change(key) if change else b""
    for request in (b"DRIVE\r\n%sMove: SPEED_UP\r\n\r\n", b"WHO\r\n%s\r\n"):
        assert wire.swap(request % header) == b"CAR/1 NO 9\r\n\r\nWrong key"
    assert world.vehicle.read().speed == 0


def test_a_token_has_its_holders_role_on_any_connection():
    world = World()
    keys = [
        world.open("subscribe").say(f"AUTH {who}")[0][-32:]
        for who in ("observer1 obspass", "admin 1234")
    ]
    moves = [world.open(no_terminator).swap(f"MOVE;0;{key};SPEED_UP\n".encode()) for key in keys]
    assert moves == [b"FAULT;only an admin may do that", b"MOVED;SPEED_UP"]
    assert world.audit[-2].split("] ", 2)[2].startswith("[admin] [REQ] MOVE;")


def test_no_terminator(logged):
    world = World()
    wire = world.open(no_terminator)
    key = re.fullmatch(rb"WELCOME;ADMIN;(\w{32})", wire.swap(b"IN;5;admin;1234\n"))[1]
    assert wire.swap(b"MOVE;5;%s;STOP\nNAMES;;%s\n" % (key, key)) == b"MOVED;STOPNAMES;admin"
    world.clock.pump([10, 10])
    assert wire.taken() == b"POS;0.0;100;0;0.00000;0.00000" * 2
    assert sum("reports no latitude" in text for text in logged) == 1


def test_a_logout_ends_the_token_and_where_logins_come_first_the_telemetry():
    requests = [Row("OUT", vatp.Logout), Row("AGAIN {token}", vatp.TokenLogin)]
    dialect = small(
        requests, [Row("KEY {token}", vatp.LoggedIn)], rules=vatp.Rules(login_first=True)
    )
    world = World()
    wire = world.open(dialect)
    key = wire.say("IN admin 1234")[0][4:]
    assert wire.say("OUT") == ["OK"]
    world.tick()
    assert wire.say(f"AGAIN {key}") == ["NO the token is not valid"]


def test_the_client_subscribes_where_a_login_does_not_and_can_ask_anything():
    world = World()
    client = client_of(world, bare_ok)
    assert wait(world.clock, client.send(Action.STOP)) == vatp.Accepted(Action.STOP)
    assert wait(world.clock, client.telemetry().get()).battery == 100
    asked = [vatp.AskRole(), vatp.Unsubscribe(), vatp.Logout(), vatp.AskRole()]
    assert [wait(world.clock, client.ask(request)) for request in asked] == [
        vatp.HasRole(Role.ADMIN),
        vatp.Unsubscribed(),
        vatp.LoggedOut(),
        vatp.HasRole(Role.OBSERVER),
    ]


def test_steps_after_the_login_and_requests_that_get_no_reply():
    requests = [Row("START {role}", vatp.Step), Row("FEED", vatp.Subscribe)]
    rules = vatp.Rules(after_login=[vatp.Step()], watch_on_login=False)
    world = World()
    client = client_of(world, small(requests, [Row("", vatp.Watching)], rules=rules))
    assert wait(world.clock, client.telemetry().get()).battery == 100
    assert [line.split("] ")[-1] for line in world.audit[-3:]] == ["START ADMIN", "OK", "FEED"]


@pytest.mark.parametrize("password", ["adminpass", None])
def test_the_client_polls_only_once_someone_wants_readings_and_may_do_so_for_ever(password):
    world = World()
    client = client_of(world, blocks, password=password, poll_interval=5)
    world.clock.advance(20)
    assert not any("READ" in line for line in world.audit)
    stream, began = client.telemetry(), world.clock.seconds()
    readings = [wait(world.clock, stream.get()) for _ in range(20)]
    assert (readings[-1].extras, world.clock.seconds() - began) == ({"turn": "straight"}, 95)


def test_the_client_logs_in_again_when_its_token_has_ended():
    world = World()
    client = client_of(world, blocks)
    world.clock.advance(31 * 24 * 3600)
    assert wait(world.clock, client.send(Action.SPEED_UP)).speed == 10


@pytest.mark.parametrize(("reply", "waited"), [("OK\n", 0), ("", 1)])
def test_the_client_waits_briefly_for_the_reply_to_its_goodbye(reply, waited):
    world, factory = World(), Factory.forProtocol(Script)
    factory.answers, factory.heard = {"telemetry": "", "IN": "OK\n"}, []
    client = client_of(world, small([Row("BYE", vatp.Quit)]), factory=factory)
    closed, began = client.close(), world.clock.seconds()
    world.clock.advance(0)
    assert (factory.heard[-1], factory.connection.transport.disconnecting) == ("BYE", False)
    factory.connection.transport.write(reply.encode())
    wait(world.clock, closed)
    assert world.clock.seconds() - began == waited


@implementer(vatp.IVehicle)
class Boat:
    """It knows where it is and not where it points, and it is older than the stop action."""

    def __init__(self):
        self.actions = []

    def read(self):
        return Telemetry(5, 50, 20, None, extras={"latitude": 6.25, "longitude": -75.5})

    def perform(self, action):
        self.actions.append(action)


class Tuned(vatp.SimulatedVehicle):
    def perform(self, action):
        raise AssertionError(action)


@pytest.mark.parametrize("make", [lambda clock: Boat(), Tuned])
def test_a_vehicle_that_did_not_ask_for_stop_is_never_handed_it(make):
    world = World(vehicle=make(World().clock))
    with pytest.raises(Refused) as refused:
        wait(world.clock, client_of(world, bare_ok).send(Action.STOP))
    assert (refused.value.reason, getattr(world.vehicle, "actions", [])) == (Reason.UNSUPPORTED, [])


def test_a_released_plugin_meets_neither_stop_nor_a_reading_with_no_heading(logged):
    world = World(vehicle=Boat())
    wires = [world.observer("rfc"), world.observer("token"), header := world.open(HeaderDialect())]
    assert b"malformed" in header.swap(b"COMMAND\r\nAction: stop\r\n\r\n")
    header.swap(b"WATCH\r\n\r\n")
    world.clock.pump([10, 10])
    assert [wire.heard()[:5:4] for wire in wires] == [
        ["TELEM|5.0:50:20.0:NORTH"],
        ["TLM speed=5;battery=50;temp=20;ts=1759573810"],
        ["READING\r", "Heading: 0.0\r"],
    ]
    assert sum("reports no heading" in text for text in logged) == 1


def test_the_gateway_passes_on_further_values_and_stop():
    near = gateway(World(vehicle=Boat()), no_terminator)
    reading = wait(near.clock, client_of(near, no_terminator).telemetry().get())
    assert reading.extras == {"latitude": 6.25, "longitude": -75.5}
    near = gateway(far := World(), bare_ok)
    client = client_of(near, small(fields={"action": actions(stop="STOP")}))
    for action in (Action.SPEED_UP, Action.SPEED_UP, Action.STOP):
        wait(near.clock, client.send(action))
    assert (far.vehicle.read().speed, far.vehicle.read().battery) == (0, 96)


def test_the_gateway_polls_and_answers_polls_but_never_with_a_reading_from_before_an_outage():
    far = World()
    near = gateway(far, blocks, endpoint := MemoryEndpoint(far.clock, far.factory(blocks)))
    watcher, poller = near.observer("proto"), near.open(blocks)
    far.clock.pump([10, 10])
    assert [line.split(" ts=")[0] for line in watcher.heard()] == ["DATA speed=0.0 battery=100"] * 2
    assert b"STATE" in poller.swap(b"READ\n\n")
    endpoint.factory = None
    far.hub.peers()[0].transport.abortConnection()
    far.clock.advance(0)
    assert b"out of reach" in poller.swap(b"READ\n\n")
