"""An action that a team has made up reaches every vehicle that asks for it, and no other."""

import pickle
from math import inf

import pytest

import twisted_vatp as vatp
from helpers.brokers import Fleet
from helpers.processes import ROOT
from helpers.processes import vatp as run_vatp
from helpers.tabled import client_of, small
from helpers.world import World
from json_metro import dialect as metro
from twisted_vatp import Action, Reason, Refused, Telemetry
from twisted_vatp._client.url import URL
from twisted_vatp._server.upstream import Upstream
from twisted_vatp.tables import Row, actions
from twisted_vatp.testing._memory import MemoryEndpoint, wait

RESUME = Action.named("resume")


class Train:
    def __init__(self, *extra_actions):
        self.extra_actions = extra_actions
        self.done = []

    def read(self):
        return Telemetry(0, 100, None, 0)

    def perform(self, action):
        self.done.append(action)


def test_a_name_gives_always_the_same_action():
    assert Action.named("Resume") is pickle.loads(pickle.dumps(RESUME)) is RESUME
    assert (RESUME.value, Action.named("SPEED_UP")) == ("resume", Action.SPEED_UP)
    assert RESUME not in list(Action)
    with pytest.raises(ValueError, match="a letter and up to 31"):
        Action.named("<b>")


def test_a_misspelt_keyword_is_no_new_action():
    with pytest.raises(ValueError, match="did you mean recharge"):
        actions(recharg="FILL")


def test_a_row_may_imply_it():
    dialect = small([Row("START", vatp.Command, action="resume")])
    assert dialect.client_codec().encode(vatp.Command(RESUME)) == b"START\n"


def test_a_vehicle_that_opts_in_gets_it():
    world = World(vehicle=(train := Train("resume")))
    assert wait(world.clock, client_of(world, metro).send("resume")) == vatp.Accepted(RESUME)
    assert train.done == [RESUME]


@pytest.mark.parametrize("vehicle", [None, Train()])
def test_any_other_vehicle_refuses_it(vehicle):
    world = World(vehicle=vehicle)
    with pytest.raises(Refused) as refused:
        wait(world.clock, client_of(world, metro).send("resume"))
    assert refused.value.reason is Reason.UNSUPPORTED


def test_a_dialect_that_lacks_it_does_not_send_it():
    world = World()
    with pytest.raises(vatp.Unsupported, match="resume"):
        wait(world.clock, client_of(world, vatp.get_dialect("rfc")).send("resume"))


def test_through_a_gateway():
    far = World(vehicle=(train := Train("resume")))
    url = URL(metro, "host", user="admin1", password="adminpass")
    upstream = Upstream(
        far.clock, url, MemoryEndpoint(far.clock, far.factory(metro)), max_stall=inf
    )
    upstream.startService()
    near = World(clock=far.clock, vehicle=upstream, interval=0)
    wait(far.clock, client_of(near, metro).send("resume"))
    assert train.done == [RESUME]


def test_through_mqtt():
    fleet = Fleet(vehicle=(train := Train("resume")))
    fleet.admin = fleet.world.open(metro)
    fleet.admin.say('{"login":"admin","password":"1234"}')
    assert fleet.drive('{"do":"go"}') == ['{"ok":true}']
    assert (train.done, RESUME in fleet.world.hub.driver.actions()) == ([RESUME], True)


def test_from_the_command_line(serve):
    load = f"--load={ROOT / 'examples' / 'json_metro.py'}"
    url = serve(load, "--port=0").url("json-metro")
    assert (
        run_vatp(load, "send", url, "resume").out == "resume: refused: the vehicle cannot do that\n"
    )
    assert "choose from speed-up, slow-down, stop, resume" in run_vatp(load, "send", url, "fly").err
