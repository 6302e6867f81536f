from itertools import count

import pytest
from twisted.internet.protocol import Factory, Protocol
from twisted.protocols.basic import LineReceiver

from blocks_and_length import dialect as blocks
from helpers.processes import DIALECTS
from helpers.world import World
from no_terminator import dialect as no_terminator
from twisted_vatp import MessageReceiver
from twisted_vatp.testing import check_protocol


class Counter(LineReceiver):
    delimiter = b"\n"

    def lineReceived(self, line):
        self.sendLine(b"%d" % len(line))


class WithATicket(Counter):
    tickets = count()

    def lineReceived(self, line):
        self.sendLine(b"%d" % next(self.tickets))


class NoBuffer(Protocol):
    def dataReceived(self, data):
        for line in data.splitlines():
            self.transport.write(b"%d\n" % len(line))


class NoBufferWithATicket(Protocol):
    def dataReceived(self, data):
        self.transport.write(b"%d\n" % next(WithATicket.tickets))


class DecodesEachPacket(Counter):
    def dataReceived(self, data):
        super().dataReceived(data.decode(errors="ignore").encode())


class Trusting(Counter):
    def lineReceived(self, line):
        if line.startswith(b"TELEM|"):
            float(line[6:].split(b":")[0])


@pytest.mark.parametrize(
    "factory",
    [Counter, Factory.forProtocol(Counter), WithATicket, lambda: Factory.forProtocol(Counter)],
)
def test_a_right_protocol_passes(factory):
    assert check_protocol(factory, "rfc", "server", examples=20) is None


@pytest.mark.parametrize(
    ("factory", "complaint"),
    [
        (NoBuffer, "for the same bytes"),
        (NoBufferWithATicket, "for the same bytes"),
        (DecodesEachPacket, "for the same bytes"),
        (Trusting, "TELEM.* raised ValueError"),
    ],
)
def test_a_fault_is_found_with_a_small_example(factory, complaint):
    with pytest.raises(AssertionError, match=complaint) as failure:
        check_protocol(factory, "rfc", "server", examples=500)
    assert len(str(failure.value)) < 900


@pytest.mark.parametrize("dialect", [*DIALECTS, blocks, no_terminator], ids=str)
def test_our_own_server_and_receiver_pass(dialect):
    world = World()
    assert (
        check_protocol(world.factory(dialect), dialect, "client", examples=15, clock=world.clock)
        is None
    )

    class Echo(MessageReceiver):
        def messageReceived(self, message):
            self.transport.write(repr(message).encode())

    assert (
        check_protocol(
            lambda: Echo(dialect, "server", clock=world.clock), dialect, "server", examples=15
        )
        is None
    )


@pytest.mark.parametrize("factory", [Counter(), None, dict])
def test_what_is_no_factory(factory):
    with pytest.raises(TypeError, match="give a factory"):
        check_protocol(factory, "rfc", "server")


def test_a_factory_is_started_and_each_connection_is_closed_even_after_a_fault():
    class OneAtATime(Factory):
        def startFactory(self):
            self.busy = False

        def buildProtocol(self, addr):
            assert not self.busy
            self.busy, protocol = True, Trusting()
            protocol.connectionLost = lambda reason: setattr(self, "busy", False)
            return protocol

    with pytest.raises(AssertionError, match="raised ValueError"):
        check_protocol(OneAtATime(), "rfc", "server", examples=500)
