"""Watch the vehicles whose URLs are in $VEHICLES: twistd -ny fleet.tac"""

import os

from twisted.application.service import Application
from twisted.internet import reactor
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from twisted_vatp import VehicleClientService

log = Logger("fleet")


class Watcher(VehicleClientService):
    def startService(self) -> None:
        super().startService()
        Deferred.fromCoroutine(self.watch())

    async def watch(self) -> None:
        # The loop goes on through each outage, and ends when the service stops.
        async for reading in self.client.telemetry():
            log.info("{name}: {reading}", name=self.name, reading=reading)


application = Application("fleet")
for number, url in enumerate(os.environ["VEHICLES"].split(), start=1):
    watcher = Watcher(reactor, url)
    watcher.setName(f"vehicle {number}")
    watcher.setServiceParent(application)
