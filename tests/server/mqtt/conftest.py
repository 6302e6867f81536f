import json
from contextlib import ExitStack

import pytest

from helpers.processes import PATIENCE, Process, free_ports, run


class Broker:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.closed_port, self.port = free_ports(2)
        self.url = f"mqtt://127.0.0.1:{self.port}/car"

    def start(self, settings="allow_anonymous true"):
        (self._folder / "conf").write_text(
            f"user root\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.process = self._stack.enter_context(Process(["mosquitto", "-c", "conf"], self._folder))
        self.process.wait_for("running")

    def publish(self, topic, payload, *options):
        where = ["-h", "127.0.0.1", "-p", self.port, "-t", f"car/{topic}"]
        assert run("mosquitto_pub", *where, "-q", 1, *options or ["-s"], input=payload).err == ""

    def next(self, topic, *options):
        where = ["-h", "127.0.0.1", "-p", self.port, "-t", f"car/{topic}"]
        return json.loads(run("mosquitto_sub", *where, "-C", 1, "-W", PATIENCE, *options).out)


@pytest.fixture
def broker(tmp_path):
    with ExitStack() as stack:
        yield Broker(stack, tmp_path)
