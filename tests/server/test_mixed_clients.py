"""Clients of mixed dialects against a model of the vehicle, with slow password checks."""

from fractions import Fraction
from math import ceil

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from helpers.processes import DIALECTS
from helpers.world import ADMIN_LOGIN, OBSERVER_LOGIN, Later, World, command, slow_accounts
from twisted_vatp import Accepted, Action, Reason, Refusal, Telemetry, get_dialect
from twisted_vatp.testing import packets

ACTIONS = [action for action in Action if action is not Action.STOP]  # none of the five has it


class Model:
    def __init__(self, battery):
        self.speed, self.charge, self.heading = 0, Fraction(battery), 0

    def perform(self, action):
        refusals = {
            Action.SPEED_UP: [
                (ceil(self.charge) < 10, Reason.LOW_BATTERY),
                (self.speed == 100, Reason.TOP_SPEED),
            ],
            Action.SLOW_DOWN: [(self.speed == 0, Reason.STOPPED)],
            Action.RECHARGE: [(self.speed > 0, Reason.MOVING)],
        }.get(action, [(self.charge == 0, Reason.EMPTY_BATTERY)])
        for applies, reason in refusals:
            if applies:
                return reason
        self.speed += {Action.SPEED_UP: 10, Action.SLOW_DOWN: -10}.get(action, 0)
        self.heading += {Action.TURN_RIGHT: 90, Action.TURN_LEFT: -90}.get(action, 0)
        self.charge = 100 if action is Action.RECHARGE else self.charge
        self.charge -= 2 * (action is Action.SPEED_UP)
        return None

    def pass_ten_seconds(self):
        self.charge = max(0, self.charge - Fraction(self.speed, 50))
        self.speed = self.speed if self.charge else 0


class Client:
    def __init__(self, world, dialect, admin):
        self.dialect, self.admin = dialect, admin
        self.wire = world.open(dialect)
        self.codec = get_dialect(dialect).client_codec()

    def read(self, lines):
        return [m for line in lines if (m := self.codec.decode(line.encode())) is not None]


class Machine(RuleBasedStateMachine):
    @initialize(battery=st.sampled_from([0, 1, 9, 11, 14, 100]))
    def start(self, battery):
        self.later = Later()
        directory = slow_accounts(self.later, admin1="adminpass", observer1="obspass")
        self.world = World(battery=battery, directory=directory)
        self.model = Model(battery)
        self.clients = []

    def exchange(self, client, first_lines, actions, data):
        lines = [*first_lines, *(command(client.dialect, action) for action in actions)]
        stream = "".join(f"{line}\n" for line in lines).encode()
        heard = [line for piece in data.draw(packets(stream)) for line in client.wire.send(piece)]
        self.later.finish()
        replies = client.read(heard + client.wire.send(b""))
        assert len(replies) == len(lines)
        assert not any(isinstance(reply, Refusal) for reply in replies[: len(first_lines)])
        for action, reply in zip(actions, replies[len(first_lines) :], strict=True):
            reason = self.model.perform(action) if client.admin else Reason.NOT_ADMIN
            assert reply.action in (action, None)
            if reason is None:
                assert isinstance(reply, Accepted)
            else:
                assert reply.answering(action).reason is reason

    actions = st.lists(st.sampled_from([*ACTIONS, Action.SPEED_UP, Action.SPEED_UP]), max_size=14)

    @rule(dialect=st.sampled_from(DIALECTS), admin=st.booleans(), actions=actions, data=st.data())
    def join(self, dialect, admin, actions, data):
        self.clients.append(client := Client(self.world, dialect, admin))
        self.exchange(client, [(ADMIN_LOGIN if admin else OBSERVER_LOGIN)[dialect]], actions, data)

    @precondition(lambda self: self.clients)
    @rule(actions=actions, data=st.data())
    def drive(self, actions, data):
        self.exchange(data.draw(st.sampled_from(self.clients)), [], actions, data)

    @precondition(lambda self: self.clients)
    @rule(data=st.data())
    def leave_in_mid_line(self, data):
        client = self.clients.pop(data.draw(st.integers(0, len(self.clients) - 1)))
        client.wire.send(command(client.dialect, Action.SPEED_UP).encode())
        client.wire.hang_up()

    @rule(ticks=st.integers(1, 12))
    def tick(self, ticks):
        for _ in range(ticks):
            self.world.tick()
            self.model.pass_ten_seconds()
            for client in self.clients:
                (reading,) = client.read(client.wire.heard())
                assert isinstance(reading, Telemetry)
                assert abs(reading.speed - self.model.speed) < 0.2
                assert reading.battery == ceil(self.model.charge)
                assert reading.heading == self.model.heading % 360

    @invariant()
    def the_vehicle_is_the_models_and_in_range(self):
        reading, model = self.world.vehicle.read(), self.model
        assert (reading.speed, reading.battery) == (model.speed, ceil(model.charge))
        assert reading.heading == model.heading % 360
        assert 0 <= reading.speed <= 100
        assert 0 <= reading.battery <= 100
        assert len(self.world.hub.users()) == len(self.clients)


TestMachine = Machine.TestCase
TestMachine.settings = settings(stateful_step_count=25)
