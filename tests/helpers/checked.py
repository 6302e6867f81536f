"""`vatp check` and `vatp fuzz` in memory, on our server or on the toy."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from twisted.internet.protocol import Factory, Protocol
from twisted.internet.task import LoopingCall

from helpers.toy import Died, Frozen, Toy
from helpers.world import new_clock
from twisted_vatp import get_dialect
from twisted_vatp._client.url import URL
from twisted_vatp._tools.check.runner import run_checks
from twisted_vatp._tools.fuzz.campaign import Campaign
from twisted_vatp._tools.history.events import ProcessExit
from twisted_vatp._tools.probe.player import Settings, accounts_of
from twisted_vatp._tools.probe.server import ServerUnderTest
from twisted_vatp.testing._memory import MemoryEndpoint, wait


class Results(dict):
    @property
    def found(self):
        """Why each check failed or warned."""
        return {
            name: each.why
            for name, each in self.items()
            if each.verdict.value in ("fail", "warning")
        }

    def having(self, verdict):
        return {name for name, each in self.items() if each.verdict.value == verdict}


def run_all(server, only=(), observer=None, deadline=3000, **options):
    settings = Settings(accounts_of(server.url, observer), **{"interval": 10} | options)
    # Memory has no buffers for a slow reader to fill.
    with patch("twisted_vatp._tools.check.scenarios.load._MOST_REQUESTS", 100):
        report = wait(server.reactor, run_checks(server, settings, only, deadline))
    results = Results({result.name: result for result in report.results})
    results.report = report
    return results


def check_in_memory(clock, dialect, factory, user="admin1", password="adminpass", **options):
    url = URL(dialect, "host", user=user, password=password)
    endpoint = MemoryEndpoint(clock, factory)
    return run_all(ServerUnderTest(clock, url, lambda reactor: endpoint, timeout=3), **options)


class ToyClient(Protocol):
    deaf = spoke = False
    sent_after_its_end = 0

    def connectionMade(self):
        self.host, self.port = self.factory, self.transport.getPeer().port
        now = self.host.clock.seconds()
        if (
            self.host.toy.has("race")
            and self.host.last_accept == now
            and not self.host.clients[-1].spoke
        ):
            self.host.clients[-1].deaf = True
        self.host.last_accept, self.born = now, now
        self.host.clients.append(self)
        with self.host.running(self):
            self.host.toy.accept(self)

    def dataReceived(self, data):
        toy, self.spoke = self.host.toy, True
        self.deaf |= toy.has("goes-deaf") and self.host.clock.seconds() > self.born + 5
        if toy.has("slow"):
            self.host.clock.callLater(4, self.handle, data)
        else:
            self.handle(data)

    def handle(self, data):
        if not (self.deaf or self.host.frozen or self.transport.disconnecting):
            with self.host.running(self):
                self.host.toy.receive(self, data)

    def send(self, data):
        self.sent_after_its_end += self.transport.other.disconnecting
        if self.sent_after_its_end > 1 and self.host.toy.has("sigpipe"):
            raise Died("SIGPIPE")
        self.transport.write(data)

    def close(self):
        self.transport.loseConnection()
        self.host.toy.leave(self)

    def connectionLost(self, reason):
        if not self.host.toy.has("never-notices"):
            self.host.toy.leave(self)


class ToyHost(Factory):
    """The toy as a factory, and as the process of `--run`."""

    protocol = ToyClient
    noisy = False

    def __init__(self, dialect, faults, *, run, table=None):
        self.clock, self.starts = new_clock(), 0
        self.endpoint = MemoryEndpoint(self.clock, None)
        self._new_toy = partial(Toy, dialect, faults.split())
        url = URL(table or get_dialect(dialect), "host", user="admin1", password="adminpass")
        self.server = ServerUnderTest(
            self.clock, url, lambda reactor: self.endpoint, 3, self if run else None
        )
        if not run:
            self.start()

    def start(self):
        self.toy, self.clients, self.frozen, self._exit = self._new_toy(), [], False, None
        self.endpoint.factory, self.last_accept = self, None
        self.starts += 1
        self._ticks = LoopingCall(self._tick)
        self._ticks.clock = self.clock
        self._ticks.start(10, now=False)

    def _tick(self):
        with self.running(None):
            if not self.frozen:
                self.toy.broadcast()

    @contextmanager
    def running(self, client):
        try:
            yield
        except Died as died:
            self.end(ProcessExit(f"killed by {died.args[0]}", died.args[0]))
        except Frozen as frozen:
            self.frozen, client.deaf = frozen.args[0], True

    def end(self, how):
        self.endpoint.factory, self._exit = None, how
        if self._ticks.running:
            self._ticks.stop()
        for client in self.clients:
            client.transport.abortConnection()

    def exit(self):
        return self._exit

    def usage(self):
        return None

    def new_reports(self):
        return []

    async def stop(self):
        self.end(None)


def check_toy(dialect, faults="", *, run=False, table=None, **options):
    host = ToyHost(dialect, faults, run=run, table=table)
    began = host.clock.seconds()
    results = run_all(host.server, **options)
    results.seconds, results.starts = host.clock.seconds() - began, host.starts
    return results


def fuzz_toy(dialect, faults, *, run=False, seconds=10):
    host = ToyHost(dialect, faults, run=run)

    async def search():
        if at_the_start := await (campaign := Campaign(host.server)).prepare():
            return [at_the_start]
        return [finding async for finding in campaign.run(1, seconds)]

    return wait(host.clock, search())


def replay_on_toy(dialect, faults, conversation):
    host = ToyHost(dialect, faults, run=True)
    campaign = Campaign(host.server)
    wait(host.clock, campaign.prepare())
    return wait(host.clock, campaign.play(conversation))
