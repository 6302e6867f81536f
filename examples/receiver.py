"""A Twisted protocol: python receiver.py rfc localhost 8080 admin1 adminpass"""

import sys
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint, connectProtocol
from twisted.internet.protocol import connectionDone
from twisted.internet.task import react
from twisted.python.failure import Failure

from twisted_vatp import Action, Command, Message, MessageReceiver, Poll, Telemetry


class Driver(MessageReceiver):
    def __init__(self, dialect: str) -> None:
        super().__init__(dialect, "server")
        self.has_driven = False
        self.finished = Deferred[None]()

    def messageReceived(self, message: Message) -> None:
        print(message)
        if self.has_driven and isinstance(message, Telemetry) and message.speed:
            self.transport.loseConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self.finished.callback(None)


async def main(reactor: Any, dialect: str, host: str, port: str, user: str, password: str) -> None:
    driver = Driver(dialect)
    await connectProtocol(HostnameEndpoint(reactor, host, int(port)), driver)
    connection = await driver.logIn(user, password)
    driver.sendMessage(Command(Action.SPEED_UP))
    driver.has_driven = True
    if connection.must_poll:
        driver.sendMessage(Poll())
    await driver.finished


if __name__ == "__main__":
    react(main, sys.argv[1:])
