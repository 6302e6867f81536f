"""An asyncio protocol: python with_asyncio.py rfc localhost 8080 admin1 adminpass"""

import asyncio
import sys
from typing import Any

from twisted_vatp import Action, ClientConnection, Command, Poll, Telemetry, VATPError


class Driver(asyncio.Protocol):
    def __init__(self, client: ClientConnection) -> None:
        self.client = client
        self.loop = asyncio.get_running_loop()
        self.finished = self.loop.create_future()
        self.silence: asyncio.TimerHandle | None = None
        self.transport: Any = None

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        transport.write(self.client.data_to_send())

    def data_received(self, data: bytes | None) -> None:
        """None stands for a silence."""
        if self.silence:
            self.silence.cancel()
        if self.finished.done():
            return
        try:
            messages = self.client.flush() if data is None else self.client.receive_data(data)
        except VATPError as error:
            self.finished.set_exception(error)
            return
        for message in messages:
            print(message)
            if isinstance(message, Telemetry) and message.speed:
                self.finished.set_result(None)
                return
        self.transport.write(self.client.data_to_send())
        if seconds := self.client.flush_after:
            self.silence = self.loop.call_later(seconds, self.data_received, None)

    def connection_lost(self, exc: Exception | None) -> None:
        self.data_received(b"")
        self.finished.cancel()


async def main(dialect: str, host: str, port: str, user: str, password: str) -> None:
    driver = Driver(ClientConnection(dialect, user=user, password=password))
    driver.client.send(Command(Action.SPEED_UP))
    if driver.client.must_poll:
        driver.client.send(Poll())
    await driver.loop.create_connection(lambda: driver, host, int(port))
    await driver.finished
    driver.transport.close()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
