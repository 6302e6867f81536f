"""Servers in memory for our client to talk to: ours, or a script of what others send."""

from twisted.internet.protocol import Factory
from twisted.protocols.basic import LineReceiver

from helpers.world import World, new_clock
from twisted_vatp import connect
from twisted_vatp.testing._memory import MemoryEndpoint, wait

ADMIN = "admin1:adminpass@"


class Script(LineReceiver):
    """A server that sends the forms which others are known to send."""

    delimiter = b"\n"

    def connectionMade(self):
        self.factory.connection = self
        self.transport.write(self.factory.answers.get("", "").encode())

    def lineReceived(self, line):
        self.factory.heard.append(line.decode())
        answer = next((a for q, a in self.factory.answers.items() if q and q in line.decode()), "")
        self.transport.write((self.factory.answers["telemetry"] + answer).encode())


SEEN = {
    "rfc": {
        "telemetry": "TELEM|0.0:100:25.0:NORTH:extra\nNEWS|ignored\n",
        "adminpass": "RESP|OK:Welcome\n",
        "AUTH": "RESP|ERROR:Authentication failed\n",
        "TURN": "RESP|OK:Turned\n",
        "SLOW": "RESP|DENIED:Vehicle already stopped\n",
        "RECHARGE": "RESP|ERROR:Unknown command\n",
        "LIST": "LIST|1:admin1-ADMIN-127.0.0.1:40000\n",
    },
    "proto": {
        "": "WELCOME Their Server PROTO 1.0\nROLE VIEWER\n",
        "telemetry": "DATA speed=0.0 battery=99.6 temp=25.0 heading=0.0 ts=1737582012345\r\n",
        "adminpass": "ROLE ADMIN\nOK auth\n",
        "AUTH": "ERROR 401 invalid_credentials\n",
        "TURN": "ACK TURN_LEFT accepted\n",
        "SLOW": "NACK min_speed\n",
        "RECHARGE": "NACK unknown_cmd\n",
        "USERS": "USER 0 ip=127.0.0.1 port=40000 role=ADMIN name=admin1\n",
    },
    "token": {
        "telemetry": "TLM dir=F;ts=1696320000;temp=25;battery=100;speed=0\n",
        "adminpass": "OK Admin logged in\nADMIN_TOKEN ab12cd34ef56\n",
        "LOGIN": "ERROR Bad password\n",
        "TURN": "OK CMD EXECUTED\n",
        "SLOW": "ERROR MIN SPEED\n",
        "RECHARGE": "ERROR Unknown command\n",
    },
    "subscribe": {
        "telemetry": "TELEMETRY v=0.00 battery=100 dir=N timestamp=2025-10-05T21:00:00Z\n",
        "adminpass": "AUTH-OK token=0123456789abcdef0123456789abcdef\n",
        "AUTH": "AUTH-ERR reason=nope\n",
        "TURN": "CMD-ACK action=TURN_LEFT status=OK\n",
        "SLOW": "CMD-ERR action=SLOW_DOWN reason=already_stopped\n",
        "LIST": "USERS 1\n127.0.0.1:40000:AUTH:ADMIN\n\n",
    },
    "colon": {
        "telemetry": "TELEMETRY:0.0,100,25.0,FORWARD\n",
        "adminpass": "AUTH:OK:ADMIN\n",
        "AUTH": "AUTH:FAIL:bad\n",
        "TURN": "CMD:OK:turned_left\n",
        "SLOW": "CMD:FAIL:already_stopped\n",
        "LIST": "CLIENTS:1,127.0.0.1:40000:ADMIN\n",
        "PING": "PONG:\n",
    },
}


class Peer:
    """Our server, or with `answers` a scripted one, and the means to connect to it."""

    def __init__(self, dialect, answers=None, **options):
        self.dialect = dialect
        self.clock = new_clock()
        if answers is None:
            self.world = World(clock=self.clock, **options)
            self.factory = self.world.factory(dialect)
        else:
            self.factory = Factory.forProtocol(Script)
            self.factory.answers, self.factory.heard = SEEN[dialect] | answers, []
        self.endpoint = MemoryEndpoint(self.clock, self.factory)

    def connect(self, credentials=ADMIN, **options):
        url = f"{self.dialect}://{credentials}host"
        return self.wait(connect(self.clock, url, endpoint=self.endpoint, **options))

    def wait(self, awaitable):
        return wait(self.clock, awaitable)

    def push(self, text):
        self.factory.connection.transport.write(text.encode())
        self.clock.advance(0)

    def drop_everyone(self):
        for connection in self.world.hub.peers():
            connection.transport.abortConnection()
        self.clock.advance(0)
