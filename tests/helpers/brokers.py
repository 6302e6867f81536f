"""An edge and a publisher in memory, with a broker that is a list."""

from math import inf

from twisted.application.service import Service

from helpers.world import World, new_clock
from twisted_vatp._server.mqtt.edge import Edge
from twisted_vatp._server.mqtt.publisher import Publisher
from twisted_vatp._server.mqtt.url import BrokerURL


class Link(Service):
    """What is published waits in `sent`."""

    url = BrokerURL.parse("mqtt://user:hunter2@host/car")

    def __init__(self):
        self.sent, self.losses = [], []

    def __call__(self, listener, topics, will=None, optional=()):
        self.listener, self.topics, self.will, self.optional = listener, topics, will, optional
        return self

    def publish(self, topic, payload, retain=False):
        self.sent.append((topic, payload))
        return True

    def advise(self, topic, advice):
        raise AssertionError(advice)

    def lost(self, why):
        self.losses.append(why)
        self.listener.broker_disconnected()

    def pass_to(self, other):
        sent, self.sent = self.sent, []
        for topic, payload in sent:
            other.listener.received(topic, payload, False)


class Fleet:
    def __init__(self, take_commands=True, vehicle=None, max_stall=inf):
        self.clock, self.up, self.down = new_clock(), Link(), Link()
        self.origin = World(clock=self.clock, vehicle=vehicle)
        Publisher(self.origin.hub, self.up, take_commands=take_commands)
        self.edge = Edge(self.clock, self.down, name="north", silence=60, max_stall=max_stall)
        self.world = World(clock=self.clock, vehicle=self.edge, interval=0)
        for link in (self.down, self.up):
            link.listener.broker_connected(link.topics)
        self.up.pass_to(self.down)
        self.admin = self.world.admin("rfc")

    def drive(self, line):
        heard = self.admin.say(line)
        self.down.pass_to(self.up)
        self.up.pass_to(self.down)
        return heard + self.admin.heard()

    def run(self, seconds):
        for _ in range(seconds):
            self.clock.advance(1)
            self.up.pass_to(self.down)
            self.clock.advance(0)

    def carried_out(self):
        return self.origin.hub.stats.commands[None]
