"""Drive a vehicle and watch the result: python drive.py rfc://admin1:adminpass@localhost:8080"""

import sys
from typing import Any

from twisted.internet.task import react

from twisted_vatp import Action, Refused, connect


async def main(reactor: Any, url: str) -> None:
    client = await connect(reactor, url)
    try:
        await client.send(Action.SPEED_UP)
        await client.send(Action.RECHARGE)
    except Refused as refused:
        print(f"Refused: {refused}")
    async for reading in client.telemetry():
        if reading.speed:
            print(f"{reading.speed:.0f} km/h")
            break
    await client.close()


if __name__ == "__main__":
    react(main, sys.argv[1:])
