"""A whole server in memory, on a clock, with clients that speak raw lines."""

from itertools import count
from random import Random

import argon2
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.defer import Deferred, execute
from twisted.internet.error import ConnectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from twisted_vatp import Role, SimulatedVehicle, get_dialect
from twisted_vatp._server.audit_log import AuditLog
from twisted_vatp._server.auth.accounts import Account, Accounts, demo_accounts
from twisted_vatp._server.auth.authenticator import Authenticator
from twisted_vatp._server.auth.hashes import Argon2Hash
from twisted_vatp._server.connection import ConnectionFactory
from twisted_vatp._server.hub import Hub

START = 1759573800  # 2025-10-04 10:30:00 UTC
ADMIN_LOGIN = {
    "rfc": "AUTH|ADMIN:admin1:adminpass",
    "proto": "AUTH admin1 adminpass",
    "token": "LOGIN ADMIN adminpass",
    "subscribe": "AUTH admin1 adminpass",
    "colon": "AUTH:ADMIN:adminpass",
}
OBSERVER_LOGIN = {
    "rfc": "AUTH|OBSERVER:observer1:obspass",
    "proto": "HELLO ana",
    "token": "LOGIN OBSERVER ana",
    "subscribe": "SUBSCRIBE OBSERVER",
    "colon": "AUTH:OBSERVER:",
}
COMMANDS = {
    "rfc": ("CMD|", " "),
    "proto": ("CMD ", "_"),
    "token": ("CMD ", " "),
    "subscribe": ("CMD ", " "),
    "colon": ("CMD:", "_"),
}


def command(dialect, action):
    prefix, separator = COMMANDS[dialect]
    return prefix + action.name.replace("_", separator)


def new_clock():
    clock = Clock()
    clock.advance(START)
    return clock


class Steady(Random):
    """Keeps the temperature at 25.0."""

    def uniform(self, a, b):
        return 0


class World:
    def __init__(
        self, *, clock=None, vehicle=None, directory=None, tokens=None, battery=100, **options
    ):
        self.clock = clock or new_clock()
        self.vehicle = vehicle or SimulatedVehicle(self.clock, battery=battery, random=Steady())
        self.audit = []
        self.hub = Hub(
            self.clock,
            self.vehicle,
            Authenticator(self.clock, directory or demo_accounts(), tokens),
            AuditLog(self.clock, self),
            **{"interval": 10} | options,
        )
        self.hub.startService()
        self._ports = count(45678)

    def write(self, text):
        self.audit += text.splitlines()

    def factory(self, dialect):
        dialect = get_dialect(dialect) if isinstance(dialect, str) else dialect
        return ConnectionFactory(self.hub, dialect)

    def open(self, dialect, host="127.0.0.1", lines=True):
        peer = (IPv6Address if ":" in host else IPv4Address)("TCP", host, next(self._ports))
        return Wire(self.clock, self.factory(dialect).buildProtocol(peer), peer, lines)

    def admin(self, dialect, **keywords):
        wire = self.open(dialect, **keywords)
        wire.say(ADMIN_LOGIN[dialect])
        return wire

    def observer(self, dialect, **keywords):
        wire = self.open(dialect, **keywords)
        wire.say(OBSERVER_LOGIN[dialect])
        return wire

    def tick(self):
        self.clock.advance(10)


class Wire:
    def __init__(self, clock, protocol, peer, lines):
        self.clock = clock
        self.protocol = protocol
        self.transport = StringTransport(peerAddress=peer)
        protocol.makeConnection(self.transport)
        self.greeting = self.heard() if lines else self.taken()

    def send(self, data):
        """Deliver bytes, and return the lines that came back."""
        if not self.closed:
            self.protocol.dataReceived(data)
        self.clock.advance(0)
        return self.heard()

    def swap(self, data):
        """Deliver bytes, and return the bytes that came back, in any framing."""
        self.protocol.dataReceived(data)
        self.clock.advance(0)
        return self.taken()

    def taken(self):
        data = self.transport.value()
        self.transport.clear()
        return data

    def say(self, *lines):
        return self.send("".join(f"{line}\n" for line in lines).encode())

    def heard(self):
        *lines, rest = self.transport.value().decode().split("\n")
        assert rest == ""
        self.transport.clear()
        return lines

    def end_sending(self):
        self.protocol.readConnectionLost()
        self.clock.advance(0)
        return self.heard()

    def hang_up(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))

    @property
    def closed(self):
        return self.transport.disconnecting


class Later:
    """Work that is done only when the test says so. Stands in for a thread pool."""

    def __init__(self):
        self.pending = []
        self.calls = 0

    def __call__(self, function, *arguments):
        self.calls += 1
        self.pending.append((done := Deferred(), function, arguments))
        return done

    def finish(self):
        while self.pending:
            done, function, arguments = self.pending.pop(0)
            execute(function, *arguments).chainDeferred(done)


def cheap_hash(password):
    hasher = argon2.PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    return Argon2Hash(hasher.hash(password, salt=b"sixteen bytes..."))


def slow_accounts(later, **passwords):
    """Admins, but for names that begin with `obs`."""
    return Accounts(accounts_of(**passwords), later)


def accounts_of(**passwords):
    return [
        Account(name, Role.OBSERVER if name.startswith("obs") else Role.ADMIN, cheap_hash(password))
        for name, password in passwords.items()
    ]
