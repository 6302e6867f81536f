"""The LineReceiver that users subclass."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.protocol import Factory
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.protocols.basic import LineReceiver

import twisted_vatp as vatp
from bare_ok import dialect as bare_ok
from blocks_and_length import dialect as blocks
from helpers.scripted import Peer
from helpers.tabled import small
from no_terminator import dialect as no_terminator
from twisted_vatp import Action, Command, Decoder, MessageReceiver, ProtocolError, Telemetry
from twisted_vatp.tables import Blocks, Delimiter, FixedSize, Length, NoTerminator
from twisted_vatp.testing import conversations, packets

FRAMINGS = [Delimiter("\r\n"), Delimiter("##"), Blocks(), FixedSize(48), Length(2), NoTerminator()]
DIALECTS = [*vatp.dialect_names(), bare_ok, blocks, no_terminator, small(max_length=48)]
DIALECTS += [small(framing=framing, max_length=48) for framing in FRAMINGS]
NOISE = [b"\n", b"\r", b"\r\n", b"#", b"\0", b"\0ab", b"\xef\xbb\xbf", b"\xff\xfd", b"x" * 2100]


class Collector(MessageReceiver):
    def __init__(self, dialect, sender="server", pauses=()):
        super().__init__(dialect, sender, clock=(clock := Clock()))
        self.clock, self.received, self.pauses = clock, [], pauses

    def messageReceived(self, message):
        assert not self.paused
        self.received.append(message)
        if len(self.received) in self.pauses:
            self.pauseProducing()

    badLineReceived = messageReceived


def connected(*arguments, **keywords):
    receiver = Collector(*arguments, **keywords)
    receiver.makeConnection(StringTransport(lenient=True))
    return receiver


def plain(decoded):
    return [(str(e), e.reason, e.line) if isinstance(e, ProtocolError) else e for e in decoded]


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda each: str(DIALECTS.index(each)))
@pytest.mark.parametrize("sender", ["client", "server"])
@given(data=st.data(), pauses=st.sets(st.integers(1, 8)))
def test_it_gives_what_a_decoder_gives_however_the_bytes_are_cut(dialect, sender, data, pauses):
    pieces = conversations(dialect, sender) | st.sampled_from(NOISE) | st.binary(max_size=8)
    stream = b"".join(data.draw(st.lists(pieces, max_size=5)))
    receiver = connected(dialect, sender, pauses)
    for packet in data.draw(packets(stream)):
        receiver.dataReceived(packet)
        if receiver.paused and data.draw(st.booleans()):
            receiver.resumeProducing()
    while receiver.paused:
        receiver.resumeProducing()
    receiver.pauses = ()
    receiver.connectionLost()
    decoder = Decoder(dialect, sender)
    expected = decoder.feed(stream) + decoder.flush(final=True)
    if decoder.broken:  # The line of a bad length has no end, so it is all that had come.
        expected[-1].line = expected[-1].line[: len(receiver.received[-1].line)]
    assert plain(receiver.received) == plain(expected)
    assert receiver.clock.getDelayedCalls() == []


def test_it_is_a_line_receiver_whose_line_mode_cuts_the_lines():
    receiver, modes = connected("rfc", "client"), []
    receiver.lineReceived = lambda line: modes.append((line, receiver.line_mode))
    receiver.dataReceived(b"a\nb\n")
    assert (isinstance(receiver, LineReceiver), modes) == (True, [(b"a", 1), (b"b", 1)])


def test_a_pause_holds_back_the_second_message_that_a_line_ends():
    receiver = connected("proto", pauses={1})
    receiver.dataReceived(b"ROLE ADMIN\nACK SPEED_UP accepted\n")
    assert [type(each) for each in receiver.received] == [vatp.LoggedIn]
    receiver.resumeProducing()
    assert [type(each) for each in receiver.received] == [vatp.LoggedIn, vatp.Accepted]


def test_it_flushes_after_a_silence():
    receiver = connected(small(framing=NoTerminator()))
    receiver.dataReceived(b"NOW 1 2")
    assert receiver.received == []
    receiver.clock.advance(0.05)
    assert receiver.received == [Telemetry(1, 2)]


def test_a_server_of_ones_own():
    class Server(MessageReceiver):
        def messageReceived(self, message):
            self.sendMessage(vatp.Accepted(message.action, 10))

    server = Server("rfc", "client")
    server.makeConnection(StringTransport())
    server.dataReceived(b"CMD|SPEED UP\n")
    assert server.transport.value() == b"RESP|OK:Speed increased to 10.0 km/h\n"


def test_by_default_the_first_bad_line_is_logged_without_its_text(logged):
    receiver = MessageReceiver("rfc", "client")
    receiver.dataReceived(b"AUTH|hunter2\nAUTH|hunter3\n")
    assert [("cannot be read" in text, "hunter" in text) for text in logged] == [(True, False)]


def test_nothing_is_delivered_after_it_has_closed():
    receiver = connected("rfc", "client")
    receiver.messageReceived = lambda message: (
        receiver.received.append(message) or receiver.transport.loseConnection()
    )
    receiver.dataReceived(b"CMD|SPEED UP\nCMD|SLOW DOWN\nCMD|TURN")
    receiver.connectionLost()
    assert receiver.received == [Command(Action.SPEED_UP)]


def test_a_bad_length_closes():
    receiver = connected(small(framing=Length("{length}:")))
    receiver.dataReceived(b"x:OK")
    assert (len(receiver.received), receiver.transport.disconnecting) == (1, True)


def logging_in(dialect, password):
    peer = Peer(dialect)
    receiver = peer.wait(peer.endpoint.connect(Factory.forProtocol(lambda: Collector(dialect))))
    return peer, receiver, receiver.logIn("admin1", password)


@pytest.mark.parametrize("dialect", [*vatp.dialect_names(), bare_ok, blocks])
def test_requests_wait_for_the_login_and_for_each_other(dialect):
    peer, receiver, login = logging_in(dialect, "adminpass")
    for _ in range(3):
        receiver.sendMessage(Command(Action.SPEED_UP))
    assert peer.wait(login).logged_in
    peer.clock.advance(0)
    assert [each.action for each in receiver.received[-3:]] == [Action.SPEED_UP] * 3
    assert peer.world.vehicle.read().speed == 30


@pytest.mark.parametrize("password", ["wrong", None])
def test_a_login_that_fails(password):
    peer, _, login = logging_in("rfc", password)
    with pytest.raises(vatp.LoginFailed):
        peer.wait(login)


def test_a_login_that_is_cut_off():
    receiver, failures = connected("rfc"), []
    receiver.logIn("admin1", "adminpass").addErrback(failures.append)
    receiver.connectionLost()
    assert [failure.type for failure in failures] == [vatp.Disconnected]


def test_after_an_exception_nothing_more_is_delivered_and_the_login_still_ends():
    receiver, failures = connected("rfc"), []
    receiver.messageReceived = lambda message: 1 / 0
    receiver.logIn("admin1", "adminpass").addErrback(failures.append)
    with pytest.raises(ZeroDivisionError):
        receiver.dataReceived(b"TELEM|1.0:2:3.0:EAST\n" * 3)
    receiver.connectionLost()
    assert [failure.type for failure in failures] == [vatp.Disconnected]
