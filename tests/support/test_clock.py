"""Setting the machine's clock changes timestamps, and nothing else."""

import json

import pytest

from helpers.processes import run
from helpers.world import World

STEPPED = """
import json, sys, time
offset, true_time = [0], time.time
time.time = lambda: true_time() + offset[0]

from twisted.internet import endpoints, task
from twisted_vatp import Action, VehicleService, connect

async def main(reactor):
    service = VehicleService(reactor, interval=0.05)
    service.startService()
    endpoint = endpoints.TCP4ServerEndpoint(reactor, 0, interface="127.0.0.1")
    address = f"127.0.0.1:{(await endpoint.listen(service.factory('proto'))).getHost().port}"
    client = await connect(reactor, f"proto://admin:1234@{address}")
    await client.send(Action.SPEED_UP)
    readings = client.telemetry(timeout=60)
    await readings.get()
    waiting = readings.get()
    offset[0] = int(sys.argv[1])
    await waiting
    while abs((reading := await readings.get()).timestamp.timestamp() - time.time()) > 600:
        pass
    print(json.dumps([reading.speed, reading.battery > 90]))

task.react(main)
"""


@pytest.mark.parametrize("step", [-3600, 86400])
def test_readings_time_outs_and_the_battery_take_no_notice(step):
    done = run("python", "-c", STEPPED, step)
    assert json.loads(done.out) == [10, True]


def test_ticks_are_overdue_after_two_intervals_without_a_reading():
    world = World()
    read, world.vehicle.read = world.vehicle.read, lambda: None
    world.clock.pump([1] * 22)
    assert not world.hub.overdue
    world.clock.advance(1)
    assert world.hub.overdue
    world.vehicle.read = read
    world.tick()
    assert not world.hub.overdue
