import gc

import pytest
from hypothesis import HealthCheck, settings
from twisted.logger import formatEvent, globalLogPublisher

from helpers.processes import Server

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", deadline=None, max_examples=3000)
settings.load_profile("quick")


def pytest_collection_finish():
    """The collector would walk through all the tests, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def logged():
    """What was logged, as text. A test fails if it leaves an unhandled error."""
    texts, unhandled = [], []

    def observe(event):
        texts.append(formatEvent(event))
        if event["log_level"].name == "critical":
            unhandled.append(event.get("log_failure") or texts[-1])

    globalLogPublisher.addObserver(observe)
    yield texts
    globalLogPublisher.removeObserver(observe)
    assert unhandled == []


@pytest.fixture
def serve(tmp_path):
    """Start `twistd vatp` processes. A test fails if one of them logs a traceback."""
    servers = []

    def start(*options, **keywords):
        servers.append(Server(tmp_path, options, **keywords))
        servers[-1].start()
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
    for server in servers:
        assert "Traceback" not in server.output
