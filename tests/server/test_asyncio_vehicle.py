"""A vehicle written for asyncio."""

import asyncio

from helpers.processes import run
from helpers.world import World, command
from twisted_vatp import Action

PROGRAM = """
import asyncio
loop = asyncio.SelectorEventLoop()
asyncio.set_event_loop(loop)
from twisted.internet import asyncioreactor
asyncioreactor.install(loop)
from twisted.internet import endpoints, task
from twisted_vatp import Action, Reason, Refused, Telemetry, VehicleService, connect

class Vehicle:
    def __init__(self, reactor):
        self.reactor = reactor

    async def read(self):
        speed = await asyncio.wait_for(asyncio.sleep(0.001, 7), 60)
        return Telemetry(speed, await task.deferLater(self.reactor, 0, lambda: 42), None, None)

    def perform(self, action):
        return loop.run_in_executor(None, lambda: None) if action is Action.SPEED_UP else self.no()

    async def no(self):
        def refuse():
            raise Refused(Reason.STOPPED)
        await asyncio.sleep(0)
        await task.deferLater(self.reactor, 0, refuse)

async def main(reactor):
    service = VehicleService(reactor, vehicle=Vehicle(reactor), interval=0.01)
    service.startService()
    endpoint = endpoints.TCP4ServerEndpoint(reactor, 0, interface="127.0.0.1")
    port = (await endpoint.listen(service.factory("colon"))).getHost().port
    client = await connect(reactor, f"colon://:1234@127.0.0.1:{port}")
    reading = await client.telemetry().get()
    print(reading.speed, reading.battery, (await client.send(Action.SPEED_UP)).action.value)
    try:
        await client.send(Action.SLOW_DOWN)
    except Refused as refused:
        print(refused.reason.value)
    await service.stopService()

task.react(main)
"""


def test_it_may_await_futures_and_deferreds_on_the_asyncio_reactor():
    done = run("python", "-c", PROGRAM)
    assert (done.out.split(), done.err) == (["7.0", "42", "speed-up", "stopped"], "")


def test_on_another_reactor_the_log_names_the_one_it_needs(logged):
    world = World()
    world.vehicle.perform = lambda action: asyncio.sleep(1)
    world.admin("rfc").say(command("rfc", Action.SPEED_UP))
    assert logged == [
        "Driving the vehicle is failing: asyncio code needs Twisted's asyncio reactor"
    ]
