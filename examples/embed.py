"""Serve your own vehicle to your own users: python embed.py PORT"""

import sys
from typing import Any

from twisted.cred.checkers import InMemoryUsernamePasswordDatabaseDontUse
from twisted.internet.defer import Deferred
from twisted.internet.endpoints import TCP4ServerEndpoint
from twisted.internet.task import deferLater, react
from zope.interface import implementer

from twisted_vatp import Accepted, Action, IVehicle, Reason, Refused, Telemetry, VehicleService


@implementer(IVehicle)
class Tram:
    """It takes a moment to respond, and it cannot turn."""

    def __init__(self, reactor: Any) -> None:
        self.reactor = reactor
        self.speed = 0.0

    def read(self) -> Telemetry:
        return Telemetry(speed=self.speed, battery=100, temperature=21.0, heading=90)

    async def perform(self, action: Action) -> Accepted:
        if action not in (Action.SPEED_UP, Action.SLOW_DOWN):
            raise Refused(Reason.UNSUPPORTED)
        await deferLater(self.reactor, 0.1)
        self.speed = 30.0 if action is Action.SPEED_UP else 0.0
        return Accepted(speed=self.speed)


async def main(reactor: Any, port: str) -> None:
    checker = InMemoryUsernamePasswordDatabaseDontUse(driver=b"ding ding")
    service = VehicleService(reactor, vehicle=Tram(reactor), checker=checker, admins=["driver"])
    service.startService()
    reactor.addSystemEventTrigger("before", "shutdown", service.stopService)
    endpoint = TCP4ServerEndpoint(reactor, int(port), interface="127.0.0.1")
    await endpoint.listen(service.factory("rfc"))
    print(f"Serving rfc on port {port}", flush=True)
    await Deferred()  # until Ctrl-C


if __name__ == "__main__":
    react(main, sys.argv[1:])
