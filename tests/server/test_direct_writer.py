"""Direct sends never reorder, tear or lose bytes. The transports here are Twisted's own."""

import errno
import select
import socket
import ssl
from contextlib import suppress
from types import SimpleNamespace

import trustme
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet import tcp
from twisted.internet.protocol import Factory, Protocol
from twisted.internet.ssl import PrivateCertificate
from twisted.internet.testing import MemoryReactorClock
from twisted.protocols.policies import ProtocolWrapper, WrappingFactory
from twisted.protocols.tls import TLSMemoryBIOFactory

from twisted_vatp._server.direct_writer import DirectWriter

EAGAIN, RESET = "again", "reset"
AUTHORITY = trustme.CA()
SERVER_TLS = PrivateCertificate.loadPEM(
    AUTHORITY.issue_cert("localhost").private_key_and_cert_chain_pem.bytes()
).options()
CLIENT_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
AUTHORITY.configure_trust(CLIENT_TLS)


class MoodySocket(socket.socket):
    """Each send takes as much as the next mood allows; with no moods left, everything."""

    def __init__(self, moods):
        super().__init__()
        self.moods = list(moods)
        self.taken = b""
        self.broken = False

    def send(self, data):
        mood = self.moods.pop(0) if self.moods else len(data)
        self.broken |= mood == RESET
        if self.broken:
            raise ConnectionResetError(errno.ECONNRESET, "reset")
        if mood == EAGAIN:
            raise BlockingIOError(errno.EWOULDBLOCK, "again")
        self.taken += bytes(data[:mood])
        return min(mood, len(data))


def connect(sock):
    reactor = MemoryReactorClock()
    transport = tcp.Connection(sock, Protocol(), reactor)
    transport.connected = True
    news = []
    listener = SimpleNamespace(
        fell_behind=lambda: news.append("behind"), caught_up=lambda: news.append("caught up")
    )
    return reactor, transport, listener, news


@given(
    steps=st.lists(st.binary(min_size=1, max_size=12) | st.none(), max_size=30),
    moods=st.lists(st.integers(1, 12) | st.sampled_from([EAGAIN] * 8 + [RESET]), max_size=30),
)
def test_any_mix_of_short_writes_full_buffers_and_resets(steps, moods):
    """A step is bytes to send, or None for a turn of the reactor."""
    with MoodySocket(moods) as sock:
        reactor, transport, listener, news = connect(sock)
        direct = DirectWriter(transport, listener)
        sent = b""
        for step in [*steps, *[None] * (len(moods) + 1)]:
            if step is not None:
                direct.send(step)
                sent += step
            elif reactor.getWriters() and transport.doWrite() is not None:
                assert sock.broken
                break
            assert sent.startswith(sock.taken)
            assert direct.behind == (sock.taken != sent)
        else:
            assert sock.taken == sent
        assert news == (["behind", "caught up"] * len(news))[: len(news)]


def test_an_idle_connection_does_not_touch_the_reactor():
    with MoodySocket([]) as sock:
        reactor, transport, listener, _ = connect(sock)
        DirectWriter(transport, listener).send(b"line\n")
        assert (sock.taken, reactor.getWriters()) == (b"line\n", [])


def test_a_wrapper_sees_every_write():
    with MoodySocket([]) as sock:
        _, transport, listener, _ = connect(sock)
        wrapper = ProtocolWrapper(WrappingFactory(Factory()), Protocol())
        wrapper.makeConnection(transport)
        wrapper.write = lambda data: wrapper.transport.write(data.upper())
        DirectWriter(wrapper, listener).send(b"line\n")
        assert sock.taken == b"LINE\n"


@given(
    steps=st.lists(st.binary(min_size=1, max_size=12) | st.none(), max_size=30),
    moods=st.lists(st.integers(1, 40) | st.just(EAGAIN), max_size=30),
)
def test_over_tls_the_order_and_the_back_pressure_are_the_same(steps, moods):
    with MoodySocket([]) as sock:
        reactor, transport, listener, news = connect(sock)
        secure = TLSMemoryBIOFactory(SERVER_TLS, False, Factory.forProtocol(Protocol), reactor)
        secure = secure.buildProtocol(None)
        secure.makeConnection(transport)
        direct = DirectWriter(secure, listener)
        direct.send(sent := b"early")
        assert direct.behind
        incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        client = CLIENT_TLS.wrap_bio(incoming, outgoing, server_hostname="localhost")

        def read():
            incoming.write(sock.taken)
            sock.taken, data = b"", b""
            with suppress(ssl.SSLWantReadError):
                while True:
                    data += client.read()
            secure.dataReceived(reply) if (reply := outgoing.read()) else None
            return data

        received = read() + read() + read()
        sock.moods = moods[:]
        for step in [*steps, *[None] * (len(moods) + 1)]:
            if step is not None:
                direct.send(step)
                sent += step
            elif reactor.getWriters():
                transport.doWrite()
            received += read()
            assert sent.startswith(received)
            assert direct.behind == (received != sent) == bool(reactor.getWriters())
        assert (received, reactor.getDelayedCalls()) == (sent, [])
        assert news == ["behind", "caught up"] * (len(news) // 2)


def test_a_real_socket_with_a_tiny_buffer():
    with socket.create_server(("127.0.0.1", 0)) as port, socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        reader.connect(port.getsockname())
        with port.accept()[0] as writer:
            writer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)
            writer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            reactor, transport, listener, news = connect(writer)
            direct = DirectWriter(transport, listener)
            sent, received = b"", b""
            for burst in range(5):
                for number in range(300):
                    direct.send(line := b"%d:%d:%s\n" % (burst, number, b"x" * 90))
                    sent += line
                while len(received) < len(sent):
                    writers = [writer] if reactor.getWriters() else []
                    readable, writable, _ = select.select([reader], writers, [], 30)
                    assert readable or writable
                    received += reader.recv(4096) if readable else b""
                    assert not writable or transport.doWrite() is None
    assert received == sent
    assert news == ["behind", "caught up"] * 5
