"""What the hardest frames of random tables cost a server or a client to read."""

from contextlib import suppress
from itertools import pairwise
from random import Random
from time import process_time

from twisted.internet.address import IPv4Address
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport

import twisted_vatp as vatp
from generated_tables import hard_frames, tables
from twisted_vatp._client.protocol import ClientProtocol
from twisted_vatp._protocol.abilities import spell
from twisted_vatp._protocol.interfaces import framing_of
from twisted_vatp._protocol.messages import SUCCESS
from twisted_vatp._protocol.samples import SAMPLE_READING, SAMPLE_TOKEN, sample_requests
from twisted_vatp._protocol.splitter import split

SIZE = 1900  # With the good frame around it, this stays within 2048 bytes.
ADDRESS = IPv4Address("TCP", "127.0.0.1", 4000)
USER = vatp.User("ana", "10.0.0.1", 4000, vatp.Role.ADMIN)
REPLIES = [
    *SUCCESS.values(),
    SAMPLE_READING,
    vatp.LoggedIn(vatp.Role.ADMIN, SAMPLE_TOKEN),
    vatp.Accepted(vatp.Action.SPEED_UP, 10, 90),
    vatp.Welcome("server", vatp.Role.OBSERVER),
    vatp.UserList((USER, USER), 2),
    vatp.Refusal(vatp.Reason.TOP_SPEED),
]


def hard_streams(dialect, sender, size):
    framing, random = framing_of(dialect, sender), Random(0)
    codec = dialect.client_codec() if sender == "client" else dialect.server_codec()
    messages = sample_requests(dialect) if sender == "client" else REPLIES
    said = [spell(codec, each) for each in messages]
    for frame in dict.fromkeys(f for data in filter(None, said) for f in split(framing, data)[0]):
        for hard in hard_frames(frame, min(size, framing.room - 2 * len(frame)), random):
            with suppress(vatp.ProtocolError):
                yield framing.wrap(hard)


def reader(dialect, sender):
    """What makes a new connection that reads the sender's bytes, and the clock that it runs on."""
    clock = Clock()
    factory = vatp.VehicleService(clock).factory(dialect)

    def connect():
        clock.calls.clear()
        if sender == "client":
            protocol = factory.buildProtocol(ADDRESS)
        else:
            protocol = ClientProtocol(clock, dialect, 10, lambda reading: None)
        protocol.makeConnection(StringTransport(peerAddress=ADDRESS))
        return protocol

    return connect, clock


def cost(connect, clock, packets):
    protocol = connect()
    began = process_time()
    for packet in packets:
        protocol.dataReceived(packet)
    clock.pump([0, 0.05, 0.5])  # With no terminator, a pause ends the frame.
    return process_time() - began


def slowest_frame(connect, clock, data):
    """The most seconds that any one frame of the data takes to cut out, read and answer."""
    protocol = connect()
    receive, times = protocol.lineReceived, [process_time()]

    def receive_and_note_the_time(line):
        receive(line)
        times.append(process_time())

    protocol.lineReceived = receive_and_note_the_time
    protocol.dataReceived(data)
    clock.pump([0, 0.05, 0.5])
    return max(end - start for start, end in pairwise([*times, process_time()]))


def worst_frame(count):
    """The most seconds for one frame, how many frames were tried, and that frame with its table."""
    worst, tried = (0, b"", ""), 0
    bundled = [(name, vatp.get_dialect(name)) for name in vatp.dialect_names()]
    for source, dialect in [*bundled, *tables(count)]:
        for sender in ("client", "server"):
            connect, clock = reader(dialect, sender)
            for data in hard_streams(dialect, sender, SIZE):
                tried += 1
                if slowest_frame(connect, clock, data) > worst[0]:  # It may have been noise.
                    seconds = min(slowest_frame(connect, clock, data) for _ in range(3))
                    worst = max(worst, (seconds, data, source))
    return worst[0], tried, worst[1:]


def worst_growth(count, size=1000):
    """By how much a frame of ten times the size costs more, at worst, if it comes byte by byte."""
    worst = 0
    for _, dialect in tables(count):
        connect, clock = reader(dialect, "server")  # Only a client takes frames that long.
        small, large = (list(hard_streams(dialect, "server", n))[::40] for n in (size, 10 * size))
        if dialect.reply_framing.room > 20 * size:
            costs = [
                sum(cost(connect, clock, [bytes([byte]) for byte in data]) for data in streams)
                for streams in (small, large)
            ]
            worst = max(worst, costs[1] / costs[0])
    return worst
