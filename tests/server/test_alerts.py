import pytest

import twisted_vatp as vatp
from header_dialect import HeaderDialect
from helpers.tabled import client_of, gateway, small
from helpers.world import Later, World, slow_accounts
from twisted_vatp import Action, Alert, ClientConnection, Command, Decoder
from twisted_vatp.tables import Row, Users, number
from twisted_vatp.testing import Pair
from twisted_vatp.testing._memory import wait

ROWS = [
    Row("LOW {battery}", Alert, text="low battery"),
    Row("LEVEL {level} {text}", Alert, fields={"level": number(0)}),
    Row("NEWS {text}", Alert),
    Users("ALL\n{users}\nEND", each="- {name}"),
]
ALERTS = small(replies=ROWS)


@pytest.mark.parametrize(
    "alert",
    [Alert("door open"), Alert("hot", {"level": 3}), Alert("low battery", {"battery": 5})],
)
def test_a_services_alert_reaches_the_client_by_the_row_that_fits_best(alert):
    pair = Pair(ALERTS)
    pair.service.alert(alert.text, alert.extras)
    assert pair.wait(pair.client.alerts().get()) == alert


def test_it_goes_to_listed_clients_whose_dialect_has_a_row_and_stays_one_line():
    world = World()
    listed, stranger = world.open(ALERTS), world.open(ALERTS)
    listed.say("IN observer1 obspass")
    others = [world.observer("rfc"), world.open(HeaderDialect())]
    others[1].swap(b"WATCH\r\n\r\n")
    world.hub.alerts.send(Alert("a\nOK"))
    assert [wire.heard() for wire in (listed, stranger, *others)] == [["NEWS a_OK"], [], [], []]


def test_it_is_no_reply_and_ends_no_list():
    client = ClientConnection(ALERTS, user="a", password="b")
    pending = client.send(Command(Action.SPEED_UP))
    client.data_to_send()
    assert (client.receive_data(b"NEWS OK\n"), client.logged_in) == ([Alert("OK")], False)
    client.receive_data(b"OK\n"), client.data_to_send(), client.receive_data(b"NEWS x\n")
    assert pending.reply is None
    alert, users = Decoder(ALERTS, "server").feed(b"ALL\n- ana\nNEWS x\n- bo\nEND\n")
    assert (alert, len(users)) == (Alert("x"), 2)


def test_it_waits_for_the_reply_to_a_login():
    world = World(directory=slow_accounts(later := Later(), ana="pw"))
    wire = world.open(small(replies=ROWS, rules=vatp.Rules(watch_on_connect=True)))
    wire.say("IN ana pw")
    world.hub.alerts.send(Alert("x"))
    later.finish()
    assert wire.heard() == ["OK", "NEWS x"]


def test_a_crowd_gets_them_in_turns_and_in_their_order():
    world, dialect = World(), small(replies=ROWS, rules=vatp.Rules(watch_on_connect=True))
    factory = world.factory(dialect)
    world.factory = lambda dialect: factory
    wires = [world.open(dialect) for _ in range(300)]
    for text in "ab":
        world.hub.alerts.send(Alert(text))
    assert wires[-1].heard() == []
    world.clock.advance(0)
    assert {tuple(wire.heard()) for wire in wires} == {("NEWS a", "NEWS b")}


def test_a_gateway_passes_it_on():
    near = gateway(far := World(), ALERTS)
    client = client_of(
        near,
        small(replies=[Row("! text={text} level={level}", Alert)], fields={"level": number(0)}),
    )
    far.hub.alerts.send(Alert("hot", {"level": 3}))
    assert wait(near.clock, client.alerts().get()) == Alert("hot", {"level": 3})


def test_the_stream_ends_with_the_client():
    pair = Pair(ALERTS)
    alerts = pair.client.alerts()
    pair.wait(pair.client.close())
    with pytest.raises(StopAsyncIteration):
        pair.wait(anext(alerts))


@pytest.mark.parametrize("extras", [None, {"battery": 500}])
def test_no_value_is_made_up(extras, logged):
    wire = (world := World()).open(small(replies=ROWS[:1]))
    wire.say("IN observer1 obspass")
    world.hub.alerts.send(Alert("low battery", extras))
    assert (wire.heard(), "no row fits it" in logged[-1]) == ([], True)
